//! Moving the preference. Only a thread that holds the lock through the general lock does so, and
//! only to itself or to no one.

use core::sync::atomic::Ordering::{Relaxed, Release};

use raw_lock::lock_api::{Mutex, RawMutex};
use raw_lock::waiting::Patience;
use raw_lock::{Platform, RawLock};

use crate::lock::HELD;
use crate::policy::TRIES_OF_A_USER;
use crate::seat::Seat;
use crate::word::State;
use crate::{AsymmetricLock, Policy, Token, tenancy};

impl<G: RawLock, P: Platform, M: Policy> AsymmetricLock<G, P, M> {
    /// Finishes an acquisition for a thread that has just taken the general lock.
    #[inline(always)]
    pub(crate) fn enter_as_other(
        &self,
        guard: G::Guard,
        patience: Patience<P>,
    ) -> Option<Token<P>> {
        let state: State = self.peek();
        if state.seat().is_some() {
            return self.visit(guard, patience).map(Token::general);
        }
        if self.count_turn(state, patience.is_none())
            && let Some(seat) = tenancy::seat_or_wish()
        {
            // A streak may be luck, so it brings no credit.
            return Some(self.prefer_me(guard, seat, 0));
        }
        Some(Token::general(guard))
    }

    /// Counts an acquisition while no seat is preferred. Returns whether it earns the preference.
    #[inline(always)]
    fn count_turn(&self, state: State, is_try: bool) -> bool {
        let own: State = tenancy::mark::<P>();
        let one_more = || (self.flag.load(Relaxed) + 1).min(HELD - 1);
        let streak: u32 = if state.user() == own.0 {
            one_more()
        } else if state == State::FRESH {
            if is_try && one_more() < TRIES_OF_A_USER {
                self.flag.store(one_more(), Relaxed);
                return false;
            }
            self.state.store(own.on_trial(M::GRACE).0, Relaxed);
            1
        } else if !M::ADAPTS {
            return false;
        } else if state.is_on_trial() {
            // The thread on trial may be giving it up.
            let _ = (self.state).compare_exchange(state.0, state.after_visit().0, Relaxed, Relaxed);
            0
        } else {
            self.state.store(own.0, Relaxed);
            1
        };
        self.flag.store(streak, Relaxed);
        streak >= M::STREAK
    }

    /// Wins Peterson's contest, if there is one, and settles the accounts. Or else it releases the
    /// general lock.
    #[cold]
    #[inline(never)]
    fn visit(&self, guard: G::Guard, patience: Patience<P>) -> Option<G::Guard> {
        let state: State = self.peek();
        let Some(seat) = state.seat() else {
            return Some(guard);
        };
        // SAFETY: it is a seat's address, which `prefer_me` stored under the general lock.
        let Some(is_present) = self.exclude(unsafe { Seat::at(seat) }, patience) else {
            // SAFETY: the guard is the general lock's. Any open round is not ours to end.
            unsafe { self.general.unlock(guard) };
            return None;
        };
        if !tenancy::is_named_in::<P>(state) {
            let credit: Option<u32> = self.flag.load(Relaxed).checked_sub(M::STREAK);
            match credit.filter(|_| is_present) {
                Some(left) => self.flag.store(left.min(M::FULL_CREDIT), Relaxed),
                None => self.replace_state(State::NOBODY),
            }
        }
        Some(guard)
    }

    /// Turns a hold through the general lock into a preferred one, so that a second `lock` on this
    /// thread finds the flag raised.
    #[cold]
    #[inline(never)]
    fn prefer_me(&self, guard: G::Guard, seat: &'static Seat<P>, credit: u32) -> Token<P> {
        let token: Token<P> = self.raise_flag(seat, credit.min(HELD / 2));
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
            unsafe { Seat::<P>::at(seat) }.lose_lock();
            Self::wake_round(self.state.address());
        }
    }

    fn is_mine(state: State) -> bool {
        tenancy::is_named_in::<P>(state) && (state.seat().is_some() || state.is_on_trial())
    }
}

/// Lets a thread ask for, and about, an asymmetric lock's preference.
pub trait PreferenceExt: sealed::Sealed {
    /// Whether the calling thread is preferred, if only [on trial](crate::Adaptive). Another thread's
    /// lock may change that at once.
    fn is_preferred(&self) -> bool;

    /// Makes the calling thread preferred, with no trial. It takes the lock for a moment, so a thread
    /// that holds the lock and is not preferred would wait for ever. A thread on trial does not wait:
    /// if the lock is held, it stays on trial.
    ///
    /// Returns `false` only in a thread that is ending.
    fn claim_preference(&self) -> bool;

    /// Ends the calling thread's preference, and returns whether it had it. Never waits.
    fn give_up_preference(&self) -> bool;
}

impl<G: RawLock, P: Platform, M: Policy> PreferenceExt for AsymmetricLock<G, P, M> {
    fn is_preferred(&self) -> bool {
        Self::is_mine(self.peek())
    }

    fn claim_preference(&self) -> bool {
        let Some(seat) = tenancy::begin::<P>() else {
            return false;
        };
        let guard: Option<G::Guard> = match self.peek() {
            state if state.prefers(seat.address()) => None,
            // The caller may be the holder.
            state if Self::is_mine(state) => self.general.try_lock(),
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
        while Self::is_mine(state) {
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
