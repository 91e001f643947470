//! The reader-writer lock.

mod guard;
mod lock;

pub use guard::ReadToken;
pub use lock::AsymmetricRwLock;
#[cfg(feature = "std")]
pub use native::*;
#[cfg(feature = "arc_lock")]
pub use raw_lock::lock_api::{
    ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard,
};

#[cfg(feature = "std")]
mod native {
    use raw_lock::{Native, lock_api};

    /// The raw lock of [`RwLock`].
    pub type RawRwLock = super::AsymmetricRwLock<Native>;

    /// A reader-writer lock for data that is nearly always read. Its readers then make no atomic
    /// read-modify-write and write no shared line, and a writer pays for a handshake.
    ///
    /// ```
    /// static ROUTES: asymmetric::RwLock<Vec<&str>> = asymmetric::RwLock::new(Vec::new());
    ///
    /// ROUTES.write().push("/home");
    /// assert!(ROUTES.read().contains(&"/home"));
    /// ```
    ///
    /// That *bias* begins after 16,384 reads with no write, and each write ends it. In between, this
    /// is a [`qspinlock::RwLock`], with its order, timeouts, upgrades and downgrades. So use that one,
    /// at a quarter of the size, if writes are more frequent.
    ///
    /// A thread that reads while it already reads can deadlock behind a waiting writer: use
    /// [`qspinlock::RecursiveRwLock`] for that.
    pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

    /// Shared access to a [`RwLock`]'s data. Dropping it unlocks.
    pub type RwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLock, T>;

    /// Exclusive access to a [`RwLock`]'s data. Dropping it unlocks.
    pub type RwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwLock, T>;

    /// Shared access to a [`RwLock`]'s data that can become exclusive.
    pub type RwLockUpgradableReadGuard<'a, T> =
        lock_api::RwLockUpgradableReadGuard<'a, RawRwLock, T>;

    /// A [`RwLockReadGuard`] narrowed to part of the data.
    pub type MappedRwLockReadGuard<'a, T> = lock_api::MappedRwLockReadGuard<'a, RawRwLock, T>;

    /// A [`RwLockWriteGuard`] narrowed to part of the data.
    pub type MappedRwLockWriteGuard<'a, T> = lock_api::MappedRwLockWriteGuard<'a, RawRwLock, T>;
}
