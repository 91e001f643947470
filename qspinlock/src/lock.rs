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

use raw_lock::nodes::Node;
use raw_lock::waiting::sleepers::{self, Sleepers};
use raw_lock::waiting::{Deadline, Grant, Wake, convoy};
use raw_lock::{Event, Limit, Pace, Platform, Spin, Wait};

use crate::Order;
use crate::word::{CLEAR, QSpinLock, SET, is_clear};

/// About two line transfers, which is what a pending waiter needs to take a free lock.
const HAND_OVER: Pace = Spin::PACE.until(Limit::Reads(16));

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    /// Follows a failed (0,0,0) → (0,0,1). Returns the wake-up owed to the new head, or `None` at
    /// the deadline.
    pub(crate) fn acquire_in_order(&self, deadline: Deadline<P>) -> Option<Wake> {
        // (0,1,0): the pending waiter is about to take the lock and make room.
        if !self.has_queue() && !self.is_held() {
            let _ = self.pending.poll(Relaxed, HAND_OVER, is_clear);
        }

        // (0,0,*) → (0,1,*)
        let set_pending = || self.pending.compare_exchange(CLEAR, SET, Relaxed, Relaxed);
        if !self.has_waiters() && set_pending().is_ok() {
            return self.wait_as_pending(deadline).then_some(Wake::NONE);
        }

        let wait_in_queue = |node: &Node<P>| {
            // (p,*,*) → (n,*,*), and wait behind p until we are the head.
            self.reach_head(node, |grant: &Grant<P>| self.await_turn(grant, deadline))?;
            // (n,*,*) → (n,0,0) → (n,0,1)
            let acquired: bool =
                self.await_clear(&self.pending, deadline) && self.take_when_free(deadline);
            // (n,0,1) → (0,0,1) if we are last; otherwise the next waiter becomes the head.
            self.leave_head(node, acquired)
        };
        // SAFETY: a failed `reach_head`, or else `leave_head`, takes the node out of the queue.
        unsafe { self.with_node(deadline, wait_in_queue) }
    }

    /// (*,1,0) → (*,1,1) → (*,0,1)
    fn wait_as_pending(&self, deadline: Deadline<P>) -> bool {
        P::observe(Event::Queued);
        let acquired: bool = self.take_when_free(deadline);
        let head: Sleepers = sleepers::publish::<W, _, _>(&self.pending, CLEAR, Relaxed);
        if head.exist() {
            convoy::note_wake::<P>(self.address());
            head.wake::<P>();
        }
        acquired
    }
}
