//! Leaving the queue, for timeouts and `try_lock` (after Scott, 2002).
//!
//! The last waiter hands the tail back. Any other abandons its node with a pointer to its
//! predecessor, and its successor skips the node and recycles it. Every waiter skips the abandoned
//! nodes ahead of it before it gives up, so they do not pile up.

use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;

use raw_lock::internal::{Grant, Node, heap};
use raw_lock::{Platform, Wait};

use crate::ClhLock;

impl<W: Wait, P: Platform> ClhLock<W, P> {
    /// # Safety
    ///
    /// `node` is the caller's, queued in this lock directly behind `predecessor`.
    pub(crate) unsafe fn leave(&self, node: NonNull<Node<P>>, predecessor: NonNull<Node<P>>) {
        // SAFETY: if we were last, no one follows the node. Otherwise it is ours until abandoned.
        unsafe {
            if self.move_tail(node, predecessor.as_ptr()) {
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
