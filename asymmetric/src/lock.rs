//! Peterson's algorithm between one preferred thread and whoever holds the general lock.
//!
//! ```text
//! preferred thread                      any other, holding the general lock
//!   seat.entering = this lock             open a round in `state`
//!   light fence ◄─────── pairs ───────►   handshake
//!   if `state` has a round:               wait until seat.entering is clear,
//!     yield to it, and wait it out          or yields to this round
//!   raise the flag, seat.entering = none  wait until the flag is down
//! ```
//!
//! A thread may stall for any length of time, and announce itself after the preference has moved.
//! So it does that in its own seat. Once inside it moves the mark into the lock, which frees the seat
//! for the next one and lets a held lock be moved.
//!
//! The textbook's `turn` is written by both sides on every entry. Without a real fence that is
//! wrong: the preferred thread's write can leave its store buffer after it has entered, and tell
//! the other side to enter too. Here it yields only to a round that it has seen.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::waiting::Patience;
use raw_lock::{Atomic, Platform, RawLock};

use crate::policy::HELD;
use crate::seat::{EMPTY, Seat, announce};
use crate::word::{NO_ROUND, State, lets_in, round_after};
use crate::{Adaptive, Policy, Token, tenancy};

/// The raw asymmetric lock, with general lock `G` and policy `M`, on platform `P`.
#[repr(C)]
pub struct AsymmetricLock<G: RawLock, P: Platform, M = Adaptive> {
    pub(crate) general: G,
    /// The favoured thread's credit, which is below `HELD`: see [`preference`](crate::preference).
    /// Only a holder writes it.
    pub(crate) credit: Atomic<u32, P>,
    /// See [`word`](crate::word).
    pub(crate) state: Atomic<usize, P>,
    policy: PhantomData<fn() -> M>,
}

impl<G: RawLock, P: Platform, M: Policy> AsymmetricLock<G, P, M> {
    pub(crate) const fn new() -> Self {
        Self {
            general: G::INIT,
            credit: Atomic::new(0),
            state: Atomic::new(State::FRESH.0),
            policy: PhantomData,
        }
    }

    /// What a seat calls this lock. It leaves two bits for a round.
    #[inline(always)]
    pub(crate) fn name(&self) -> usize {
        // The lock's own address saves an instruction, unless another such lock could begin there.
        match size_of::<G>() < 2 * size_of::<usize>() {
            true => core::ptr::from_ref(self).addr(),
            false => self.credit.address(),
        }
    }

    /// A look that orders nothing.
    #[inline(always)]
    pub(crate) fn peek(&self) -> State {
        State(self.state.load(Relaxed))
    }

    /// The first pass of [`enter_preferred`](Self::enter_preferred), if nothing is in its way.
    #[inline(always)]
    pub(crate) fn enter_at_once(&self) -> Option<Token<P>> {
        let own: usize = tenancy::current::<P>().prepared_seat.get();
        // Else the look below would fetch a shared lock's line, and the general lock fetch it again.
        P::will_write(core::ptr::from_ref(self).addr());
        if self.peek().0 == own {
            // SAFETY: the word is never 0, so this is our seat's address.
            let seat: &Seat<P> = unsafe { Seat::at(own) };
            announce::<P, true>(&seat.entering, self.name());
            // Acquire pairs with the Release in `end_round`.
            if self.state.load(Acquire) == own
                && let credit @ ..HELD = self.credit.load(Relaxed).wrapping_add(1)
            {
                return Some(self.raise_flag(seat, credit));
            }
            self.withdraw(seat);
        }
        core::hint::cold_path();
        None
    }

