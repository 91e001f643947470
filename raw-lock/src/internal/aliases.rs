//! The names that every lock crate exports, so that they stay alike.

/// The guards, condition variable and reentrant form of a crate's `RawMutex`, named as in
/// `parking_lot`.
#[doc(hidden)]
#[macro_export]
macro_rules! companions_of_mutex {
    () => {
        /// Access to a locked [`Mutex`]'s data. Dropping it unlocks.
        pub type MutexGuard<'a, T> = $crate::lock_api::MutexGuard<'a, RawMutex, T>;

        /// A [`MutexGuard`] narrowed to part of the data.
        pub type MappedMutexGuard<'a, T> = $crate::lock_api::MappedMutexGuard<'a, RawMutex, T>;

        /// A condition variable for [`Mutex`], with timed waits and no spurious wake-ups.
        pub type Condvar = $crate::lock_api::Condvar<$crate::RawCondvar<RawMutex, $crate::Native>>;

        /// A [`Mutex`] that its holder may lock again. It gives only shared access.
        pub type ReentrantMutex<T> =
            $crate::lock_api::ReentrantMutex<RawMutex, $crate::ThreadId<$crate::Native>, T>;

        /// Access to a locked [`ReentrantMutex`]'s data.
        pub type ReentrantMutexGuard<'a, T> = $crate::lock_api::ReentrantMutexGuard<
            'a,
            RawMutex,
            $crate::ThreadId<$crate::Native>,
            T,
        >;

        /// A [`ReentrantMutexGuard`] narrowed to part of the data.
        pub type MappedReentrantMutexGuard<'a, T> = $crate::lock_api::MappedReentrantMutexGuard<
            'a,
            RawMutex,
            $crate::ThreadId<$crate::Native>,
            T,
        >;

        pub use $crate::lock_api::WaitTimeoutResult;
        #[cfg(feature = "arc_lock")]
        pub use $crate::lock_api::{ArcMutexGuard, ArcReentrantMutexGuard};
    };
}

/// The spinning mutexes of a queue lock.
#[doc(hidden)]
#[macro_export]
macro_rules! spin_mutexes {
    ($lock:ident) => {
        /// The raw lock of [`SpinMutex`].
        #[cfg(feature = "std")]
        pub type RawSpinMutex = $lock<$crate::Spin, $crate::Native>;

        /// A FIFO mutex whose waiters spin. For threads that have a core each: with more threads
        /// than cores, every hand-off waits for the scheduler.
        #[cfg(feature = "std")]
        pub type SpinMutex<T> = $crate::lock_api::Mutex<RawSpinMutex, T>;

        /// Access to a locked [`SpinMutex`]'s data. Dropping it unlocks.
        #[cfg(feature = "std")]
        pub type SpinMutexGuard<'a, T> = $crate::lock_api::MutexGuard<'a, RawSpinMutex, T>;

        /// A FIFO mutex that waits as `W` says ([`Spin`], [`Backoff`] or [`Yield`]), on platform
        /// `P`. Without `std`, name your own platform.
        pub type SpinMutexWith<T, W, P = $crate::Native> = $crate::lock_api::Mutex<$lock<W, P>, T>;
    };
}

/// Keeps a shared library loaded for its threads' destructors. It is for the crates whose locks call
/// `watch_exit`, so that a library with only a qspinlock can still be unloaded.
#[doc(hidden)]
#[macro_export]
macro_rules! stay_loaded {
    () => {
        #[used]
        // SAFETY: the section holds functions for the loader to call, and this one takes nothing.
        #[cfg_attr(
            all(target_os = "linux", target_env = "gnu"),
            unsafe(link_section = ".init_array")
        )]
        static STAY_LOADED: extern "C" fn() = $crate::internal::stay_loaded;

        /// For a cold path: a C linker takes from a static library only what something names.
        #[inline(always)]
        fn name_constructor() {
            core::hint::black_box(&STAY_LOADED);
        }
    };
}
