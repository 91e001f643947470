//! An unlock that leaves the queue empty.
//!
//! A sleeping lock's unlock is a read-modify-write either way. If there is no successor, emptying
//! the tail keeps the holder's node in its cache and saves the next thread two transfers. But one
//! thread would then gain the node that it inherited, and another lose the one that it passes on.
//! So such a holder leaves its predecessor's node in the sentinel, and takes it only if it must grant.

use core::ptr::{NonNull, null_mut};

use raw_lock::nodes::{Node, heap};
use raw_lock::{Platform, Wait};

use crate::ClhLock;

impl<W: Wait, P: Platform> ClhLock<W, P> {
    /// Takes over the predecessor's node.
    ///
    /// # Safety
    ///
    /// The caller has just been granted the lock through `predecessor`.
    #[inline(always)]
    pub(crate) unsafe fn inherit(&self, predecessor: NonNull<Node<P>>, crowded: bool) {
        // SAFETY: the node is ours now. Whoever grants has left no sentinel behind.
        unsafe {
            match W::SLEEPS && !crowded {
                true => self.sentinel.put(predecessor),
                false => heap::give(predecessor),
            }
        }
    }

    /// Releases a sleeping lock by emptying its tail, if no successor is likely and there is none.
    ///
    /// # Safety
    ///
    /// The caller holds the lock with `node`.
    #[inline(always)]
    pub(crate) unsafe fn release_to_no_one(&self, node: NonNull<Node<P>>, crowded: bool) -> bool {
        if !W::SLEEPS || crowded {
            return false;
        }
        let is_last: bool = self.move_tail(node, null_mut());
        // SAFETY: once the tail is empty no one follows the node. Until then we hold the lock.
        unsafe {
            match is_last {
                true => heap::give(node),
                false => self.sentinel.take(),
            }
        }
        is_last
    }
}
