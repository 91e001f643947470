//! A one-shot signal from one thread to one waiter.
//!
//! ```text
//! arm ──► WAITING ──► SLEEPING      (by the waiter)
//!            └───────────┴──► GRANTED or ABANDONED
//! ```

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::aside;
use super::deadline::{BRIEFLY, Deadline, expired};
use crate::seam::state::Grant;
use crate::seam::{Atomic, Limit, Platform, Wait};

const GRANTED: u32 = 0;
const ABANDONED: u32 = 1;
const WAITING: u32 = 2;
const SLEEPING: u32 = 3;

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

    /// Spins for as long as a hand-off or two take.
    #[inline(always)]
    pub fn glance<W: Wait>(&self) -> Option<Outcome> {
        const READS: Limit = Limit::Reads(32);
        // Acquire pairs with the Release in `settle`.
        self.0
            .poll(Acquire, W::PACE.until(READS), is_settled)
            .ok()
            .and_then(outcome)
    }

    /// Returns `None` at the deadline, which only a sleeping `W` heeds.
    #[inline]
    pub fn wait<W: Wait>(&self, deadline: Deadline<P>) -> Option<Outcome> {
        // Acquire pairs with the Release in `settle`.
        match self.0.poll(
            Acquire,
            if W::SLEEPS { BRIEFLY } else { W::PACE },
            is_settled,
        ) {
            Ok(state) => outcome(state),
            Err(_) => self.sleep(deadline),
        }
    }

    /// Waits without spinning first. The giver must use a sleeping strategy.
    #[cold]
    pub fn sleep(&self, deadline: Deadline<P>) -> Option<Outcome> {
        loop {
            // The failure's Acquire pairs with the Release in `settle`.
            match self.0.compare_exchange(WAITING, SLEEPING, Relaxed, Acquire) {
                Err(state) if is_settled(state) => return outcome(state),
                _ if expired::<P>(deadline) => return None,
                _ => self.0.sleep(SLEEPING, deadline),
            }
            aside::note_woken::<P>();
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
        // Each Release pairs with the Acquires in `check`, `glance`, `wait` and `sleep`.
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

    /// Returns whether there was a sleeper.
    #[inline(always)]
    pub fn send<P: Platform>(self) -> bool {
        if self.0 != 0 {
            core::hint::cold_path();
            P::wake(self.0);
        }
        self.0 != 0
    }
}
