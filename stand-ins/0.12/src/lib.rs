//! The API of `parking_lot` 0.12 on the qspinlock. docs/guide.md says how to use it, and docs/locks.md what differs.

mod condvar;
mod raw;

include!("../../common/names.rs");

pub use condvar::{Condvar, WaitTimeoutResult};
pub use raw::{RawFairMutex, RawMutex, RawRwLock};

/// The same as [`Mutex::new`].
pub const fn const_mutex<T>(value: T) -> Mutex<T> {
    Mutex::new(value)
}

/// The same as [`FairMutex::new`].
pub const fn const_fair_mutex<T>(value: T) -> FairMutex<T> {
    FairMutex::new(value)
}

/// The same as [`ReentrantMutex::new`].
pub const fn const_reentrant_mutex<T>(value: T) -> ReentrantMutex<T> {
    ReentrantMutex::new(value)
}

/// The same as [`RwLock::new`].
pub const fn const_rwlock<T>(value: T) -> RwLock<T> {
    RwLock::new(value)
}
