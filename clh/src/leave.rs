//! Leaving the queue, for timeouts and `try_lock` (after Scott, 2002).
//!
//! The last waiter hands the tail back. Any other abandons its node with a pointer to its
//! predecessor, and its successor skips the node and recycles it. Every waiter skips the abandoned
//! nodes ahead of it before it gives up, so they do not pile up.

use core::ptr::NonNull;
use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use raw_lock::internal::{Grant, Node, heap};
use raw_lock::{Platform, Wait};

use crate::ClhLock;

impl<W: Wait, P: Platform> ClhLock<W, P> {
    /// # Safety
    ///
    /// `node` is the caller's, queued in this lock directly behind `predecessor`.
    pub(crate) unsafe fn leave(&self, node: NonNull<Node<P>>, predecessor: NonNull<Node<P>>) {
        // Release pairs with the Acquire of the swap in `acquire`, which inherits `predecessor`.
        // Acquire pairs with the Release here of a successor that left: it is done with our node.
        let was_last: bool = self
            .tail
            .compare_exchange(node.as_ptr(), predecessor.as_ptr(), AcqRel, Relaxed)
            .is_ok();
        // SAFETY: if we were last, no one follows the node. Otherwise it is ours until abandoned.
        unsafe {
            if was_last {
                heap::give(node);
            } else {
                node.as_ref().previous.store(predecessor.as_ptr(), Relaxed);
                Grant::abandon::<W>(&raw const (*node.as_ptr()).grant).send::<P>();
            }
        }
    }
}

/// Recycles an abandoned node and returns its predecessor.
///
/// # Safety
///
/// The node is the caller's to recycle, and the caller has acquired its abandonment.
pub(crate) unsafe fn skip<P: Platform>(node: NonNull<Node<P>>) -> NonNull<Node<P>> {
    // SAFETY: `leave` stored a valid predecessor before it abandoned the node.
    unsafe {
        let predecessor: *mut Node<P> = node.as_ref().previous.load(Relaxed);
        heap::give_surplus(node);
        NonNull::new_unchecked(predecessor)
    }
}
