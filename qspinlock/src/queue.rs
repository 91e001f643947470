//! The MCS queue behind the tail, whose head alone competes for the lock.

use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use raw_lock::nodes::{Node, table};
use raw_lock::waiting::{Deadline, Grant, Outcome, Retry, Wake, expired};
use raw_lock::{Event, Platform, Wait};

use crate::tail::{self, EMPTY};
use crate::{Order, QSpinLock};

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    /// Runs `wait` with one of this thread's nodes, or waits without if there is none.
    ///
    /// # Safety
    ///
    /// When `wait` returns, the node is in no queue.
    #[inline]
    pub(crate) unsafe fn with_node(
        &self,
        deadline: Deadline<P>,
        wait: impl FnOnce(&Node<P>) -> Option<Wake>,
    ) -> Option<Wake> {
        // SAFETY: the caller's promise.
        unsafe {
            table::with_node(|node| match node {
                Some(node) => wait(node),
                None => self.wait_without_node(deadline).then_some(Wake::NONE),
            })
        }
    }

    /// Joins the queue. Returns `None`, with the node out of it again, if `wait` gives up in time.
    #[inline]
    pub(crate) fn reach_head(
        &self,
        node: &Node<P>,
        wait: impl FnOnce(&Grant<P>) -> Option<Outcome>,
    ) -> Option<()> {
        let code: u16 = tail::code_of(node);
        node.prepare();
        // Release pairs with our successor's Acquire here: it links after `prepare`.
        let previous: u16 = self.tail.swap(code, AcqRel);
        P::observe(Event::Queued);
        // SAFETY: we swapped it out of the tail. Only a sleeping lock times out, and table nodes
        // are never freed.
        unsafe {
            if let Some(predecessor) = tail::node_of::<P>(previous) {
                node.link_behind::<W>(predecessor.as_ptr());
                if wait(&node.grant).is_none()
                    && node.leave(|to| self.move_tail(code, tail::code_of(to)))
                {
                    return None;
                }
                if W::SLEEPS {
                    // Wins our node's line back now, to spare `leave_head` a miss under the lock.
                    node.previous.store(core::ptr::null_mut(), Relaxed);
                }
            }
        }
        P::observe(Event::Head);
        Some(())
    }

    #[inline]
    pub(crate) fn await_turn(&self, grant: &Grant<P>, deadline: Deadline<P>) -> Option<Outcome> {
        let tail = || self.tail.load(Relaxed).into();
        (grant.glance::<W>()).or_else(|| grant.wait::<W>(self.address(), tail, deadline))
    }

    /// Promotes the next waiter, if any. A new holder gets the wake-up that it owes, to send after
    /// its unlock: that keeps a system call out of the critical section.
    #[inline]
    pub(crate) fn leave_head(&self, node: &Node<P>, acquired: bool) -> Option<Wake> {
        let wake: Wake = match node.detach::<W>(|| self.move_tail(tail::code_of(node), EMPTY)) {
            // SAFETY: it waits for this grant, which is our last access to it.
            Some(next) => unsafe { Grant::give::<W>(&raw const (*next.as_ptr()).grant) },
            None => Wake::NONE,
        };
        if acquired {
            return Some(wake);
        }
        wake.send::<P>();
        None
    }

    /// Past four nested waits or the table's last row: compete for `locked`, outside any order.
    #[cold]
    fn wait_without_node(&self, deadline: Deadline<P>) -> bool {
        let mut retry: Retry = Retry::default();
        while self.is_held() || !self.take() {
            if expired::<P>(deadline) {
                return false;
            }
            retry.rest::<W, P>();
        }
        true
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
