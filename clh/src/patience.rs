//! Waiting for a grant, and leaving the queue for a timeout or `try_lock` (after Scott, 2002).
//!
//! The last waiter hands the tail back. Any other abandons its node with a pointer to its
//! predecessor, and its successor skips the node and recycles it. Every waiter skips the abandoned
//! nodes ahead of it before it gives up, so they do not pile up.

use core::ptr::NonNull;
use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use raw_lock::nodes::{Node, heap, table};
use raw_lock::waiting::{Grant, Outcome, Patience};
use raw_lock::{Platform, Wait};

use crate::{ClhLock, Token};

impl<W: Wait, P: Platform> ClhLock<W, P> {
    /// # Safety
    ///
    /// The caller has just swapped `node` into a tail that held `predecessor`.
    #[cold]
    pub(crate) unsafe fn wait_behind(
        &self,
        mut predecessor: NonNull<Node<P>>,
        node: NonNull<Node<P>>,
        patience: Patience<P>,
    ) -> Option<Token<P>> {
        crate::name_constructor();
        let mut crowded: bool = false;
        let mut wait = |grant: &Grant<P>| match patience {
            None => grant.check(),
            Some(deadline) => grant.spin_briefly::<W>().or_else(|| {
                crowded = true;
                table::waiting_for::<W, P>(self.address(), &self.tail, grant, deadline)
            }),
        };
        // SAFETY: the predecessor is ours to recycle, and so is each one that it passes on.
        unsafe {
            loop {
                match wait(&predecessor.as_ref().grant) {
                    Some(Outcome::Granted) => break,
                    Some(Outcome::Abandoned) => predecessor = skip(predecessor),
                    None => {
                        self.leave(node, predecessor);
                        return None;
                    }
                }
            }
            self.inherit(predecessor, crowded);
        }
        Some(Token::new(node, crowded))
    }

    /// # Safety
    ///
    /// `node` is the caller's, queued in this lock directly behind `predecessor`.
    unsafe fn leave(&self, node: NonNull<Node<P>>, predecessor: NonNull<Node<P>>) {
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

    /// Succeeds if `node` is last.
    #[inline]
    pub(crate) fn move_tail(&self, node: NonNull<Node<P>>, to: *mut Node<P>) -> bool {
        // Release pairs with the Acquire of the swap in `acquire`, which inherits `to` or the lock.
        // Acquire pairs with the Release here of a successor that left: it is done with our node.
        self.tail
            .compare_exchange(node.as_ptr(), to, AcqRel, Relaxed)
            .is_ok()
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