    /// Returns `None` if the caller is not preferred, holds the lock already, or is out of patience.
    #[cold]
    #[inline(never)]
    pub(crate) fn enter_preferred(&self, patience: Patience<P>) -> Option<Token<P>> {
        let seat: &Seat<P> = tenancy::seat()?;
        let mut yielded_to: Option<State> = None;
        loop {
            announce::<P, false>(&seat.entering, self.name());
            // Acquire pairs with the Release in `end_round`.
            let state: State = State(self.state.load(Acquire));
            if !state.prefers(seat.address()) {
                break;
            }
            // A later round has found us interested, and waits. So the sides take turns.
            if state.round() == 0 || yielded_to.is_some_and(|earlier| earlier != state) {
                match self.credit.load(Relaxed) {
                    HELD => break,
                    // Credit that is about to reach `HELD` has long been ample.
                    credit => return Some(self.raise_flag(seat, (credit + 1).min(HELD / 2))),
                }
            }
            let Some(deadline) = patience else { break };
            let yield_to_round =
                || announce::<P, false>(&seat.entering, self.name() | state.round());
            seat.publish(|| true, yield_to_round);
            yielded_to = Some(state);
            if !seat.await_state(&self.state, deadline, |now| now != state.0) {
                break;
            }
        }
        self.withdraw(seat);
        None
    }

    /// Whoever waits for `entering` would next wait for the flag, so the wake-up can come with that.
    #[inline(always)]
    pub(crate) fn raise_flag(&self, seat: &'static Seat<P>, credit: u32) -> Token<P> {
        self.credit.store(HELD, Relaxed);
        // Release pairs with the Acquire in `wait_for`.
        seat.entering.store(EMPTY, Release);
        Token::preferred(seat, credit)
    }

    /// The store is the last access to the lock.
    #[inline(always)]
    pub(crate) fn lower_flag(&self, seat: &Seat<P>, credit: u32) {
        // Release pairs with the Acquire in `wait_for`.
        let lower = || self.credit.store(credit, Release);
        seat.publish(|| self.peek().round() != 0, lower);
    }

    #[cold]
    #[inline(never)]
    fn withdraw(&self, seat: &Seat<P>) {
        seat.leave_slot(&seat.entering, || true);
    }

    /// Keeps the tenant of `seat`, which the lock prefers, out. The caller holds the general lock.
    /// Returns with a round open, and says whether that tenant can ever come back; or else `None`.
    pub(crate) fn exclude(&self, seat: &Seat<P>, patience: Patience<P>) -> Option<bool> {
        if patience.is_none() && self.credit.load(Relaxed) == HELD {
            return None;
        }
        // The last holder ends its round after it has released the general lock.
        let is_over = |state: usize| State(state).round() == 0;
        if !is_over(self.peek().0) && !seat.await_state(&self.state, patience?, is_over) {
            return None;
        }
        let round: usize = round_after(seat.entering.load(Relaxed));
        // Acquire pairs with the Release in `end_round`, whose caller is then done with the lock's
        // memory, and in `give_up_preference`. Being an exchange, it carries those Releases on.
        let state: State = State(self.state.fetch_or(round, Acquire));
        let is_present: bool = !state.has_resigned() && seat.has_tenant();
        if is_present && !tenancy::is_preferred_in::<P>(state) {
            // Pairs with the light fences in `announce`.
            seat.require_reached(P::heavy_fence());
        }
        let is_out = |shown: usize| lets_in(shown, self.name(), round);
        let is_excluded: bool = seat.wait_for(&seat.entering, patience, is_out)
            && seat.wait_for(&self.credit, patience, |credit| credit != HELD);
        if !is_excluded {
            Self::end_round(&self.state);
        }
        is_excluded.then_some(is_present)
    }

    /// The exchange is the last access to the lock.
    #[cold]
    #[inline(never)]
    pub(crate) fn end_round(state: &Atomic<usize, P>) {
        // Release pairs with the Acquires in `enter_at_once`, `enter_preferred` and `exclude`.
        if let Some(seat) = State(state.fetch_and(NO_ROUND, Release)).seat() {
            // SAFETY: it is a seat's address, which was stored under the general lock.
            unsafe { Seat::<P>::at(seat) }.announce_state();
        }
    }
}

impl<G: RawLock, P: Platform, M> Drop for AsymmetricLock<G, P, M> {
    #[inline]
    fn drop(&mut self) {
        if let Some(seat) = State(self.state.load(Relaxed)).seat() {
            // SAFETY: it is a seat's address, and every use of the lock happened before.
            unsafe { Seat::<P>::at(seat) }.lose_lock();
        }
    }
}
