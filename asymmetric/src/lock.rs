//! Peterson's algorithm between one preferred thread and whoever holds the general lock.
//!
//! ```text
//! preferred thread                      any other, holding the general lock
//!   fast_interested = yes                 slow_interested = round
//!   light fence ◄─────── pairs ───────►   handshake
//!   if slow_interested:                   wait until fast_interested is clear,
//!     yield to that round, wait it out      or yields to this round
//! ```
//!
//! The textbook's `turn` is written by both sides on every entry. Without a real fence that is
//! wrong: the preferred thread's write can leave its store buffer after it has entered, and tell
//! the other side to enter too. Here it yields only to a round that it has seen, in its own flag.

use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use raw_lock::abort::abort;
use raw_lock::waiting::{Patience, require_clock, sleepers};
use raw_lock::{Atomic, Park, Platform, RawLock};

use crate::policy::Ledger;
use crate::seat::{Seat, Seats, flag, light_fence};
use crate::{Adaptive, Policy};

/// The raw asymmetric lock, with general lock `G` and policy `M`, on platform `P`.
#[repr(C)]
pub struct AsymmetricLock<G: RawLock, P: Platform, M = Adaptive> {
    /// The preferred thread's seat, or null. Written only by a holder of both locks.
    pub(crate) preferred: Atomic<*mut Seat<P>, P>,
    /// Counts up, and is odd while the general lock's holder is interested: its *round*.
    pub(crate) slow_interested: Atomic<usize, P>,
    pub(crate) seats: Seats<P>,
    pub(crate) ledger: Ledger<P>,
    pub(crate) general: G,
    /// Kept here so that the preferred thread's guard need not have room for it.
    pub(crate) general_token: UnsafeCell<MaybeUninit<G::Guard>>,
    policy: PhantomData<fn() -> M>,
}

// SAFETY: `general_token` is used only by the thread that put it there, or else leaked.
unsafe impl<G: RawLock + Send, P: Platform, M> Send for AsymmetricLock<G, P, M> {}
// SAFETY: as above, and only while that thread holds the general lock.
unsafe impl<G: RawLock + Sync, P: Platform, M> Sync for AsymmetricLock<G, P, M> {}

/// Proof that an [`AsymmetricLock`] is held. It stays on its thread.
pub struct Token<P: 'static> {
    /// `None` if the unlock runs out of line.
    pub(crate) prepared_seat: Option<NonNull<Seat<P>>>,
    /// The flag's value before this acquisition, or `THROUGH_GENERAL`.
    pub(crate) idle: usize,
}

impl<P> Token<P> {
    pub(crate) const THROUGH_GENERAL: Self = Self {
        prepared_seat: None,
        idle: THROUGH_GENERAL,
    };
}

/// Not an idle value.
pub(crate) const THROUGH_GENERAL: usize = usize::MAX;

// SAFETY: a shared token allows nothing.
unsafe impl<P> Sync for Token<P> {}

#[inline(always)]
pub(crate) fn is_round(slow_interested: usize) -> bool {
    slow_interested % 2 == 1
}

/// The word's value once `done` accepts it, unless patience runs out.
#[track_caller]
fn await_word<P: Platform>(
    word: &Atomic<usize, P>,
    order: Ordering,
    patience: Patience<P>,
    done: impl Fn(usize) -> bool,
) -> Option<usize> {
    match patience {
        None => Some(word.load(order)).filter(|&value| done(value)),
        Some(deadline) => sleepers::wait_until(word, order, deadline, done),
    }
}

