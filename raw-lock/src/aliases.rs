//! The names and front ends that the lock crates have in common, so that they stay alike.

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

        /// A [`Mutex`] that its holder may lock again, in that mutex's order.
        ///
        /// ```
        #[doc = concat!("let depth = ", env!("CARGO_CRATE_NAME"), "::ReentrantMutex::new(std::cell::Cell::new(0));")]
        /// let outer = depth.lock();
        /// depth.lock().set(2);
        /// assert_eq!(outer.get(), 2);
        /// ```
        ///
        /// It gives only shared access and has no condition variable, so use [`Mutex`] unless a thread
        /// must lock again.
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

        /// A FIFO mutex whose waiters spin, and make no system call.
        ///
        /// ```
        #[doc = concat!("let total = ", env!("CARGO_CRATE_NAME"), "::SpinMutex::new(0);")]
        /// *total.lock() += 1;
        /// assert_eq!(total.into_inner(), 1);
        /// ```
        ///
        /// A waiter that has its place in line is served before any call that starts later. It is for
        /// threads that have a core each. With more threads than cores every hand-off waits for the
        /// scheduler, so use [`Mutex`] then.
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

/// `RawMutexFair` and `RawMutexTimed` for a FIFO queue lock that has a `lock_by(deadline)`.
#[doc(hidden)]
#[macro_export]
macro_rules! fair_and_timed {
    ($lock:ident) => {
        // SAFETY: every unlock is fair.
        unsafe impl<W: $crate::Wait, P: $crate::Platform> $crate::lock_api::RawMutexFair
            for $lock<W, P>
        {
            #[inline]
            unsafe fn unlock_fair(&self, token: Token<P>) {
                // SAFETY: the caller's promise.
                unsafe { self.unlock(token) };
            }
        }

        // SAFETY: a waiter either takes its grant or leaves the queue without it.
        unsafe impl<P: $crate::Platform> $crate::lock_api::RawMutexTimed
            for $lock<$crate::Park, P>
        {
            type Duration = core::time::Duration;
            type Instant = P::Instant;

            #[inline]
            #[cfg_attr(feature = "diagnostics", track_caller)]
            fn try_lock_for(&self, timeout: core::time::Duration) -> Option<Token<P>> {
                $crate::watch::want::<P>(self, $crate::watch::Access::MUTEX.timed()).got_if_some(
                    self.try_lock()
                        .or_else(|| self.lock_by($crate::Moment::after(P::now(), timeout))),
                )
            }

            #[inline]
            #[cfg_attr(feature = "diagnostics", track_caller)]
            fn try_lock_until(&self, deadline: P::Instant) -> Option<Token<P>> {
                $crate::watch::want::<P>(self, $crate::watch::Access::MUTEX.timed())
                    .got_if_some(self.lock_by(Some(deadline)))
            }
        }
    };
}
