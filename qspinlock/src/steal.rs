//! The slow path of a stealing lock, and so of the default mutex: newcomers barge, one waiter is
//! kept awake, and the barging stops when a waiter has waited too long.
//!
//! ```text
//! held ──► spin ──► queue, asleep ──► head: back off ──► claim and spin ──► sleep
//!                                                              ▲              │
//!                                                              └──────────────┘
//!                                                   it drops the claim, until its patience ends
//! ```
//!
//! There is no pending waiter. The `pending` byte counts *batches* of overtakes since the head last
//! changed: a barging thread draws a batch, and counts it down in its own memory. Once the batches
//! are used up the lock is *claimed*, and only the head may take it.

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::thread::{WideScratch, lock_words};
use raw_lock::waiting::policy::{BACKOFF, BRIEFLY, HEAD_BACKOFFS, PATIENCE, SPIN, TRIES};
use raw_lock::waiting::{Deadline, expired, sleepers, spin, within};
use raw_lock::{Platform, Wait};

use crate::word::{CLEAR, is_clear};
use crate::{Order, QSpinLock, tail};

/// In `pending`. The head drops only its own claim, and so never that of a fair unlock.
pub(crate) const CLAIMED_FOR_A_SPIN: u8 = CLAIMED - 1;
const CLAIMED: u8 = u8::MAX;

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    /// Returns `false` at the deadline.
    pub(crate) fn acquire_stealing(&self, deadline: Deadline<P>) -> bool {
        let as_head = || {
            let acquired: bool = self.take_as_head(deadline);
            if self.pending.load(Relaxed) != CLEAR {
                self.pending.swap(CLEAR, Relaxed);
            }
            acquired
        };
        let acquired: bool = self.barge(deadline) || self.queue(deadline, as_head);
        if !acquired && !self.is_held() {
            // Others may be asleep until the release that was to follow our claim.
            sleepers::wake::<P>(self.address());
        }
        acquired
    }

    /// Tries for the lock without a place in the queue. Returns `false` if it is time to take one.
    fn barge(&self, deadline: Deadline<P>) -> bool {
        if !W::SLEEPS {
            return self.locked.poll(Relaxed, BRIEFLY, is_clear).is_ok() && self.attempt();
        }
        for race in 0..TRIES {
            P::pause(BACKOFF << race);
            if expired::<P>(deadline) || !spin::backing_off(&self.locked, is_clear) {
                break;
            }
            if self.attempt() {
                return true;
            }
            let awaits_head = || self.is_reserved() && !self.is_held();
            if awaits_head() {
                // The head may need our processor. If we queued for that, the queue would never drain.
                sleepers::sleep::<P>(self.address(), deadline, || !awaits_head());
            } else if self.has_queue() {
                // We lost a race, so enough threads are running without us.
                break;
            }
        }
        false
    }

    /// A claimed lock idles while its head wakes. So until the head is out of patience it claims only
    /// while it spins.
    fn take_as_head(&self, deadline: Deadline<P>) -> bool {
        if !W::SLEEPS {
            self.claim();
            return self.take_when_free(deadline);
        }
        let patience: Deadline<P> = within::<P>(PATIENCE, deadline);
        self.back_off_while_overtaken();
        while self.is_held() || !self.take() {
            let drawn: u8 = self.pending.swap(CLAIMED_FOR_A_SPIN, Relaxed);
            if expired::<P>(patience) {
                return self.take_when_free(deadline);
            }
            // Whoever wins now began before the claim, or gives the lock straight back.
            while spin::until(&self.locked, is_clear) {
                if self.take() {
                    return true;
                }
            }
            let _ = self
                .pending
                .compare_exchange(CLAIMED_FOR_A_SPIN, drawn, Relaxed, Relaxed);
            sleepers::sleep::<P>(self.address(), deadline, || !self.is_held());
        }
        true
    }

    /// A busy lock is fastest while it stays on one processor, and each new holder must wake a head.
    fn back_off_while_overtaken(&self) {
        let mut seen: u8 = CLEAR;
        for _ in 0..HEAD_BACKOFFS {
            let drawn: u8 = self.pending.load(Relaxed);
            if drawn == seen || drawn >= O::BATCHES {
                return;
            }
            seen = drawn;
            spin::idle::<P>(SPIN);
        }
    }

    /// Counts an overtake, unless the lock is claimed.
    #[inline]
    pub(crate) fn overtake(&self) -> bool {
        let drawn: u8 = self.pending.load(Relaxed);
        if drawn >= O::BATCHES {
            return false;
        }
        // Each lock has its own range of `BATCH` tickets, so one word names both lock and count.
        let ticket: &WideScratch = &lock_words::<P>().qspinlock;
        let first: u64 = (self.address() as u64).wrapping_mul(O::BATCH.into());
        let next: u64 = ticket.get().wrapping_add(1);
        let has_ticket: bool = drawn != CLEAR && next.wrapping_sub(first) < O::BATCH.into();
        let passes: bool = has_ticket || self.draw_batch(drawn);
        if passes {
            ticket.set(if has_ticket { next } else { first });
        }
        passes
    }

    /// Fails if the head is overdue, or another thread has just changed the count.
    #[cold]
    #[inline(never)]
    fn draw_batch(&self, drawn: u8) -> bool {
        // A head that gets no processor cannot claim for itself, so those who pass it keep the time.
        if W::SLEEPS && drawn == CLEAR {
            tail::restart_clock::<P>(self.tail.load(Relaxed));
        } else if W::SLEEPS && tail::is_overdue::<P>(self.tail.load(Relaxed)) {
            self.claim();
            return false;
        }
        (self
            .pending
            .compare_exchange(drawn, drawn + 1, Relaxed, Relaxed))
        .is_ok()
    }

    /// Whether only the head may take the lock.
    #[inline]
    pub(crate) fn is_claimed(&self) -> bool {
        self.pending.load(Relaxed) >= O::BATCHES
    }

    /// Gives the next turn to the queue, if there is one.
    #[inline]
    pub(crate) fn reserve(&self) {
        if O::STEALS && self.has_queue() {
            self.claim();
        }
    }

    fn claim(&self) {
        self.pending.swap(CLAIMED, Relaxed);
    }
}
