//! What the two stand-ins for `parking_lot` share. Depend on neither directly: see docs/guide.md.
//!
//! The raw locks here are `qspinlock`'s, with `parking_lot`'s empty guards in place of tokens.

#[cfg(feature = "deadlock_detection")]
pub mod deadlock;
mod marker;
mod mutex;
mod once;
mod rwlock;

pub use marker::Marker;
pub use mutex::{RawCondvar, RawFairMutex, RawMutex};
pub use once::{Once, OnceState};
#[cfg(feature = "diagnostics")]
pub use qspinlock::diagnostics;
pub use raw_lock::lock_api;
pub use rwlock::RawRwLock;

/// The calling thread's identity, for a reentrant mutex. No other thread ever has it.
#[inline]
pub fn thread_id() -> std::num::NonZeroUsize {
    raw_lock::thread::thread_id::<raw_lock::Native>()
}
