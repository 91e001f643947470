//! The lock's own node, kept aside while the tail may be empty.

use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::Relaxed;

use raw_lock::nodes::{Node, heap};
use raw_lock::{Atomic, Platform};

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
    pub(crate) unsafe fn put(&self, node: NonNull<Node<P>>) {
        self.0.store(node.as_ptr(), Relaxed);
    }

    /// Moves the node, if there is one yet, to this thread's cache.
    ///
    /// # Safety
    ///
    /// The caller holds the lock.
    #[inline]
    pub(crate) unsafe fn take(&self) {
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
