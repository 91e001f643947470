//! A one-shot signal from one thread to one waiter.
//!
//! ```text
//! arm ──► WAITING ──► (GATHERED) ──► SLEEPING      (by the waiter)
//!            └────────────┴─────────────┴──► GRANTED or ABANDONED
//! ```

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::deadline::{Deadline, expired};
use super::policy::{BRIEFLY, UNWATCHED};
use super::{convoy, sleepers, spin, turn};
use crate::seam::state::Grant;
use crate::seam::{Atomic, Pace, Platform, Wait};

const GRANTED: u32 = 0;
const ABANDONED: u32 = 1;
const WAITING: u32 = 2;
const SLEEPING: u32 = 3;
/// Asleep on a word that it shares with others.
const GATHERED: u32 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Granted,
    /// CLH only: the node's thread has left the queue.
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
    pub(crate) fn poll(&self, pace: Pace) -> Option<Outcome> {
        // Acquire pairs with the Release in `settle` or `give_among`.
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
        spin::in_queue::<P, _>(tail, UNWATCHED, deadline, |pace| self.poll(pace))
            .or_else(|| convoy::asleep::<P, _>(lock, || self.sleep(deadline)))
    }

    /// Waits without spinning first. The giver must use a sleeping strategy.
    #[cold]
    pub fn sleep(&self, deadline: Deadline<P>) -> Option<Outcome> {
        let mut state: u32 = WAITING;
        loop {
            // The failure's Acquire pairs with the Release in `settle` or `give_among`.
            match self.0.compare_exchange(state, SLEEPING, Relaxed, Acquire) {
                Err(state) if is_settled(state) => return outcome(state),
                Err(GATHERED) => state = GATHERED,
                _ if expired::<P>(deadline) => return None,
                _ => self.0.sleep(SLEEPING, deadline),
            }
        }
    }

    /// Moves the wait to a word that is shared with others. The giver must change that word before
    /// the grant, and pass it to [`give_among`](Self::give_among). Returns `false` if it is too late.
    pub(crate) fn gather(&self) -> bool {
        (self.0.compare_exchange(WAITING, GATHERED, Relaxed, Relaxed)).is_ok()
    }

    /// Gives the grant. Returns the address at which its waiter sleeps, if it does: its own, or
    /// `shared`.
    ///
    /// # Safety
    ///
    /// As for [`give`](Self::give).
    pub(crate) unsafe fn give_among(this: *const Self, shared: usize) -> Option<usize> {
        // Release pairs with the Acquires in `poll` and `sleep`.
        // SAFETY: valid until this write, which is the last access.
        match unsafe { &(*this).0 }.swap(GRANTED, Release) {
            SLEEPING => Some(this.addr()),
            GATHERED => Some(shared),
            _ => None,
        }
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
        } else if word.swap(state, Release) == SLEEPING {
            return Wake(this.addr());
        }
        Wake::NONE
    }
}

/// A wake-up that is owed, if any: a bare address, since the memory there may be gone.
#[must_use]
pub struct Wake(usize);

impl Wake {
    pub const NONE: Self = Self(0);

    /// Whether there is a sleeper.
    #[inline(always)]
    fn is_owed(&self) -> bool {
        self.0 != 0
    }

    #[inline(always)]
    pub fn send<P: Platform>(self) {
        if self.is_owed() {
            core::hint::cold_path();
            P::wake(self.0);
        }
    }

    /// Leaves it to the next release of `lock`, which the caller holds. That keeps a system call
    /// out of the critical section.
    #[inline(always)]
    pub fn send_at_release<P: Platform>(self, lock: usize) {
        if self.is_owed() {
            sleepers::wake_at_release::<P>(lock, self.0);
        }
    }

    /// Sends it as the last step in unlocking the FIFO lock `lock`.
    #[inline(always)]
    pub fn end_turn<W: Wait, P: Platform>(self, lock: usize) {
        if W::SLEEPS && self.is_owed() {
            convoy::note_wake::<P>(lock);
            self.send::<P>();
        }
        if W::SLEEPS {
            turn::end::<P>();
            sleepers::wake::<P>(lock);
        }
    }
}
