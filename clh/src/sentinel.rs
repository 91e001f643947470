//! The lock's own node, kept aside while the tail may be empty.
//!
//! A sleeping lock's unlock is a read-modify-write either way. If there is no successor, emptying
//! the tail keeps the holder's node in its cache and saves the next thread two transfers. But one
//! thread would then gain the node that it inherited, and another lose the one that it passes on.
//! So such a holder leaves its predecessor's node here, and takes it only if it must grant.

use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::Relaxed;

use raw_lock::nodes::{Node, heap};
use raw_lock::{Atomic, Platform, Wait};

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

/// Used only by the lock's holder, which orders it.
pub(crate) struct Sentinel<P: Platform>(Atomic<*mut Node<P>, P>);

impl<P: Platform> Sentinel<P> {
    pub(crate) const fn new() -> Self {
        Self(Atomic::new(null_mut()))
    }

    pub(crate) fn label(&self) {
        self.0.label("sentinel");
    }

    /// # Safety
    ///
    /// The caller holds the lock, and could pass `node` to [`heap::give`].
    #[inline]
    unsafe fn put(&self, node: NonNull<Node<P>>) {
        self.0.store(node.as_ptr(), Relaxed);
    }

    /// Moves the node, if there is one yet, to this thread's cache.
    ///
    /// # Safety
    ///
    /// The caller holds the lock.
    #[inline]
    unsafe fn take(&self) {
        if let Some(node) = NonNull::new(self.0.load(Relaxed)) {
            self.0.store(null_mut(), Relaxed);
            // SAFETY: the promise made to `put`.
            unsafe { heap::give(node) };
        }
    }
}

impl<P: Platform> Drop for Sentinel<P> {
    fn drop(&mut self) {
        if let Some(node) = NonNull::new(self.0.load(Relaxed)) {
            // SAFETY: the promise made to `put`.
            unsafe { heap::give_surplus(node) };
        }
    }
}
