// The names that both versions have. Each includes this file, and so gives it its own `lock_api`.

#[cfg(all(feature = "send_guard", feature = "deadlock_detection"))]
compile_error!(
    "`deadlock_detection` cannot be used with `send_guard`: once guards can move between threads, \
     no one knows which thread holds a lock"
);

pub use lock_api;
#[cfg(feature = "arc_lock")]
pub use lock_api::{
    ArcMutexGuard, ArcReentrantMutexGuard, ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard,
    ArcRwLockWriteGuard,
};
#[cfg(feature = "deadlock_detection")]
pub use stand_in_common::deadlock;
#[cfg(feature = "diagnostics")]
pub use stand_in_common::diagnostics;
pub use stand_in_common::{Once, OnceState};

/// The guard of the raw locks in `stand_in_common`.
type Marker = cfg_select! {
    feature = "send_guard" => { stand_in_common::lock_api::GuardSend }
    _ => { stand_in_common::lock_api::GuardNoSend }
};

/// Identities of threads, for a [`ReentrantMutex`].
pub struct RawThreadId;

// SAFETY: `thread_id` gives no two threads the same.
unsafe impl lock_api::GetThreadId for RawThreadId {
    const INIT: Self = Self;

    #[inline]
    fn nonzero_thread_id(&self) -> std::num::NonZeroUsize {
        stand_in_common::thread_id()
    }
}

/// A mutex that works as `qspinlock::Mutex` does.
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

/// Access to a locked [`Mutex`]'s data.
pub type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawMutex, T>;

/// A [`MutexGuard`] narrowed to part of the data.
pub type MappedMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawMutex, T>;

/// A mutex that serves its waiters in order, as `qspinlock::FairMutex` does.
pub type FairMutex<T> = lock_api::Mutex<RawFairMutex, T>;

/// Access to a locked [`FairMutex`]'s data.
pub type FairMutexGuard<'a, T> = lock_api::MutexGuard<'a, RawFairMutex, T>;

/// A [`FairMutexGuard`] narrowed to part of the data.
pub type MappedFairMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawFairMutex, T>;

/// A [`Mutex`] that its holder may lock again.
pub type ReentrantMutex<T> = lock_api::ReentrantMutex<RawMutex, RawThreadId, T>;

/// Access to a locked [`ReentrantMutex`]'s data.
pub type ReentrantMutexGuard<'a, T> = lock_api::ReentrantMutexGuard<'a, RawMutex, RawThreadId, T>;

/// A [`ReentrantMutexGuard`] narrowed to part of the data.
pub type MappedReentrantMutexGuard<'a, T> =
    lock_api::MappedReentrantMutexGuard<'a, RawMutex, RawThreadId, T>;

/// A reader-writer lock that works as `qspinlock::RwLock` does.
pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

/// Shared access to a [`RwLock`]'s data.
pub type RwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLock, T>;

/// Exclusive access to a [`RwLock`]'s data.
pub type RwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwLock, T>;

/// Shared access to a [`RwLock`]'s data that can become exclusive.
pub type RwLockUpgradableReadGuard<'a, T> = lock_api::RwLockUpgradableReadGuard<'a, RawRwLock, T>;

/// A [`RwLockReadGuard`] narrowed to part of the data.
pub type MappedRwLockReadGuard<'a, T> = lock_api::MappedRwLockReadGuard<'a, RawRwLock, T>;

/// A [`RwLockWriteGuard`] narrowed to part of the data.
pub type MappedRwLockWriteGuard<'a, T> = lock_api::MappedRwLockWriteGuard<'a, RawRwLock, T>;
