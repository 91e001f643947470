//! The API of `parking_lot` 0.13 on the qspinlock. docs/guide.md says how to use it, and docs/locks.md what differs.

include!("../../common/names.rs");

pub use lock_api::WaitTimeoutResult;

/// The raw lock of [`Mutex`].
pub type RawMutex = stand_in_common::RawMutex<Marker>;

/// The raw lock of [`FairMutex`].
pub type RawFairMutex = stand_in_common::RawFairMutex<Marker>;

/// The raw lock of [`RwLock`].
pub type RawRwLock<const RECURSIVE: bool = false> = stand_in_common::RawRwLock<Marker, RECURSIVE>;

/// The raw lock of [`RecursiveRwLock`].
pub type RawRwLockRecursive = RawRwLock<true>;

/// The raw form of [`Condvar`].
pub type RawCondvar = stand_in_common::RawCondvar<Marker>;

/// A condition variable for [`Mutex`], with no spurious wake-ups.
pub type Condvar = lock_api::Condvar<RawCondvar>;

/// A [`RwLock`] that a reader may read again.
pub type RecursiveRwLock<T> = lock_api::RwLock<RawRwLockRecursive, T>;

/// Shared access to a [`RecursiveRwLock`]'s data.
pub type RecursiveRwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLockRecursive, T>;

/// Exclusive access to a [`RecursiveRwLock`]'s data.
pub type RecursiveRwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwLockRecursive, T>;

/// Shared access to a [`RecursiveRwLock`]'s data that can become exclusive.
pub type RecursiveRwLockUpgradableReadGuard<'a, T> =
    lock_api::RwLockUpgradableReadGuard<'a, RawRwLockRecursive, T>;

/// A [`RecursiveRwLockReadGuard`] narrowed to part of the data.
pub type MappedRecursiveRwLockReadGuard<'a, T> =
    lock_api::MappedRwLockReadGuard<'a, RawRwLockRecursive, T>;

/// A [`RecursiveRwLockWriteGuard`] narrowed to part of the data.
pub type MappedRecursiveRwLockWriteGuard<'a, T> =
    lock_api::MappedRwLockWriteGuard<'a, RawRwLockRecursive, T>;
