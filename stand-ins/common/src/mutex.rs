//! The raw mutexes.

use std::marker::PhantomData;
use std::time::{Duration, Instant};

use qspinlock::{BargingLock, FairLock, Token};
use raw_lock::lock_api::{self, RawMutex as _, RawMutexFair, RawMutexTimed};
use raw_lock::waiting::convoy;
use raw_lock::watch::{self, Access};
use raw_lock::{Fairness, Native, RawLock};

use crate::marker::{Marker, retake, take, try_take};

/// The raw lock of `qspinlock::Mutex`, with guards `G`.
#[repr(transparent)]
pub struct RawMutex<G, L = BargingLock<Native>>(L, PhantomData<fn() -> G>);

/// The same for `qspinlock::FairMutex`.
pub type RawFairMutex<G> = RawMutex<G, FairLock<Native>>;

/// The raw condition variable of a [`RawMutex`].
pub type RawCondvar<G> = raw_lock::RawCondvar<RawMutex<G>, Native>;

/// One of `qspinlock`'s two sleeping mutexes. Any thread can release those.
pub trait Inner:
    RawLock<Guard = Token> + RawMutexFair + RawMutexTimed<Duration = Duration, Instant = Instant>
{
    /// As in `parking_lot`, it fails only if the mutex is held, or is left to a waiter by a fair unlock.
    fn take_if_free(&self) -> Option<Token>;

    /// Follows an acquisition whose guard may go to another thread.
    #[inline(always)]
    fn disown(&self) {}
}

impl Inner for BargingLock<Native> {
    #[inline]
    fn take_if_free(&self) -> Option<Token> {
        self.try_lock_past_claim()
    }
}

impl Inner for FairLock<Native> {
    #[inline]
    fn take_if_free(&self) -> Option<Token> {
        self.try_lock()
    }

    /// The thread may owe a wake-up at the end of its turn, and may never unlock.
    #[inline(always)]
    fn disown(&self) {
        convoy::end_turn::<Native>(std::ptr::from_ref(self).addr(), false);
    }
}

impl<G: Marker, L: Inner> RawMutex<G, L> {
    #[inline(always)]
    fn taken(&self, _: Token) {
        if G::IS_SEND {
            self.0.disown();
        }
    }

    /// A timed `wait` does not pass a claim, so one more try follows it.
    #[inline(always)]
    #[track_caller]
    fn try_after(&self, wait: impl FnOnce() -> Option<Token>) -> Option<G> {
        let attempt = || wait().or_else(|| self.0.take_if_free());
        try_take(self, Access::MUTEX, || attempt().map(|it| self.taken(it)))
    }

    /// For the holder, which need not be the thread that locked.
    #[inline(always)]
    fn token(&self) -> Token {
        watch::release_anywhere::<Native>(self, Access::MUTEX);
        Token::ASSUMED
    }
}

// SAFETY: every call goes to the inner lock, whose release uses nothing of the locking thread's.
unsafe impl<G: Marker, L: Inner> lock_api::RawMutex for RawMutex<G, L> {
    const INIT: Self = Self(L::INIT, PhantomData);

    type Guard = G;

    #[inline]
    #[track_caller]
    fn lock(&self) -> G {
        take(self, Access::MUTEX, || self.taken(self.0.lock()))
    }

    #[inline]
    #[track_caller]
    fn try_lock(&self) -> Option<G> {
        self.try_after(|| None)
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
unsafe impl<G: Marker, L: Inner> RawMutexFair for RawMutex<G, L> {
    #[inline]
    unsafe fn unlock_fair(&self, _: G) {
        // SAFETY: the caller holds the lock.
        unsafe { self.0.unlock_fair(self.token()) };
    }

    #[inline]
    unsafe fn bump(&self, guard: &mut G) {
        let mut token: Token = self.token();
        *guard = retake(self, Access::MUTEX, || {
            // SAFETY: the caller holds the lock.
            unsafe { self.0.bump(&mut token) };
            self.taken(token);
        });
    }
}

// SAFETY: as above.
unsafe impl<G: Marker, L: Inner> RawMutexTimed for RawMutex<G, L> {
    type Duration = Duration;
    type Instant = Instant;

    #[inline]
    #[track_caller]
    fn try_lock_for(&self, timeout: Duration) -> Option<G> {
        self.try_after(|| self.0.try_lock_for(timeout))
    }

    #[inline]
    #[track_caller]
    fn try_lock_until(&self, deadline: Instant) -> Option<G> {
        self.try_after(|| self.0.try_lock_until(deadline))
    }
}

impl<G: Marker, L: Inner> RawLock for RawMutex<G, L> {
    const NAME: &'static str = L::NAME;
    const FAIRNESS: Fairness = L::FAIRNESS;

    #[inline]
    fn is_contended(&self) -> bool {
        self.0.is_contended()
    }

    #[inline]
    fn notify_at_unlock(&self, event_count: usize) -> bool {
        self.0.notify_at_unlock(event_count)
    }
}
