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
//! changed: a barging thread draws a batch, and counts its own overtakes in its own memory. Once the
//! batches are used up the lock is *claimed*, and only the head may take it.

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::nodes::table;
use raw_lock::thread::{batch_ticket, set_batch_ticket};
use raw_lock::waiting::policy::{BACKOFF, BRIEFLY, HEAD_BACKOFFS, OVERDUE, PATIENCE, SPIN, TRIES};
use raw_lock::waiting::{Deadline, expired, sleepers, spin, within};
use raw_lock::{Atomic, Platform, Wait};

use crate::order::MOST_BATCHES;
use crate::request::Request;
use crate::word::CLEAR;
use crate::{Order, QSpinLock, tail};

/// In `pending`. The head drops only its own claim, and so never that of a fair unlock.
const CLAIMED_FOR_A_SPIN: u8 = MOST_BATCHES;
const CLAIMED: u8 = MOST_BATCHES + 1;

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    /// Tries for the lock without a place in the queue. Returns `false` if it is time to take one.
    pub(crate) fn barge(&self, lock: &impl Request<P>, deadline: Deadline<P>) -> bool {
        let fits = |word| lock.fits(word);
        if !W::SLEEPS {
            return lock.word().poll(Relaxed, BRIEFLY, fits).is_ok() && lock.attempt();
        }
        for race in 0..TRIES {
            P::pause(BACKOFF << race);
            if expired::<P>(deadline) || !spin::backing_off(lock.word(), fits) {
                break;
            }
            if lock.attempt() {
                return true;
            }
            let awaits_head = || self.is_reserved() && lock.is_free();
            if awaits_head() {
                // The head may need our processor. If we queued for that, the queue would never drain.
                sleepers::sleep::<P>(lock.address(), deadline, || !awaits_head());
            } else if self.has_queue() {
                // We lost a race, so enough threads are running without us.
                break;
            }
        }
        false
    }

    /// Sleeps in the queue, and takes the lock as its head. Returns `false` at the deadline.
    pub(crate) fn queue_and_claim(&self, lock: &impl Request<P>, deadline: Deadline<P>) -> bool {
        let acquired: bool = self.queue(lock.address(), deadline, || {
            let acquired: bool = self.take_as_head(lock, deadline);
            if self.pending.load(Relaxed) != CLEAR {
                self.pending.swap(CLEAR, Relaxed);
            }
            acquired
        });
        if !acquired && lock.is_free() {
            // Others may be asleep until the release that was to follow our claim.
            sleepers::wake::<P>(lock.address());
        }
        acquired
    }

    /// A claimed lock idles while its head wakes. So until the head is out of patience it claims only
    /// while it spins.
    fn take_as_head(&self, lock: &impl Request<P>, deadline: Deadline<P>) -> bool {
        if !W::SLEEPS {
            self.claim();
            return lock.take_when_free(deadline);
        }
        let patience: Deadline<P> = within::<P>(PATIENCE, deadline);
        self.back_off_while_overtaken();
        while !lock.take_if_free() {
            let drawn: u8 = self.pending.swap(CLAIMED_FOR_A_SPIN, Relaxed);
            // Readers may never all leave unless the claim lasts.
            if expired::<P>(patience) || lock.has_readers() {
                return lock.take_when_free(deadline);
            }
            // Whoever wins now began before the claim, or gives the lock straight back.
            while spin::until(lock.word(), |word| lock.fits(word)) {
                if lock.take_if_free() {
                    return true;
                }
            }
            let _ = (self.pending).compare_exchange(CLAIMED_FOR_A_SPIN, drawn, Relaxed, Relaxed);
            sleepers::sleep::<P>(lock.address(), deadline, || !lock.is_exclusive());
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
        let first: u64 = (self.address() as u64).wrapping_mul(O::BATCH.into());
        let next: u64 = batch_ticket::<P>().wrapping_add(1);
        let has_ticket: bool = drawn != CLEAR && next.wrapping_sub(first) < O::BATCH.into();
        let passes: bool = has_ticket || self.draw_batch(drawn);
        if passes {
            set_batch_ticket::<P>(if has_ticket { next } else { first });
        }
        passes
    }

    /// Fails if the head is overdue, or another thread has just changed the count.
    #[cold]
    #[inline(never)]
    fn draw_batch(&self, drawn: u8) -> bool {
        // A head that gets no processor cannot claim for itself, so those who pass it keep the time.
        if W::SLEEPS && drawn == CLEAR {
            restart_clock::<P>(self.tail.load(Relaxed));
        } else if W::SLEEPS && is_overdue::<P>(self.tail.load(Relaxed)) {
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

    /// Whether the lock was claimed, and the head has had its turn within a spin.
    pub(crate) fn outlast_claim(&self) -> bool {
        self.is_reserved() && spin::backing_off(&self.pending, |drawn| drawn < O::BATCHES)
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

/// The queue's clock, for which the lock has no room. It is in the last node, and is only a hint.
fn clock<P: Platform>(code: u16) -> Option<&'static Atomic<usize, P>> {
    tail::position_of(code).and_then(table::clock_at)
}

/// Notes that the queue which ends in `code` has a new waiter or a new head.
pub(crate) fn restart_clock<P: Platform>(code: u16) {
    if let Some((clock, now)) = clock::<P>(code).zip(P::nanos()) {
        clock.store(now, Relaxed);
    }
}

/// Whether that queue has since stood still for [`OVERDUE`].
fn is_overdue<P: Platform>(code: u16) -> bool {
    clock::<P>(code)
        .zip(P::nanos())
        .is_some_and(|(clock, now)| {
            now.wrapping_sub(clock.load(Relaxed)) as u128 > OVERDUE.as_nanos()
        })
}
