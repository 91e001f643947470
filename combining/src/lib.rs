#![doc = include_str!("../README.md")]

mod frame;
mod guard;
mod held;
mod limit;
mod lock;
mod mutex;
mod request;

pub use lock::CombiningLock;
pub use mutex::Mutex;
#[cfg(feature = "diagnostics")]
pub use raw_lock::diagnostics;
pub use raw_lock::lock_api::WaitTimeoutResult;
pub use raw_lock::{self, MutexExt, RawLock, lock_api};

/// The raw lock of [`Mutex`].
pub type RawMutex = CombiningLock<raw_lock::Native>;

/// Access to a locked [`Mutex`]'s data. Dropping it unlocks.
pub type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawMutex, T>;

/// A [`MutexGuard`] narrowed to part of the data.
pub type MappedMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawMutex, T>;

/// A condition variable for a [`MutexGuard`], with timed waits and no spurious wake-ups. A closure
/// may notify it.
pub type Condvar = lock_api::Condvar<raw_lock::RawCondvar<RawMutex, raw_lock::Native>>;
