//! Who is preferred.
//!
//! A lock *favours* one thread, which earns a credit with each acquisition. That thread gains the
//! preference when it completes a streak of `STREAK` credits. Another thread's acquisition takes the
//! unfinished streak and one more off the credit, and if they are not there the favour is lost, and
//! the preference with it.
//!
//! `state` names the favoured thread, and `credit` is its credit. [`word`](crate::word) says who may
//! change the one, and only a holder changes the other.

use core::hint::{cold_path, select_unpredictable};
use core::sync::atomic::Ordering::{Relaxed, Release};

use raw_lock::lock_api::{Mutex, RawMutex};
use raw_lock::waiting::{Patience, policy};
use raw_lock::{Platform, RawLock};

use crate::seat::Seat;
use crate::word::State;
use crate::{AsymmetricLock, Policy, Token, tenancy};

impl<G: RawLock, P: Platform, M: Policy> AsymmetricLock<G, P, M> {
    /// Counts an acquisition by the general lock's holder, if that is all there is to do. Otherwise
    /// it changes nothing, and the caller goes on to [`review`](Self::review).
    #[inline(always)]
    pub(crate) fn count_turn(&self, is_try: bool) -> bool {
        let (state, own): (State, State) = (self.peek(), State(tenancy::current::<P>().mark.get()));
        if !M::ADAPTS {
            return state == State::NOBODY;
        }
        let credit: u32 = self.credit.load(Relaxed);
        let (favoured, credit): (State, u32) = if state == own.as_first() {
            (state, credit)
        } else if !state.are_both_marks(own) {
            cold_path();
            return false;
        } else if !state.is_first() {
            // Which thread came last is a coin toss at a shared lock, so no branch depends on it.
            (own, select_unpredictable(state == own, credit, 0))
        } else if state != State::FRESH {
            if self.charge_visit() {
                return true;
            }
            (own, 0)
        } else if is_try || credit != 0 {
            cold_path();
            return false;
        } else {
            (own.as_first(), M::FULL_CREDIT)
        };
        if (credit + 1).is_multiple_of(M::STREAK) {
            cold_path();
            return false;
        }
        self.credit.store(credit + 1, Relaxed);
        self.state.store(favoured.0, Relaxed);
        true
    }

    /// Takes another thread's acquisition off the credit. Returns `false` if that is too low.
    #[inline(always)]
    fn charge_visit(&self) -> bool {
        let streaks: u32 = self.credit.load(Relaxed) / M::STREAK;
        let left: u32 = streaks.saturating_sub(1) * M::STREAK;
        self.credit.store(left.min(M::FULL_CREDIT), Relaxed);
        streaks > 0
    }

    /// Finishes any acquisition by the general lock's holder.
    #[cold]
    #[inline(never)]
    pub(crate) fn review(&self, guard: G::Guard, patience: Patience<P>) -> Option<Token<P>> {
        let state: State = self.peek();
        if state.seat().is_some() {
            return self.visit(guard, patience).map(Token::reviewed);
        }
        if self.completes_streak(state, patience.is_none())
            && let Some(seat) = tenancy::seat_or_request(self.name())
        {
            // A streak may be luck, so only a lock's first user starts with a visit paid for.
            let credit: u32 =
                if M::ADAPTS && (state == State::FRESH || tenancy::is_preferred_in::<P>(state)) {
                    M::STREAK
                } else {
                    0
                };
            return Some(self.prefer_me(guard, seat, credit));
        }
        Some(Token::reviewed(guard))
    }

    /// Counts the acquisition if it does not.
    fn completes_streak(&self, state: State, is_try: bool) -> bool {
        let own: State = tenancy::mark::<P>();
        if self.count_turn(is_try) {
            return false;
        }
        if state != State::FRESH {
            return M::ADAPTS || state == own.as_first();
        }
        // Formatting a mutex tries to lock it, so tries need a streak to favour their thread.
        let credit: u32 = self.credit.load(Relaxed) + 1;
        let is_first: bool = (!is_try || credit >= policy::STREAK) && self.become_first();
        self.credit
            .store(if is_first { M::FULL_CREDIT + 1 } else { credit }, Relaxed);
        is_first && M::STREAK == 1
    }

    /// An exchange, since on a lock that has been tried a claim may race with the holder.
    fn become_first(&self) -> bool {
        let first: State = tenancy::mark::<P>().as_first();
        (self
            .state
            .compare_exchange(State::FRESH.0, first.0, Relaxed, Relaxed))
        .is_ok()
    }

