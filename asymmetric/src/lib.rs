#![doc = include_str!("../README.md")]
#![no_std]

mod guard;
mod lock;
mod policy;
mod preference;
mod roster;
mod rw;
mod seat;
mod sleepers;
mod tenancy;
mod token;
mod word;

pub use lock::AsymmetricLock;
pub use policy::{Adaptive, Fixed, Policy};
pub use preference::PreferenceExt;
#[cfg(feature = "diagnostics")]
pub use raw_lock::diagnostics;
pub use raw_lock::{self, MutexExt, RawLock, lock_api};
#[cfg(feature = "std")]
pub use raw_lock::{Handshake, handshake, use_real_fences};
pub use rw::*;
pub use token::Token;

/// The raw lock of [`Mutex`].
#[cfg(feature = "std")]
pub type RawMutex = AsymmetricLock<qspinlock::RawMutex, raw_lock::Native>;

/// A mutex that is nearly free for one *preferred* thread, chosen by use: see [`Adaptive`].
///
/// ```
/// let log = asymmetric::Mutex::new(Vec::new());
/// (0..10_000).for_each(|event| log.lock().push(event));
/// std::thread::scope(|scope| {
///     scope.spawn(|| assert_eq!(log.lock().len(), 10_000));
/// });
/// ```
///
/// Both sides sleep in a long wait, and take turns when both wait. It has timeouts, and no
/// poisoning. If no thread makes thousands of acquisitions in a row, use [`qspinlock::Mutex`]: it is
/// then faster, and smaller in memory and at each call.
#[cfg(feature = "std")]
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

#[cfg(feature = "std")]
raw_lock::companions_of_mutex!();

/// The raw lock of [`FixedMutex`].
#[cfg(feature = "std")]
pub type RawFixedMutex = AsymmetricLock<qspinlock::RawMutex, raw_lock::Native, Fixed>;

/// The textbook asymmetric lock: the preference moves only on request. See [`Fixed`].
///
/// ```
/// use asymmetric::{FixedMutex, PreferenceExt};
///
/// let frames = FixedMutex::new(0);
/// *frames.lock() += 1;
/// assert!(frames.is_preferred());
/// ```
///
/// The two sides take turns when both wait. Every acquisition by another thread is a system call that
/// interrupts all of the process's running threads, so use [`Mutex`] unless those are known to be rare.
#[cfg(feature = "std")]
pub type FixedMutex<T> = lock_api::Mutex<RawFixedMutex, T>;

/// Access to a locked [`FixedMutex`]'s data. Dropping it unlocks.
#[cfg(feature = "std")]
pub type FixedMutexGuard<'a, T> = lock_api::MutexGuard<'a, RawFixedMutex, T>;

/// A condition variable for [`FixedMutex`], with timed waits and no spurious wake-ups.
#[cfg(feature = "std")]
pub type FixedCondvar = lock_api::Condvar<raw_lock::RawCondvar<RawFixedMutex, raw_lock::Native>>;

/// An asymmetric mutex on the general lock `G`, with policy `M`, on platform `P`.
pub type MutexWith<T, G, M = Adaptive, P = raw_lock::Native> =
    lock_api::Mutex<AsymmetricLock<G, P, M>, T>;
