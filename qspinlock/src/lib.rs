#![doc = include_str!("../README.md")]
#![no_std]

#[cfg(feature = "std")]
extern crate std;

mod barging;
mod fair;
mod guard;
mod lock;
mod queue;
mod rw;
#[cfg(all(feature = "std", unix))]
mod signal;
mod snapshot;
mod state;
mod tail;
mod token;

pub use barging::BargingLock;
pub use fair::FairLock;
pub use lock::QSpinLock;
#[cfg(feature = "diagnostics")]
pub use raw_lock::diagnostics;
pub use raw_lock::{self, Backoff, MutexExt, Park, RawLock, Spin, Yield, lock_api};
pub use rw::*;
#[cfg(all(feature = "std", unix))]
pub use signal::{RawSignalMutex, SignalMutex, SignalMutexGuard};
pub use snapshot::{Snapshot, SnapshotExt};
pub use tail::Tail;
pub use token::Token;

raw_lock::spin_mutexes!(QSpinLock);

/// The raw lock of [`Mutex`].
#[cfg(feature = "std")]
pub type RawMutex = BargingLock<raw_lock::Native>;

/// The mutex to use in place of std's: four bytes, with timeouts, and no poisoning.
///
/// ```
/// use std::time::Duration;
///
/// static HITS: qspinlock::Mutex<u64> = qspinlock::Mutex::new(0);
///
/// *HITS.lock() += 1;
/// if let Some(hits) = HITS.try_lock_for(Duration::from_millis(5)) {
///     assert_eq!(*hits, 1);
/// }
/// ```
///
/// No waiter starves. Waiters queue and sleep, and running threads may pass the first of them until
/// that has tried for 1 ms. Its condition variable is [`Condvar`].
///
/// Use [`FairMutex`] if threads must be served in order, and std's if you want poisoning. A panic here
/// unlocks, and the next holder sees the data as it was left.
#[cfg(feature = "std")]
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

#[cfg(feature = "std")]
raw_lock::companions_of_mutex!();

/// The raw lock of [`FairMutex`].
#[cfg(feature = "std")]
pub type RawFairMutex = FairLock<raw_lock::Native>;

/// A four-byte FIFO mutex whose waiters spin briefly and then sleep. It has timeouts, and no
/// poisoning.
///
/// ```
/// use qspinlock::{FairCondvar, FairMutex};
///
/// static JOBS: FairMutex<Vec<u32>> = FairMutex::new(Vec::new());
/// static ADDED: FairCondvar = FairCondvar::new();
///
/// std::thread::spawn(|| {
///     JOBS.lock().push(7);
///     ADDED.notify_one();
/// });
/// ADDED.wait_while(&mut JOBS.lock(), |jobs| jobs.is_empty());
/// ```
///
/// Its condition variable is [`FairCondvar`], since a [`Condvar`] takes only a [`Mutex`]'s guard. Order
/// costs a line transfer at every turn, so use [`Mutex`] unless you need it.
///
/// A waiter that has its place in line is served before any call that starts later.
/// A thread that had to wake a waiter stands aside before it next takes a place in line, until no
/// waiter sleeps: usually for under 1 ms, and for at most 8.
#[cfg(feature = "std")]
pub type FairMutex<T> = lock_api::Mutex<RawFairMutex, T>;

/// Access to a locked [`FairMutex`]'s data. Dropping it unlocks.
#[cfg(feature = "std")]
pub type FairMutexGuard<'a, T> = lock_api::MutexGuard<'a, RawFairMutex, T>;

/// A [`FairMutexGuard`] narrowed to part of the data.
#[cfg(feature = "std")]
pub type MappedFairMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawFairMutex, T>;

/// A condition variable for [`FairMutex`], with timed waits and no spurious wake-ups.
#[cfg(feature = "std")]
pub type FairCondvar = lock_api::Condvar<raw_lock::RawCondvar<RawFairMutex, raw_lock::Native>>;
