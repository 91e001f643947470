//! Moving the preference. Only a thread that holds the lock through the general lock does so, and
//! only to itself or to no one.

use core::hint::{cold_path, select_unpredictable};
use core::sync::atomic::Ordering::{Relaxed, Release};

use raw_lock::lock_api::{Mutex, RawMutex};
use raw_lock::waiting::Patience;
use raw_lock::{Platform, RawLock};

use crate::lock::HELD;
use crate::policy::TRIES_OF_A_USER;
use crate::seat::Seat;
use crate::word::State;
use crate::{AsymmetricLock, Policy, Token, tenancy};

/// During a trial, the count is the streak, plus this much for each visit by another thread.
const VISIT: u32 = 1 << 24;

impl<G: RawLock, P: Platform, M: Policy> AsymmetricLock<G, P, M> {
    /// Counts an acquisition by the general lock's holder, if that is all there is to do. Otherwise
    /// it changes nothing, and the caller goes on to [`review`](Self::review).
    #[inline(always)]
    pub(crate) fn count_turn(&self, is_try: bool) -> bool {
        let (state, own): (State, State) = (self.peek(), State(tenancy::current::<P>().mark.get()));
        if !M::ADAPTS {
            return state == State::NOBODY;
        }
        let count: u32 = self.flag.load(Relaxed);
        // First, since it is every short-lived lock's case.
        if state == own.on_trial() {
            if (count + 1) % VISIT >= M::STREAK.min(VISIT - 1) {
                cold_path();
                return false;
            }
            self.flag.store(count + 1, Relaxed);
            return true;
        }
        if !state.are_both_marks(own) {
            cold_path();
            return false;
        }
        let (user, count): (State, u32) = if !state.is_on_trial() {
            // Which thread came last is a coin toss at a shared lock, so no branch depends on it.
            let streak: u32 = select_unpredictable(state == own, count, 0) + 1;
            if streak >= M::STREAK.min(HELD) {
                cold_path();
                return false;
            }
            (own, streak)
        } else if state == State::FRESH {
            if count != 0 || is_try || M::STREAK == 1 {
                cold_path();
                return false;
            }
            (own.on_trial(), 1)
        } else {
            let visits: u32 = count / VISIT + 1;
            if visits <= M::GRACE.min(HELD / VISIT - 2) {
                // Its thread may be giving the trial up, so the state is not written back.
                self.flag.store(visits * VISIT, Relaxed);
                return true;
            }
            (own, 1)
        };
        self.flag.store(count, Relaxed);
        self.state.store(user.0, Relaxed);
        true
    }

    /// Finishes any acquisition by the general lock's holder.
    #[cold]
    #[inline(never)]
    pub(crate) fn review(&self, guard: G::Guard, patience: Patience<P>) -> Option<Token<P>> {
        let state: State = self.peek();
        if state.seat().is_some() {
            return self.visit(guard, patience).map(Token::reviewed);
        }
        if self.earns_preference(state, patience.is_none())
            && let Some(seat) = tenancy::seat_or_wish(self.name())
        {
            if M::ADAPTS && seat.pay_debt() {
                self.flag.store(0, Relaxed);
                return Some(Token::reviewed(guard));
            }
            // A streak may be luck, so only a lock's first user starts with a handshake in hand.
            let credit: u32 = if state.is_on_trial() { M::STREAK } else { 0 };
            return Some(self.prefer_me(guard, seat, credit));
        }
        Some(Token::reviewed(guard))
    }

    fn earns_preference(&self, state: State, is_try: bool) -> bool {
        let own: State = tenancy::mark::<P>();
        if self.count_turn(is_try) {
            return false;
        }
        if state == State::FRESH {
            let tries: u32 = self.flag.load(Relaxed) + 1;
            let is_a_look: bool = is_try && tries < TRIES_OF_A_USER;
            let is_first: bool = !is_a_look && self.begin_trial();
            self.flag.store(if is_first { 1 } else { tries }, Relaxed);
            return is_first && M::STREAK <= 1;
        }
        M::ADAPTS || state == own.on_trial()
    }

    /// An exchange, since on a lock that has been tried a claim may race with the holder.
    fn begin_trial(&self) -> bool {
        let trial: State = tenancy::mark::<P>().on_trial();
        (self
            .state
            .compare_exchange(State::FRESH.0, trial.0, Relaxed, Relaxed))
        .is_ok()
    }

    /// Wins Peterson's contest, if there is one, and settles the accounts. Or else it releases the
    /// general lock.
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
        if !tenancy::is_preferred_in::<P>(state) {
            match self.flag.load(Relaxed).checked_sub(M::STREAK) {
                _ if !is_present => self.replace_state(State::NOBODY),
                Some(left) => self.flag.store(left.min(M::FULL_CREDIT), Relaxed),
                None => {
                    seat.add_debt();
                    self.replace_state(State::NOBODY);
                }
            }
        }
        Some(guard)
    }

    /// Turns a hold through the general lock into a preferred one, so that a second `lock` on this
    /// thread finds the flag raised.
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
        tenancy::is_preferred_in::<P>(self.peek())
    }

    fn claim_preference(&self) -> bool {
        let Some(seat) = tenancy::begin::<P>() else {
            return false;
        };
        // A first try leaves the lock fresh, so the caller may be its holder.
        if self.flag.load(Relaxed) != 0 && self.peek() == State::FRESH {
            self.begin_trial();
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
