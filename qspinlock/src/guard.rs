//! The `lock_api` front.

use core::marker::PhantomData;
use core::time::Duration;

use raw_lock::lock_api::{GuardNoSend, RawMutex, RawMutexFair, RawMutexTimed};
use raw_lock::waiting::{Deadline, sleepers, turn};
use raw_lock::watch::{self, Access, Want};
use raw_lock::{Fairness, Moment, Park, Platform, RawLock, Wait};

use crate::{Order, QSpinLock};

/// Proof that a [`QSpinLock`] is held. It stays on its thread.
pub struct Token(PhantomData<GuardNoSend>);

impl Token {
    /// For a front that keeps none. Unlocking is unsafe, and needs a lock that is held.
    #[doc(hidden)]
    pub const ASSUMED: Self = Self(PhantomData);
}

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    #[inline]
    pub(crate) fn lock_by(&self, deadline: impl FnOnce() -> Deadline<P>) -> Option<Token> {
        self.try_lock()
            .or_else(|| self.acquire_slow(deadline()).then(|| self.token()))
    }

    /// The first half of `lock`. Unlike `try_lock` it does not look first, so it is not for a loop.
    #[doc(hidden)]
    #[inline]
    pub fn lock_fast(&self) -> Option<Token> {
        (self.take() && (!self.has_waiters() || self.pass_waiters())).then(|| self.token())
    }

    /// The second half, which starts with a back-off.
    #[doc(hidden)]
    #[inline]
    pub fn lock_slow(&self) -> Token {
        self.lock_contended(false);
        self.token()
    }

    #[inline(always)]
    fn token(&self) -> Token {
        if W::SLEEPS {
            turn::begin::<P>(self.address());
        }
        Token(PhantomData)
    }

    /// The rest of `lock`. As a C function it cannot unwind, which spares each caller a landing pad.
    #[cold]
    #[inline(never)]
    extern "C" fn lock_contended(&self, has_taken: bool) {
        if !(has_taken && self.pass_waiters()) {
            self.acquire_slow(None);
        }
    }

    /// Returns `false` at the deadline.
    #[cold]
    #[inline(never)]
    fn acquire_slow(&self, deadline: Deadline<P>) -> bool {
        match O::STEALS {
            true => self.barge(self, deadline) || self.queue_and_claim(self, deadline),
            false => self.acquire_in_order(deadline),
        }
    }
}

// SAFETY: every acquisition is an Acquire compare-exchange of `locked`, and every unlock a Release
// store to it. Nothing points at the lock, so it may move.
unsafe impl<W: Wait, P: Platform, O: Order> RawMutex for QSpinLock<W, P, O> {
    const INIT: Self = Self::new();

    type Guard = Token;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock(&self) -> Token {
        let want: Want<P> = watch::want(self, Access::MUTEX);
        // A store costs less before the exchange than after it. But a FIFO waiter must still know
        // whether it holds another lock.
        let early: Option<Token> = O::STEALS.then(|| self.token());
        // Taking first and looking afterwards fetches the line once and not twice.
        let has_taken: bool = self.take();
        if !has_taken || self.has_waiters() {
            self.lock_contended(has_taken);
        }
        want.got(early.unwrap_or_else(|| self.token()))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock(&self) -> Option<Token> {
        watch::want::<P>(self, Access::MUTEX.timed())
            .got_if_some(self.attempt().then(|| self.token()))
    }

    #[inline]
    unsafe fn unlock(&self, _: Token) {
        watch::release::<P>(self, Access::MUTEX);
        self.release();
    }

    /// Held, or in a FIFO lock between one holder and the next.
    #[inline]
    fn is_locked(&self) -> bool {
        (!O::STEALS && self.has_waiters()) || self.is_held()
    }
}

// SAFETY: claiming only keeps newcomers away.
unsafe impl<W: Wait, P: Platform, O: Order> RawMutexFair for QSpinLock<W, P, O> {
    #[inline]
    unsafe fn unlock_fair(&self, token: Token) {
        self.reserve();
        // SAFETY: the caller's promise.
        unsafe { self.unlock(token) };
    }
}

// SAFETY: a waiter that gives up has not taken `locked`.
unsafe impl<P: Platform, O: Order> RawMutexTimed for QSpinLock<Park, P, O> {
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_for(&self, timeout: Duration) -> Option<Token> {
        watch::want::<P>(self, Access::MUTEX.timed())
            .got_if_some(self.lock_by(|| P::now().after(timeout)))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_until(&self, deadline: P::Instant) -> Option<Token> {
        watch::want::<P>(self, Access::MUTEX.timed()).got_if_some(self.lock_by(|| Some(deadline)))
    }
}

impl<W: Wait, P: Platform, O: Order> RawLock for QSpinLock<W, P, O> {
    const NAME: &'static str = match (O::STEALS, W::SLEEPS) {
        (true, _) => "qspinlock-steal",
        (false, true) => "qspinlock-fair",
        (false, false) => "qspinlock",
    };
    const FAIRNESS: Fairness = O::FAIRNESS;

    #[inline]
    fn is_contended(&self) -> bool {
        if W::SLEEPS {
            // Those whom a holder has notified are not contending until they are awake.
            sleepers::wake::<P>(self.address());
        }
        self.has_waiters()
    }

    fn label_fields(&self) {
        self.locked.label("locked");
        self.pending.label("pending");
        self.tail.label("tail");
    }
}
