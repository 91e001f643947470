//! The qspinlock algorithm, after the one in Linux. A state is written (tail, pending, locked).
//!
//! ```text
//! uncontended   (0,0,0) ──► (0,0,1) ──► (0,0,0)
//!                              │ a waiter
//! pending                   (0,1,1) ──► (0,1,0) ──► (0,1,1) ──► (0,0,1)
//!                              │ another
//! queued                    (n,1,1) ─ ─ ► (n,0,0) ──► (n,0,1) ──► (0,0,1)   n was last
//!                                                        └──────► (m,0,1)   n promotes the next
//! ```

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::waiting::policy::HAND_OVER;
use raw_lock::waiting::{Deadline, convoy, sleepers};
use raw_lock::{Event, Platform, Wait};

use crate::Order;
use crate::word::{CLEAR, QSpinLock, SET, is_clear};

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    /// Follows a failed (0,0,0) → (0,0,1). Returns `false` at the deadline.
    pub(crate) fn acquire_in_order(&self, deadline: Deadline<P>) -> bool {
        if W::SLEEPS {
            convoy::stand_aside::<P>(self, deadline);
        }

        // (0,1,0): the pending waiter is about to take the lock and make room.
        if !self.has_queue() && !self.is_held() {
            let _ = self.pending.poll(Relaxed, HAND_OVER, is_clear);
        }

        // (0,0,*) → (0,1,*)
        let set_pending = || self.pending.compare_exchange(CLEAR, SET, Relaxed, Relaxed);
        if !self.has_waiters() && set_pending().is_ok() {
            return self.wait_as_pending(deadline);
        }

        // (p,*,*) → (n,*,*) → (n,0,0) → (n,0,1)
        self.queue(self.address(), deadline, || {
            self.await_clear(&self.pending, deadline) && self.take_when_free(deadline)
        })
    }

    /// (*,1,0) → (*,1,1) → (*,0,1)
    fn wait_as_pending(&self, deadline: Deadline<P>) -> bool {
        P::observe(Event::Queued);
        let acquired: bool = self.take_when_free(deadline);
        if sleepers::publish::<W, _, _>(&self.pending, CLEAR, Relaxed) {
            convoy::note_wake::<P>(self.address());
        }
        acquired
    }
}
