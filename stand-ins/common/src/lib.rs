//! What the two stand-ins for `parking_lot` share. Depend on neither directly: see docs/guide.md.

#[cfg(feature = "deadlock_detection")]
pub mod deadlock;
mod once;

pub use once::{Once, OnceState};
#[cfg(feature = "diagnostics")]
pub use qspinlock::diagnostics;
pub use raw_lock::lock_api;
use raw_lock::{Native, Park};

/// The raw lock of `qspinlock::Mutex`. With one of `lock_api`'s empty guards as `G`, it follows `parking_lot`.
pub type RawMutex<G> = qspinlock::BargingLock<Native, G>;

/// The same for `qspinlock::FairMutex`.
pub type RawFairMutex<G> = qspinlock::FairLock<Native, G>;

/// The same for `qspinlock::RwLock` or `RecursiveRwLock`.
pub type RawRwLock<G, const RECURSIVE: bool = false> =
    qspinlock::QRwLock<Park, Native, RECURSIVE, G>;

/// The raw condition variable of a [`RawMutex`].
pub type RawCondvar<G> = raw_lock::RawCondvar<RawMutex<G>, Native>;

/// The calling thread's identity, for a reentrant mutex. No other thread ever has it.
#[inline]
pub fn thread_id() -> std::num::NonZeroUsize {
    raw_lock::thread::thread_id::<Native>()
}