impl<G: RawLock, P: Platform, M: Policy> AsymmetricLock<G, P, M> {
    /// An unlocked lock that prefers no thread yet.
    pub const fn new() -> Self {
        const { require_clock::<Park, P>() };
        Self {
            preferred: Atomic::new(null_mut()),
            slow_interested: Atomic::new(0),
            seats: Seats::new(),
            ledger: Ledger::new(),
            general: G::INIT,
            general_token: UnsafeCell::new(MaybeUninit::uninit()),
            policy: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn preferred_seat(&self) -> Option<&Seat<P>> {
        // Acquire pairs with the Release in `prefer_me`, which publishes the seat.
        // SAFETY: seats live as long as the lock.
        unsafe { self.preferred.load(Acquire).as_ref() }
    }

    /// Returns `None` if the caller is not preferred, holds the lock already, or is out of patience.
    #[inline(always)]
    pub(crate) fn enter_fast<const PREPARED: bool>(
        &self,
        patience: impl FnOnce() -> Patience<P>,
    ) -> Option<Token<P>> {
        self.enter_at::<PREPARED>(self.preferred_seat()?, patience)
    }

    /// [`enter_fast`](Self::enter_fast), given the preferred seat.
    #[inline(always)]
    pub(crate) fn enter_at<const PREPARED: bool>(
        &self,
        seat: &Seat<P>,
        patience: impl FnOnce() -> Patience<P>,
    ) -> Option<Token<P>> {
        if !(if PREPARED {
            seat.is_mine_and_prepared()
        } else {
            seat.is_mine()
        }) {
            return None;
        }
        let idle: usize = seat.fast_interested.load(Relaxed);
        if !flag::is_idle(idle) {
            return None;
        }
        seat.fast_interested.store(flag::interested(idle), Relaxed);
        // Pairs with the heavy fence in `shake_hands`: it sees our flag, or we see its round.
        light_fence::<P, PREPARED>();
        // Acquire pairs with the Release in `end_round`.
        let slow: usize = self.slow_interested.load(Acquire);
        let entered: bool = (!is_round(slow) && self.prefers(seat))
            || self.yield_or_withdraw(seat, idle, slow, patience());
        entered.then_some(Token {
            prepared_seat: PREPARED.then_some(seat.into()),
            idle,
        })
    }

    #[cold]
    #[inline(never)]
    fn yield_or_withdraw(
        &self,
        seat: &Seat<P>,
        idle: usize,
        slow: usize,
        patience: Patience<P>,
    ) -> bool {
        // SAFETY: the seat outlives this call, as the lock does.
        let lower_flag = |value: usize| unsafe { Seat::lower_flag(seat.into(), value) };
        if let Some(deadline) = patience
            && is_round(slow)
        {
            seat.count_while_yielding.store(idle, Relaxed);
            lower_flag(flag::yielding_to(slow));
            // The next round finds us yielding to another and waits, so the sides take turns.
            // Acquire pairs with the Release in `end_round`, or the next round's in `enter_slow`.
            let is_over = |now: usize| now != slow;
            if sleepers::wait_until(&self.slow_interested, Acquire, deadline, is_over).is_some()
                && self.prefers(seat)
            {
                seat.fast_interested.store(flag::interested(idle), Relaxed);
                return true;
            }
        }
        lower_flag(idle);
        false
    }

    /// Up to date for a thread that has acquired the end of the round in which it changed.
    #[inline(always)]
    fn prefers(&self, seat: &Seat<P>) -> bool {
        core::ptr::eq(self.preferred.load(Relaxed), seat)
    }

    /// Excludes the preferred thread, for a caller that holds the general lock. Returns the flag's
    /// last idle value with a round open, or `None` with none.
    pub(crate) fn enter_slow(&self, seat: &Seat<P>, patience: Patience<P>) -> Option<usize> {
        if patience.is_none() && !flag::is_idle(seat.fast_interested.load(Relaxed)) {
            return None;
        }
        // The last holder ends its round after it has released the general lock.
        // Acquire pairs with the Release in `end_round`: that holder is done with the lock's memory.
        let is_over = |slow: usize| !is_round(slow);
        let round: usize =
            await_word(&self.slow_interested, Acquire, patience, is_over)?.wrapping_add(1);
        // Release pairs with the Acquire in `yield_or_withdraw`, which may miss the last round's end.
        self.slow_interested.store(round, Release);
        // No thread can be entering if the seat is ours or vacant.
        if !seat.is_mine() && !seat.is_vacant() && !seat.shake_hands() {
            abort(
                "asymmetric: membarrier stopped working after this process registered for it, so \
                 the preferred thread cannot be excluded. Allow it, or filter it before first use.",
            );
        }
        let lets_us_in = |fast: usize| flag::is_idle(fast) || fast == flag::yielding_to(round);
        // Acquire pairs with the Release in `lower_flag`.
        let fast: Option<usize> = await_word(&seat.fast_interested, Acquire, patience, lets_us_in);
        match fast {
            Some(fast) if flag::is_idle(fast) => Some(fast),
            Some(_) => Some(seat.count_while_yielding.load(Relaxed)),
            None => {
                Self::end_round(&self.slow_interested, round);
                None
            }
        }
    }

    /// The store is the last access to the lock.
    #[cold]
    #[inline(never)]
    pub(crate) fn end_round(slow_interested: &Atomic<usize, P>, round: usize) {
        // Release pairs with the Acquires in `enter_at`, `yield_or_withdraw` and `enter_slow`.
        sleepers::publish::<Park, _, _>(slow_interested, round.wrapping_add(1), Release)
            .wake::<P>();
    }
}

impl<G: RawLock, P: Platform, M: Policy> Default for AsymmetricLock<G, P, M> {
    fn default() -> Self {
        Self::new()
    }
}
