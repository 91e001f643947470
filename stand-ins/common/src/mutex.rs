//! The raw mutexes.

use std::marker::PhantomData;
use std::time::{Duration, Instant};

use qspinlock::{Fifo, Order, QSpinLock, Stealing, Token};
use raw_lock::lock_api::{self, RawMutexFair, RawMutexTimed};
use raw_lock::watch::{self, Access};
use raw_lock::{Fairness, Native, Park, RawLock};

use crate::marker::{Marker, take, try_take};

/// The raw lock of `qspinlock::Mutex`, with guards `G`.
#[repr(transparent)]
pub struct RawMutex<G, O = Stealing>(QSpinLock<Park, Native, O>, PhantomData<fn() -> G>);

/// The same for `qspinlock::FairMutex`.
pub type RawFairMutex<G> = RawMutex<G, Fifo>;

/// The raw condition variable of a [`RawMutex`].
pub type RawCondvar<G> = raw_lock::RawCondvar<RawMutex<G>, Native>;

impl<G, O> RawMutex<G, O> {
    /// For the holder, which need not be the thread that locked.
    #[inline(always)]
    fn token(&self) -> Token {
        watch::release_anywhere::<Native>(self, Access::MUTEX);
        Token::ASSUMED
    }
}

// SAFETY: every call goes to the qspinlock, whose release uses nothing of the locking thread's.
unsafe impl<G: Marker, O: Order> lock_api::RawMutex for RawMutex<G, O> {
    const INIT: Self = Self(QSpinLock::new(), PhantomData);

    type Guard = G;

    #[inline]
    #[track_caller]
    fn lock(&self) -> G {
        // A waiter that timed out would lose its place in line.
        let wait_for = |time: Duration| match QSpinLock::<Park, Native, O>::FAIRNESS {
            Fairness::Fifo => self.0.try_lock(),
            _ => self.0.try_lock_for(time),
        };
        take(self, Access::MUTEX, || self.0.lock(), wait_for)
    }

    #[inline]
    #[track_caller]
    fn try_lock(&self) -> Option<G> {
        try_take(self, Access::MUTEX, || self.0.try_lock())
    }

    #[inline]
    unsafe fn unlock(&self, _: G) {
        // SAFETY: the caller holds the lock.
        unsafe { self.0.unlock(self.token()) };
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}

// SAFETY: as above.
unsafe impl<G: Marker, O: Order> RawMutexFair for RawMutex<G, O> {
    #[inline]
    unsafe fn unlock_fair(&self, _: G) {
        // SAFETY: the caller holds the lock.
        unsafe { self.0.unlock_fair(self.token()) };
    }
}

// SAFETY: as above.
unsafe impl<G: Marker, O: Order> RawMutexTimed for RawMutex<G, O> {
    type Duration = Duration;
    type Instant = Instant;

    #[inline]
    #[track_caller]
    fn try_lock_for(&self, timeout: Duration) -> Option<G> {
        try_take(self, Access::MUTEX, || self.0.try_lock_for(timeout))
    }

    #[inline]
    #[track_caller]
    fn try_lock_until(&self, deadline: Instant) -> Option<G> {
        try_take(self, Access::MUTEX, || self.0.try_lock_until(deadline))
    }
}
