//! The MCS queue behind the tail, whose head alone competes for the lock.

use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use raw_lock::nodes::{Node, Unlinked, table};
use raw_lock::waiting::{Deadline, Grant, Outcome, Wake};
use raw_lock::{Event, Platform, Wait};

use crate::steal::restart_clock;
use crate::tail::{self, EMPTY};
use crate::{Order, QSpinLock};

enum Place {
    Head,
    /// It competes outside any order.
    Outside,
    TimedOut,
}

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    /// Waits to be the queue's head, runs `take`, and makes way. Returns whether it got the lock, whose
    /// release wakes the sleepers at `lock`.
    #[inline]
    pub(crate) fn queue(
        &self,
        lock: usize,
        deadline: Deadline<P>,
        take: impl FnOnce() -> bool,
    ) -> bool {
        // Past four nested waits or the table's last row, there is no node.
        let wait = |node: Option<&Node<P>>| match node
            .map(|node| (node, self.reach_head(node, deadline)))
        {
            Some((node, Place::Head)) => self.leave_head(node, lock, take()),
            Some((_, Place::TimedOut)) => false,
            Some((_, Place::Outside)) | None => take(),
        };
        // SAFETY: `reach_head`, or else `leave_head`, takes the node out of the queue.
        unsafe { table::with_node(wait) }
    }

    #[inline(always)]
    fn unlinked(&self) -> Unlinked {
        Unlinked::at(self.address())
    }

    /// Joins the queue. Unless it is then the head, the node is out of it again.
    #[inline]
    fn reach_head(&self, node: &Node<P>, deadline: Deadline<P>) -> Place {
        let code: u16 = tail::code_of(node);
        node.prepare(self.unlinked());
        if O::STEALS && W::SLEEPS {
            restart_clock::<P>(code);
        }
        // Release pairs with our successor's Acquire here: it links after `prepare`.
        let previous: u16 = self.tail.swap(code, AcqRel);
        P::observe(Event::Queued);
        // SAFETY: we swapped it out of the tail. Only a sleeping lock times out, and table nodes
        // are never freed.
        unsafe {
            if let Some(predecessor) = tail::node_of::<P>(previous) {
                if !node.link_behind::<W>(predecessor.as_ptr(), self.unlinked()) {
                    // The queue is that of another copy of the crate, so we hand its tail back.
                    self.make_way(node, previous).send::<P>();
                    return Place::Outside;
                }
                if self.await_turn(&node.grant, deadline).is_none()
                    && node.leave(self.unlinked(), |to| {
                        self.move_tail(code, tail::code_of(to))
                    })
                {
                    return Place::TimedOut;
                }
                if W::SLEEPS {
                    // Wins our node's line back now, to spare `leave_head` a miss under the lock.
                    node.previous.store(core::ptr::null_mut(), Relaxed);
                }
            }
        }
        P::observe(Event::Head);
        Place::Head
    }

    #[inline]
    fn await_turn(&self, grant: &Grant<P>, deadline: Deadline<P>) -> Option<Outcome> {
        // Running threads keep a stealing lock busy, so its queue need not spin.
        if O::STEALS && W::SLEEPS {
            return grant.sleep(deadline);
        }
        let tail = || self.tail.load(Relaxed).into();
        (grant.spin_briefly::<W>()).or_else(|| grant.wait::<W>(self.address(), tail, deadline))
    }

    /// Empties the queue or promotes the next waiter. Returns `acquired`.
    #[inline]
    fn leave_head(&self, node: &Node<P>, lock: usize, acquired: bool) -> bool {
        let wake: Wake = self.make_way(node, EMPTY);
        match acquired {
            true => wake.send_at_release::<P>(lock),
            false => wake.send::<P>(),
        }
        acquired
    }

    /// Promotes the next waiter, or if there is none leaves `tail` as the tail.
    #[inline]
    fn make_way(&self, node: &Node<P>, tail: u16) -> Wake {
        match node.detach::<W>(self.unlinked(), || {
            self.move_tail(tail::code_of(node), tail)
        }) {
            // SAFETY: it waits for this grant, which is our last access to it.
            Some(next) => unsafe { Grant::give::<W>(&raw const (*next.as_ptr()).grant) },
            None => Wake::NONE,
        }
    }

    #[inline]
    fn move_tail(&self, from: u16, to: u16) -> bool {
        if W::SLEEPS {
            // Release pairs with the Acquire of the swap in `reach_head`, or the one here.
            // Acquire pairs with the Release here of a successor that left: it is done with our node.
            self.tail
                .compare_exchange(from, to, AcqRel, Relaxed)
                .is_ok()
        } else {
            self.tail
                .compare_exchange(from, to, Relaxed, Relaxed)
                .is_ok()
        }
    }
}
