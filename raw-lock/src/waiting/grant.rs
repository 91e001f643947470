//! A one-shot signal from one thread to one waiter.
//!
//! ```text
//! arm ──► WAITING ──► (ON_EVENT_COUNT) ──► SLEEPING ◄──► DOZING      (by the waiter, or a nudge)
//!            └───────────────┴────────────────┴────────────┴──► GRANTED or ABANDONED
//! ```

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use core::time::Duration;

use super::deadline::{Deadline, expired};
use super::policy::{BRIEFLY, UNWATCHED};
use super::{convoy, spin};
use crate::seam::state::Grant;
use crate::seam::{Atomic, Pace, Platform, Wait};

const GRANTED: u32 = 0;
const ABANDONED: u32 = 1;
const WAITING: u32 = 2;
const SLEEPING: u32 = 3;
/// Asleep on an event count that the giver knows.
const ON_EVENT_COUNT: u32 = 4;
/// Asleep until the grant or a nudge.
const DOZING: u32 = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Granted,
    /// The giver has left without doing what the waiter waits for.
    Abandoned,
}

#[inline(always)]
fn outcome(state: u32) -> Option<Outcome> {
    match state {
        GRANTED => Some(Outcome::Granted),
        ABANDONED => Some(Outcome::Abandoned),
        _ => None,
    }
}

#[inline(always)]
fn is_settled(state: u32) -> bool {
    outcome(state).is_some()
}

impl<P: Platform> Grant<P> {
    /// Whatever publishes the grant afterwards orders this store.
    #[inline(always)]
    #[track_caller]
    pub fn arm(&self) {
        self.0.store(WAITING, Relaxed);
    }

    #[inline(always)]
    pub fn check(&self) -> Option<Outcome> {
        // Acquire pairs with the Release in `settle`.
        outcome(self.0.load(Acquire))
    }

    /// A look that orders nothing, for snapshots.
    #[inline(always)]
    pub fn peek(&self) -> Option<Outcome> {
        outcome(self.0.load(Relaxed))
    }

    #[inline(always)]
    pub fn poll(&self, pace: Pace) -> Option<Outcome> {
        // Acquire pairs with the Release in `settle`.
        self.0
            .poll(Acquire, pace, is_settled)
            .ok()
            .and_then(outcome)
    }

    /// Spins for as long as a hand-off or two take.
    #[inline(always)]
    pub fn spin_briefly<W: Wait>(&self) -> Option<Outcome> {
        self.poll(W::PACE.until(BRIEFLY.limit()))
    }

    /// Waits in the FIFO queue of `lock`, whose tail `tail` reads. Returns `None` at the deadline,
    /// which only a sleeping `W` heeds.
    #[inline]
    pub fn wait<W: Wait>(
        &self,
        lock: usize,
        tail: impl Fn() -> usize,
        deadline: Deadline<P>,
    ) -> Option<Outcome> {
        if !W::SLEEPS {
            return self.poll(W::PACE);
        }
        (self.spin_in_queue(tail, UNWATCHED, deadline))
            .or_else(|| convoy::asleep::<P, _>(lock, || self.sleep(deadline)))
    }

    /// Spins while a FIFO queue moves. See [`spin::in_queue`].
    #[inline]
    pub fn spin_in_queue(
        &self,
        tail: impl Fn() -> usize,
        unwatched: Duration,
        deadline: Deadline<P>,
    ) -> Option<Outcome> {
        spin::in_queue::<P, _>(tail, unwatched, deadline, |pace| self.poll(pace))
    }

    /// Waits without spinning first. The giver must use a sleeping strategy.
    #[cold]
    pub fn sleep(&self, deadline: Deadline<P>) -> Option<Outcome> {
        let mut state: u32 = WAITING;
        loop {
            // The failure's Acquire pairs with the Release in `settle`.
            match self.0.compare_exchange(state, SLEEPING, Relaxed, Acquire) {
                Err(state) if is_settled(state) => return outcome(state),
                Err(ON_EVENT_COUNT) => state = ON_EVENT_COUNT,
                _ if expired::<P>(deadline) => return None,
                _ => self.0.sleep(SLEEPING, deadline),
            }
        }
    }

