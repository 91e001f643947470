//! The reader-writer locks for real threads, named as in `parking_lot`.

use raw_lock::{Native, Park, Spin, lock_api};

use super::QRwLock;

/// The raw lock of [`RwLock`].
pub type RawRwLock = QRwLock<Park, Native>;

/// An eight-byte reader-writer lock that starves neither side. It has timeouts, upgradable reads
/// and downgrades, and no poisoning.
///
/// ```
/// use qspinlock::{RwLock, RwLockUpgradableReadGuard};
///
/// let names = RwLock::new(vec!["ada"]);
/// assert_eq!(names.read().len(), 1);
///
/// let seen = names.upgradable_read();
/// if !seen.contains(&"grace") {
///     RwLockUpgradableReadGuard::upgrade(seen).push("grace");
/// }
/// ```
///
/// Waiters line up as for a [`Mutex`](crate::Mutex), and a writer that waits for readers keeps new ones
/// out, unless it waits behind an upgradable reader. So a thread that reads while it already reads can deadlock behind a waiting writer: use
/// [`RecursiveRwLock`] for that. Readers all write one cache line, so for sections of a
/// few nanoseconds a `Mutex` is faster.
pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

/// Shared access to a [`RwLock`]'s data. Dropping it unlocks.
pub type RwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLock, T>;

/// Exclusive access to a [`RwLock`]'s data. Dropping it unlocks.
pub type RwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwLock, T>;

/// Shared access to a [`RwLock`]'s data that can become exclusive.
pub type RwLockUpgradableReadGuard<'a, T> = lock_api::RwLockUpgradableReadGuard<'a, RawRwLock, T>;

/// A [`RwLockReadGuard`] narrowed to part of the data.
pub type MappedRwLockReadGuard<'a, T> = lock_api::MappedRwLockReadGuard<'a, RawRwLock, T>;

/// A [`RwLockWriteGuard`] narrowed to part of the data.
pub type MappedRwLockWriteGuard<'a, T> = lock_api::MappedRwLockWriteGuard<'a, RawRwLock, T>;

/// The raw lock of [`RecursiveRwLock`].
pub type RawRwLockRecursive = QRwLock<Park, Native, true>;

/// A [`RwLock`] that a reader may read again.
///
/// ```
/// let tree = qspinlock::RecursiveRwLock::new(3);
/// let outer = tree.read();
/// assert_eq!(*tree.read(), *outer);
/// ```
///
/// Readers that always overlap starve its writers, so use [`RwLock`] unless reads nest.
pub type RecursiveRwLock<T> = lock_api::RwLock<RawRwLockRecursive, T>;

/// Shared access to a [`RecursiveRwLock`]'s data. Dropping it unlocks.
pub type RecursiveRwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLockRecursive, T>;

/// Exclusive access to a [`RecursiveRwLock`]'s data. Dropping it unlocks.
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

/// The raw lock of [`SpinRwLock`].
pub type RawSpinRwLock = QRwLock<Spin, Native>;

/// A FIFO reader-writer lock whose waiters spin.
///
/// ```
/// let limit = qspinlock::SpinRwLock::new(8);
/// *limit.write() *= 2;
/// assert_eq!(*limit.read(), 16);
/// ```
///
/// It is for threads that have a core each; otherwise use [`RwLock`]. A read within a read can deadlock
/// behind a waiting writer. The one exception to its order is that readers pass those who wait for an
/// upgradable reader.
pub type SpinRwLock<T> = lock_api::RwLock<RawSpinRwLock, T>;

/// Shared access to a [`SpinRwLock`]'s data. Dropping it unlocks.
pub type SpinRwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawSpinRwLock, T>;

/// Exclusive access to a [`SpinRwLock`]'s data. Dropping it unlocks.
pub type SpinRwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawSpinRwLock, T>;

/// Shared access to a [`SpinRwLock`]'s data that can become exclusive.
pub type SpinRwLockUpgradableReadGuard<'a, T> =
    lock_api::RwLockUpgradableReadGuard<'a, RawSpinRwLock, T>;
