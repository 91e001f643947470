//! The MCS algorithm (Mellor-Crummey and Scott, 1991). Each waiter watches its own node, and the
//! holder's unlock writes to it.
//!
//! ```text
//! holder ──next──► waiter ──next──► waiter ◄── tail
//! ```

use core::marker::PhantomData;
use core::ptr::null_mut;
use core::sync::atomic::Ordering::{AcqRel, Relaxed, Release};

use raw_lock::nodes::{Node, Unlinked};
use raw_lock::waiting::{Deadline, Grant, Wake};
use raw_lock::{Atomic, Event, Platform, Wait};

use crate::entry::{Entry, node_named};

/// The raw MCS lock: one pointer. It waits as `W` says, on platform `P`.
pub struct McsLock<W, P: Platform> {
    /// The name of the last [`Entry`] in the queue, or null when the lock is free.
    pub(crate) tail: Atomic<*mut Node<P>, P>,
    pub(crate) wait: PhantomData<fn() -> W>,
}

impl<W: Wait, P: Platform> McsLock<W, P> {
    /// Returns `false`, with the node out of the queue, at the deadline.
    ///
    /// # Safety
    ///
    /// The node is in no queue, and on success stays in place until it is released. If `W`
    /// sleeps, it is a heap node.
    #[inline]
    pub(crate) unsafe fn acquire(&self, own: Entry<'_, P>, deadline: Deadline<P>) -> bool {
        own.node.prepare(Unlinked::NULL);
        // Acquire pairs with the Release in `release`, or the predecessor's in this swap.
        // Release pairs with our successor's Acquire here: it links after `prepare`.
        let predecessor: *mut Node<P> = self.tail.swap(own.name, AcqRel);
        // SAFETY: we have just swapped it out of the tail.
        predecessor.is_null() || unsafe { self.wait_behind(predecessor, own.node, deadline) }
    }

    #[cold]
    unsafe fn wait_behind(&self, last: *mut Node<P>, own: &Node<P>, deadline: Deadline<P>) -> bool {
        P::observe(Event::Queued);
        // SAFETY: the caller swapped `last` out of the tail, so we are linked in this queue.
        unsafe {
            own.link_behind::<W>(node_named(last), Unlinked::NULL);
            self.await_grant(own, deadline)
        }
    }

    /// # Safety
    ///
    /// The caller holds the lock with this node.
    #[inline]
    pub(crate) unsafe fn release(&self, own: Entry<'_, P>) {
        let address: usize = self.address();
        let free_the_lock = || match W::SLEEPS {
            true => self.move_tail(own.name, null_mut()),
            // Release pairs with the Acquire in `acquire` and `try_acquire`.
            false => (self
                .tail
                .compare_exchange(own.name, null_mut(), Release, Relaxed))
            .is_ok(),
        };
        // With no successor, free the lock. If that fails, one is about to link itself.
        let wake: Wake = match own.node.detach::<W>(Unlinked::NULL, free_the_lock) {
            // SAFETY: it waits for this grant. After it we touch neither its node nor the lock.
            Some(next) => unsafe { Grant::give::<W>(&raw const (*next.as_ptr()).grant) },
            None => Wake::None,
        };
        wake.end_turn::<W, P>(address);
    }
}
