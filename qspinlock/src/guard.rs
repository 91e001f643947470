//! The `lock_api` front.

use core::marker::PhantomData;
use core::time::Duration;

use raw_lock::lock_api::{GuardNoSend, RawMutex, RawMutexFair, RawMutexTimed};
use raw_lock::waiting::rivalry::Rival;
use raw_lock::waiting::sleepers::Sleepers;
use raw_lock::waiting::{Deadline, Wake, convoy, rivalry, turn};
use raw_lock::{Fairness, Moment, Park, Platform, RawLock, Wait};

use crate::word::Attempt;
use crate::{Order, QSpinLock};

/// Proof that a [`QSpinLock`] is held. It stays on its thread.
pub struct Token(Wake, PhantomData<GuardNoSend>);

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    #[inline]
    pub(crate) fn lock_by(&self, deadline: impl FnOnce() -> Deadline<P>) -> Option<Token> {
        self.try_lock()
            .or_else(|| Some(self.token(self.acquire_slow(deadline())?)))
    }

    /// For a stealing lock. A surplus thread queues even if the lock is free.
    pub(crate) fn lock_as(&self, rival: &mut Rival<P>, deadline: Deadline<P>) -> Option<Token> {
        let at_once: Option<Token> = (!rival.is_surplus()).then(|| self.try_lock()).flatten();
        at_once.or_else(|| Some(self.token(self.acquire_as(rival, deadline)?)))
    }

    #[inline(always)]
    fn token(&self, new_head: Wake) -> Token {
        if W::SLEEPS {
            turn::begin::<P>(self.address());
        }
        Token(new_head, PhantomData)
    }

    #[cold]
    fn acquire_slow(&self, deadline: Deadline<P>) -> Option<Wake> {
        if O::STEALS {
            return self.acquire_among_thieves(deadline);
        }
        if W::SLEEPS {
            convoy::stand_aside::<P>(self, deadline);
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
        // A store costs less before the exchange than after it. But a FIFO waiter must still know
        // whether it holds another lock.
        let begins_early: bool = W::SLEEPS && O::STEALS;
        if begins_early {
            turn::begin::<P>(self.address());
        }
        match self.grab() {
            true if begins_early => Token(Wake::NONE, PhantomData),
            true => self.token(Wake::NONE),
            // SAFETY: a wait without a deadline does not fail.
            false => self.token(unsafe { self.acquire_slow(None).unwrap_unchecked() }),
        }
    }

    #[inline]
    fn try_lock(&self) -> Option<Token> {
        (!self.is_held() && self.attempt() == Attempt::Won).then(|| self.token(Wake::NONE))
    }

    #[inline]
    unsafe fn unlock(&self, Token(new_head, _): Token) {
        let address: usize = self.address();
        let sleepers: Sleepers = self.release();
        if W::SLEEPS && (sleepers.exist() || new_head.is_owed()) {
            core::hint::cold_path();
            if !O::STEALS {
                convoy::note_wake::<P>(address);
            }
            sleepers.wake::<P>();
            new_head.send::<P>();
        }
        if W::SLEEPS && O::STEALS {
            rivalry::count_turn::<P>(address);
        }
        if W::SLEEPS {
            turn::end::<P>();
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
        if W::SLEEPS {
            turn::hurry::<P>();
        }
        self.has_waiters()
    }

    fn label_fields(&self) {
        self.locked.label("locked");
        self.pending.label("pending");
        self.tail.label("tail");
    }
}
