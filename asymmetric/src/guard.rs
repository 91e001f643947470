//! The `lock_api` front.

use core::sync::atomic::Ordering::{Acquire, Relaxed};
use core::time::Duration;

use raw_lock::lock_api::{RawMutex, RawMutexFair, RawMutexTimed};
use raw_lock::waiting::Patience;
use raw_lock::watch::{self, Access, Want};
use raw_lock::{Fairness, Moment, Platform, RawLock};

use crate::policy::HELD;
use crate::seat::Seat;
use crate::token::Hold;
use crate::word::{State, wants};
use crate::{AsymmetricLock, Policy, Token, tenancy};

impl<G: RawLock, P: Platform, M: Policy> AsymmetricLock<G, P, M> {
    /// Every way in but the first. `general` takes the general lock with the same patience.
    #[inline(always)]
    fn enter(
        &self,
        patience: Patience<P>,
        general: impl FnOnce(&G) -> Option<G::Guard>,
    ) -> Option<Token<P>> {
        let state: State = self.peek();
        if tenancy::seat::<P>().is_some_and(|own| state.prefers(own.address()))
            && let Some(token) = self.enter_preferred(patience)
        {
            return Some(token);
        }
        if !M::ADAPTS && patience.is_some() && state == State::FRESH {
            tenancy::begin::<P>();
        }
        let guard: G::Guard = general(&self.general)?;
        match self.count_turn(patience.is_none()) {
            true => Some(Token::plain(guard)),
            false => self.review(guard, patience),
        }
    }

    /// Inlined, since two calls would halve the speed of a lock with no preference.
    #[inline(always)]
    fn lock_unpreferred(&self) -> Token<P> {
        let state: State = self.peek();
        if state.seat().is_some() || (!M::ADAPTS && state == State::FRESH) {
            return self.lock_slowly();
        }
        let guard: G::Guard = self.general.lock();
        match self.count_turn(false) {
            true => Token::plain(guard),
            false => self.review_patiently(guard),
        }
    }

    #[cold]
    #[inline(never)]
    fn lock_slowly(&self) -> Token<P> {
        // SAFETY: a wait without a deadline does not fail.
        unsafe { (self.enter(Some(None), |general| Some(general.lock()))).unwrap_unchecked() }
    }

    #[cold]
    #[inline(never)]
    fn review_patiently(&self, guard: G::Guard) -> Token<P> {
        // SAFETY: as above.
        unsafe { self.review(guard, Some(None)).unwrap_unchecked() }
    }

    #[inline(never)]
    fn try_lock_out_of_line(&self) -> Option<Token<P>> {
        self.enter(None, G::try_lock)
    }

    /// # Safety
    ///
    /// The token is this lock's.
    #[inline(always)]
    unsafe fn leave(&self, token: Token<P>, unlock: impl FnOnce(&G, G::Guard)) {
        watch::release::<P>(self, Access::MUTEX);
        // SAFETY: this lock puts only its general lock's guards in tokens.
        match unsafe { token.open() } {
            Hold::Preferred { seat, credit } => self.lower_flag(seat, credit),
            Hold::Plain(guard) => unlock(&self.general, guard),
            Hold::Reviewed(guard) => self.leave_as_other(guard, unlock),
        }
    }

    /// Ends the round last, since both the preferred thread and the general lock's next holder wait
    /// for that. Either may then move or free the lock.
    #[cold]
    #[inline(never)]
    fn leave_as_other(&self, guard: G::Guard, unlock: impl FnOnce(&G, G::Guard)) {
        let (name, has_round): (usize, bool) = (self.name(), self.peek().round() != 0);
        unlock(&self.general, guard);
        if has_round {
            Self::end_round(&self.state);
        }
        tenancy::catch_up::<P>(name);
    }
}

// SAFETY: the general lock admits one other thread at a time, and the protocol in `lock` admits
// either it or the preferred thread. A seat names the lock only during a call, so it may move.
unsafe impl<G: RawLock, P: Platform, M: Policy> RawMutex for AsymmetricLock<G, P, M> {
    const INIT: Self = Self::new();

    type Guard = Token<P>;

    #[inline(always)]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock(&self) -> Token<P> {
        let want: Want<P> = watch::want(self, Access::MUTEX);
        want.got(match self.enter_at_once() {
            Some(token) => token,
            None => self.lock_unpreferred(),
        })
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock(&self) -> Option<Token<P>> {
        let want: Want<P> = watch::want(self, Access::MUTEX.timed());
        want.got_if_some((self.enter_at_once()).or_else(|| self.try_lock_out_of_line()))
    }

    #[inline(always)]
    unsafe fn unlock(&self, token: Token<P>) {
        // SAFETY: the caller's promise, so a guard in the token is the general lock's.
        unsafe { self.leave(token, |general, guard| general.unlock(guard)) };
    }

    fn is_locked(&self) -> bool {
        self.general.is_locked() || self.peek().round() != 0 || self.credit.load(Relaxed) == HELD
    }
}

// SAFETY: the same release as `unlock`. The two sides always take turns.
unsafe impl<G: RawLock + RawMutexFair, P: Platform, M: Policy> RawMutexFair
    for AsymmetricLock<G, P, M>
{
    unsafe fn unlock_fair(&self, token: Token<P>) {
        // SAFETY: the caller's promise, so a guard in the token is the general lock's.
        unsafe { self.leave(token, |general, guard| general.unlock_fair(guard)) };
    }
}

// SAFETY: a side that gives up withdraws without entering.
unsafe impl<G, P, M> RawMutexTimed for AsymmetricLock<G, P, M>
where
    G: RawLock + RawMutexTimed<Instant = P::Instant>,
    P: Platform,
    M: Policy,
{
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_for(&self, timeout: Duration) -> Option<Token<P>> {
        let want: Want<P> = watch::want(self, Access::MUTEX.timed());
        want.got_if_some(
            self.enter_at_once()
                .or_else(|| match P::now().after(timeout) {
                    Some(deadline) => self.try_lock_until(deadline),
                    None => Some(self.lock_slowly()),
                }),
        )
    }

    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_until(&self, deadline: P::Instant) -> Option<Token<P>> {
        let want: Want<P> = watch::want(self, Access::MUTEX.timed());
        let general = |general: &G| general.try_lock_until(deadline);
        want.got_if_some(
            (self.enter_at_once()).or_else(|| self.enter(Some(Some(deadline)), general)),
        )
    }
}

impl<G: RawLock, P: Platform, M: Policy> RawLock for AsymmetricLock<G, P, M> {
    const NAME: &'static str = if M::ADAPTS {
        "asymmetric"
    } else {
        "asymmetric-fixed"
    };
    const FAIRNESS: Fairness = Fairness::Alternating;

    fn is_contended(&self) -> bool {
        // Acquire pairs with the Release in `replace_state`, which publishes the seat.
        let state: State = State(self.state.load(Acquire));
        let is_interested = |seat: usize| {
            // SAFETY: it is a seat's address, published as above.
            let entering: usize = unsafe { Seat::<P>::at(seat) }.entering.load(Relaxed);
            wants(entering, self.name()) || self.credit.load(Relaxed) == HELD
        };
        self.general.is_contended()
            || (state.round() != 0 && state.seat().is_some_and(is_interested))
    }

    fn label_fields(&self) {
        self.credit.label("flag");
        self.state.label("state");
        self.general.label_fields();
    }

    fn notify_at_unlock(&self, event_count: usize) -> bool {
        self.general.notify_at_unlock(event_count)
    }
}
