//! Waiting for a grant, giving up on one, and not waiting at all.

use core::ptr::null_mut;
use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use raw_lock::nodes::{Node, Unlinked, reclaim, table};
use raw_lock::waiting::Deadline;
use raw_lock::{Platform, Wait};

use crate::McsLock;
use crate::entry::Entry;

impl<W: Wait, P: Platform> McsLock<W, P> {
    /// Returns `false`, with the node out of the queue, at the deadline.
    ///
    /// # Safety
    ///
    /// The node is the caller's, and linked in this lock's queue.
    #[inline]
    pub(crate) unsafe fn await_grant(&self, node: &Node<P>, deadline: Deadline<P>) -> bool {
        crate::name_constructor();
        let move_tail = |to: *mut Node<P>| self.move_tail(node.as_ptr(), to);
        node.grant.spin_briefly::<W>().is_some()
            || table::waiting_for::<W, P>(self.address(), &self.tail, &node.grant, deadline).is_some()
            // SAFETY: only a sleeping lock times out, and the pin keeps its nodes from being freed.
            || !reclaim::pinned::<P, _>(|| unsafe { node.leave::<W>(Unlinked::NULL, move_tail) })
    }

    /// # Safety
    ///
    /// As for [`acquire`](Self::acquire).
    #[inline]
    pub(crate) unsafe fn try_acquire(&self, own: Entry<'_, P>) -> bool {
        own.node.prepare(Unlinked::NULL);
        // The same pairs as the swap in `acquire`.
        self.tail
            .compare_exchange(null_mut(), own.name, AcqRel, Relaxed)
            .is_ok()
    }

    /// For a queue that waiters may leave.
    #[inline]
    pub(crate) fn move_tail(&self, from: *mut Node<P>, to: *mut Node<P>) -> bool {
        // Release pairs with the Acquire in `acquire`, `try_acquire` or here. Acquire pairs with
        // the Release here of a successor that left, so its write to our node is behind us.
        self.tail
            .compare_exchange(from, to, AcqRel, Relaxed)
            .is_ok()
    }
}
