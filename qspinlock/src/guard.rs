//! The `lock_api` front.

use core::marker::PhantomData;
use core::time::Duration;

use raw_lock::lock_api::{GuardNoSend, RawMutex, RawMutexFair, RawMutexTimed};
use raw_lock::waiting::{Deadline, Wake, aside, sleepers};
use raw_lock::{Fairness, Moment, Park, Platform, RawLock, Wait};

use crate::word::Attempt;
use crate::{Order, QSpinLock};

/// Proof that a [`QSpinLock`] is held. It stays on its thread.
pub struct Token(Wake, PhantomData<GuardNoSend>);

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    #[inline]
    fn lock_by(&self, deadline: impl FnOnce() -> Deadline<P>) -> Option<Token> {
        self.try_lock()
            .or_else(|| Some(Token(self.acquire_slow(deadline())?, PhantomData)))
    }

    #[cold]
    fn acquire_slow(&self, deadline: Deadline<P>) -> Option<Wake> {
        if W::SLEEPS {
            sleepers::finish_interrupted_wake::<P>();
        }
        if O::STEALS {
            return self.acquire_among_thieves(deadline);
        }
        if W::SLEEPS {
            aside::stand_aside::<P>(self, deadline);
        }
        self.acquire_in_order(deadline)
    }
}

// SAFETY: every acquisition is an Acquire compare-exchange of `locked`, and every unlock a Release
// store to it. Nothing points at the lock, so it may move.
unsafe impl<W: Wait, P: Platform, O: Order> RawMutex for QSpinLock<W, P, O> {
    const INIT: Self = Self::new();

    type Guard = Token;

    #[inline]
    fn lock(&self) -> Token {
        if self.grab() {
            return Token(Wake::NONE, PhantomData);
        }
        // SAFETY: a wait without a deadline does not fail.
        Token(
            unsafe { self.acquire_slow(None).unwrap_unchecked() },
            PhantomData,
        )
    }

    #[inline]
    fn try_lock(&self) -> Option<Token> {
        (!self.is_held() && self.attempt() == Attempt::Won)
            .then_some(Token(Wake::NONE, PhantomData))
    }

    #[inline]
    unsafe fn unlock(&self, Token(new_head, _): Token) {
        let address: usize = self.address();
        let woke_waiter: bool = self.release();
        let woke_head: bool = W::SLEEPS && new_head.send::<P>();
        if O::STEALS {
            Self::extend_run();
        } else if woke_waiter || woke_head {
            aside::note_wake::<P>(address);
        }
    }

    /// Held, or in a FIFO lock between one holder and the next.
    #[inline]
    fn is_locked(&self) -> bool {
        (!O::STEALS && self.has_waiters()) || self.is_held()
    }
}

// SAFETY: claiming only keeps thieves away.
unsafe impl<W: Wait, P: Platform, O: Order> RawMutexFair for QSpinLock<W, P, O> {
    #[inline]
    unsafe fn unlock_fair(&self, token: Token) {
        if O::STEALS && self.has_queue() {
            self.claim();
        }
        // SAFETY: the caller's promise.
        unsafe { self.unlock(token) };
    }
}

// SAFETY: a waiter that gives up has not taken `locked`.
unsafe impl<P: Platform, O: Order> RawMutexTimed for QSpinLock<Park, P, O> {
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    fn try_lock_for(&self, timeout: Duration) -> Option<Token> {
        self.lock_by(|| P::now().after(timeout))
    }

    #[inline]
    fn try_lock_until(&self, deadline: P::Instant) -> Option<Token> {
        self.lock_by(|| Some(deadline))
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
        self.has_waiters()
    }

    fn label_fields(&self) {
        self.locked.label("locked");
        self.pending.label("pending");
        self.tail.label("tail");
    }
}