    /// Tells the giver that the waiter will sleep on an event count, until a look after reading that
    /// finds the grant. Returns `false` if it is too late.
    pub fn sleep_elsewhere(&self) -> bool {
        (self
            .0
            .compare_exchange(WAITING, ON_EVENT_COUNT, Relaxed, Relaxed))
        .is_ok()
    }

    /// Sleeps until the grant, unless `is_ready`. A [`nudge`](Self::nudge) follows whatever makes it ready.
    /// It may return early.
    pub(crate) fn doze(&self, is_ready: impl FnOnce() -> bool) {
        let state: u32 = self.0.load(Relaxed);
        if !is_settled(state) && (self.0.compare_exchange(state, DOZING, Relaxed, Relaxed)).is_ok()
        {
            // Pairs with the fence in `nudge`: we find it ready, or that thread finds us dozing.
            P::fence(SeqCst);
            if !is_ready() {
                self.0.sleep(DOZING, None);
            }
        }
    }

    /// Ends a [`doze`](Self::doze), and does nothing to any other wait.
    pub(crate) fn nudge(&self) {
        // Pairs with the fence in `doze`.
        P::fence(SeqCst);
        if (self.0.compare_exchange(DOZING, SLEEPING, Relaxed, Relaxed)).is_ok() {
            P::wake(self.0.address());
        }
    }

    /// Whether the waiter has stopped spinning. It is only a hint.
    #[inline]
    pub fn is_asleep(&self) -> bool {
        self.0.load(Relaxed) >= SLEEPING
    }

    /// # Safety
    ///
    /// `this` is valid on entry. The waiter may free it as soon as it is written.
    #[inline(always)]
    pub unsafe fn give<W: Wait>(this: *const Self) -> Wake {
        // SAFETY: the caller's promise.
        unsafe { Self::settle::<W>(this, GRANTED) }
    }

    /// # Safety
    ///
    /// As for [`give`](Self::give).
    pub unsafe fn abandon<W: Wait>(this: *const Self) -> Wake {
        // SAFETY: the caller's promise.
        unsafe { Self::settle::<W>(this, ABANDONED) }
    }

    #[inline(always)]
    unsafe fn settle<W: Wait>(this: *const Self, state: u32) -> Wake {
        // SAFETY: valid until the write below, which is the last access.
        let word: &Atomic<u32, P> = unsafe { &(*this).0 };
        // Each Release pairs with the Acquires in `check`, `poll` and `sleep`.
        if !W::SLEEPS {
            word.store(state, Release);
            return Wake::None;
        }
        match word.swap(state, Release) {
            SLEEPING | DOZING => Wake::At(this.addr()),
            ON_EVENT_COUNT => Wake::EventCount,
            _ => Wake::None,
        }
    }
}

/// The wake-up that the giver of a grant owes.
#[must_use]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wake {
    None,
    /// A bare address, since the memory there may be gone.
    At(usize),
    /// Only for a waiter that calls [`Grant::sleep_elsewhere`].
    EventCount,
}

impl Wake {
    /// For a waiter that sleeps on its grant.
    #[inline(always)]
    pub fn send<P: Platform>(self) {
        if let Self::At(address) = self {
            core::hint::cold_path();
            P::wake(address);
        }
    }

    /// Sends it as the last step in unlocking the FIFO lock `lock`.
    #[inline(always)]
    pub fn end_turn<W: Wait, P: Platform>(self, lock: usize) {
        if W::SLEEPS {
            self.send::<P>();
            convoy::end_turn::<P>(lock, self != Self::None);
        }
    }
}
