//! Passing the queue, within a bound.
//!
//! A stealing lock has no pending waiter. Its `pending` byte counts *batches* of overtakes since
//! the head last changed: a thief draws a batch and spends it in its own memory. When the batches
//! run out, or the head claims the rest, thieves must queue.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use raw_lock::internal::{Deadline, Hints, expired, sleepers};
use raw_lock::{Limit, Moment, Pace, Platform, Wait};

use crate::lock::CLEAR;
use crate::{Order, QSpinLock};

/// How long the head lets thieves pass before it claims the lock.
const PATIENCE: Duration = Duration::from_micros(50);

const OUTSIDE: Pace = Pace::pausing(8, 32).until(Limit::Reads(4));
const AS_HEAD: Pace = Pace::pausing(16, 32).until(Limit::Reads(6));

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    /// Takes the lock ahead of the queue, if it is free and not claimed.
    #[inline]
    pub(crate) fn overtake(&self) -> bool {
        let drawn: u8 = self.pending.load(Relaxed);
        if drawn >= O::BATCHES || !self.take() {
            return false;
        }
        let hints: &Hints = Hints::of_this_thread::<P>();
        match hints.overtakes_left.get().checked_sub(1) {
            Some(left) if hints.overtaking.get() == self.address() => {
                hints.overtakes_left.set(left)
            }
            _ => self.draw_batch(hints),
        }
        true
    }

    /// Under the lock, so that only the head can race with it, by claiming or by starting afresh.
    #[cold]
    fn draw_batch(&self, hints: &Hints) {
        let drawn: u8 = self.pending.load(Relaxed);
        let _ = self
            .pending
            .compare_exchange(drawn, drawn.saturating_add(1), Relaxed, Relaxed);
        hints.overtaking.set(self.address());
        hints.overtakes_left.set(O::BATCH as usize - 1);
    }

    /// Keeps the lock for the queue's head.
    pub(crate) fn claim(&self) {
        self.pending.swap(u8::MAX, Relaxed);
    }

    pub(crate) fn spin_outside_queue(&self) -> bool {
        for _ in 0..3 {
            P::pause(4);
            if self
                .locked
                .poll(Relaxed, OUTSIDE, |locked| locked == CLEAR)
                .is_err()
            {
                return false;
            }
            if self.try_acquire() {
                return true;
            }
        }
        false
    }

    pub(crate) fn take_from_thieves(&self, deadline: Deadline<P>) -> bool {
        let is_clear = |locked: u8| locked == CLEAR;
        let patience: Deadline<P> = P::now().after(PATIENCE);
        let acquired: bool = loop {
            let seen_free: bool = self.locked.poll(Relaxed, AS_HEAD, is_clear).is_ok();
            if seen_free && self.take() {
                break true;
            } else if expired::<P>(deadline) {
                break false;
            } else if expired::<P>(patience) {
                self.claim();
                break self.take_when_free(deadline);
            } else if W::SLEEPS && !seen_free {
                sleepers::sleep(&self.locked, deadline, is_clear);
            }
        };
        if self.pending.load(Relaxed) != CLEAR {
            self.pending.swap(CLEAR, Relaxed);
        }
        acquired
    }
}