    /// Wins Peterson's contest, if there is one, and charges for it. Or else it releases the general
    /// lock.
    fn visit(&self, guard: G::Guard, patience: Patience<P>) -> Option<G::Guard> {
        let state: State = self.peek();
        let Some(seat) = state.seat() else {
            return Some(guard);
        };
        // SAFETY: it is a seat's address, which `prefer_me` stored under the general lock.
        let seat: &Seat<P> = unsafe { Seat::at(seat) };
        let Some(is_present) = self.exclude(seat, patience) else {
            // SAFETY: the guard is the general lock's. Any open round is not ours to end.
            unsafe { self.general.unlock(guard) };
            return None;
        };
        let is_kept = || is_present && (!M::ADAPTS || self.charge_visit());
        if !tenancy::is_preferred_in::<P>(state) && !is_kept() {
            self.replace_state(State::NOBODY);
        }
        Some(guard)
    }

    /// Turns a hold through the general lock into a preferred one, so that a second `lock` on this
    /// thread finds the flag raised.
    fn prefer_me(&self, guard: G::Guard, seat: &'static Seat<P>, credit: u32) -> Token<P> {
        let token: Token<P> = self.raise_flag(seat, credit);
        seat.gain_lock();
        self.replace_state(State(seat.address()));
        // SAFETY: the guard is the general lock's. The flag now keeps others out.
        unsafe { self.general.unlock(guard) };
        token
    }

    /// It ends the caller's round too.
    fn replace_state(&self, new: State) {
        // Release pairs with the Acquire in `is_contended`.
        if let Some(seat) = State(self.state.swap(new.0, Release)).seat() {
            // SAFETY: it is a seat's address, which was stored under the general lock.
            let seat: &Seat<P> = unsafe { Seat::at(seat) };
            seat.lose_lock();
            seat.announce_state();
        }
    }
}

/// Lets a thread ask for, and about, an asymmetric lock's preference.
pub trait PreferenceExt: sealed::Sealed {
    /// Whether the calling thread is preferred, or counts as such for being [the first](crate::Adaptive).
    /// Another thread's lock may change that at once.
    fn is_preferred(&self) -> bool;

    /// Makes the calling thread preferred, with no streak. It takes the lock for a moment, so a thread
    /// that holds the lock and is not preferred would wait for ever. The lock's first user does not
    /// wait: if the lock is held, it stays as it is.
    ///
    /// Returns `false` only in a thread that is ending.
    fn claim_preference(&self) -> bool;

    /// Ends the calling thread's preference, and returns whether it had it. Never waits.
    fn give_up_preference(&self) -> bool;
}

impl<G: RawLock, P: Platform, M: Policy> PreferenceExt for AsymmetricLock<G, P, M> {
    fn is_preferred(&self) -> bool {
        tenancy::is_preferred_in::<P>(self.peek())
    }

    fn claim_preference(&self) -> bool {
        let Some(seat) = tenancy::begin::<P>() else {
            return false;
        };
        // A first try leaves the lock fresh, so the caller may be its holder.
        if self.credit.load(Relaxed) != 0 && self.peek() == State::FRESH {
            self.become_first();
        }
        let guard: Option<G::Guard> = match self.peek() {
            state if state.prefers(seat.address()) => None,
            // The caller may be the holder.
            state if tenancy::is_preferred_in::<P>(state) => self.general.try_lock(),
            _ => Some(self.general.lock()),
        };
        if let Some(guard) = guard.and_then(|guard| self.visit(guard, Some(None))) {
            // SAFETY: the token is this lock's.
            unsafe { self.unlock(self.prefer_me(guard, seat, M::FULL_CREDIT)) };
        }
        true
    }

    fn give_up_preference(&self) -> bool {
        let mut state: State = self.peek();
        while tenancy::is_preferred_in::<P>(state) {
            // Release pairs with the Acquire in `exclude`, which then makes no handshake.
            match (self.state).compare_exchange(state.0, state.given_up().0, Release, Relaxed) {
                Ok(_) => return true,
                Err(now) => state = State(now),
            }
        }
        false
    }
}

impl<G: RawLock, P: Platform, M: Policy, T: ?Sized> PreferenceExt
    for Mutex<AsymmetricLock<G, P, M>, T>
{
    fn is_preferred(&self) -> bool {
        // SAFETY: none of these three ends a hold that it did not begin.
        unsafe { self.raw() }.is_preferred()
    }

    fn claim_preference(&self) -> bool {
        // SAFETY: as above.
        unsafe { self.raw() }.claim_preference()
    }

    fn give_up_preference(&self) -> bool {
        // SAFETY: as above.
        unsafe { self.raw() }.give_up_preference()
    }
}

mod sealed {
    use super::{AsymmetricLock, Mutex, Platform, RawLock};

    pub trait Sealed {}
    impl<G: RawLock, P: Platform, M> Sealed for AsymmetricLock<G, P, M> {}
    impl<G: RawLock, P: Platform, M, T: ?Sized> Sealed for Mutex<AsymmetricLock<G, P, M>, T> {}
}
