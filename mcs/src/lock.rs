//! The MCS algorithm (Mellor-Crummey and Scott, 1991).
//!
//! ```text
//! holder ──next──► waiter ──next──► waiter ◄── tail
//! ```
//!
//! Each waiter watches its own node, and the holder's unlock writes to it.

use core::marker::PhantomData;
use core::ptr::{self, null_mut};
use core::sync::atomic::Ordering::{AcqRel, Relaxed, Release};

use raw_lock::internal::{Deadline, Grant, Node, aside, heap, reclaim, require_clock};
use raw_lock::{Atomic, Event, Platform, Wait};

use crate::entry::{self, Entry};

/// The raw MCS lock: one pointer. It waits as `W` says, on platform `P`.
pub struct McsLock<W, P: Platform> {
    /// The name of the last [`Entry`] in the queue, or null when the lock is free.
    pub(crate) tail: Atomic<*mut Node<P>, P>,
    wait: PhantomData<fn() -> W>,
}

impl<W: Wait, P: Platform> McsLock<W, P> {
    /// An unlocked lock.
    pub const fn new() -> Self {
        const { require_clock::<W, P>() };
        Self {
            tail: Atomic::new(null_mut()),
            wait: PhantomData,
        }
    }

    /// Returns `false`, with the node out of the queue, at the deadline.
    ///
    /// # Safety
    ///
    /// The node is in no queue, and on success stays in place until it is released. If `W`
    /// sleeps, it is a heap node.
    #[inline]
    pub(crate) unsafe fn acquire(&self, own: Entry<'_, P>, deadline: Deadline<P>) -> bool {
        own.node.prepare();
        // Acquire pairs with the Release in `release`, or the predecessor's in this swap.
        // Release pairs with our successor's Acquire here: it links after `prepare`.
        let predecessor: *mut Node<P> = self.tail.swap(own.name, AcqRel);
        // SAFETY: we have just swapped it out of the tail.
        predecessor.is_null() || unsafe { self.wait_behind(predecessor, own.node, deadline) }
    }

    #[cold]
    unsafe fn wait_behind(
        &self,
        predecessor: *mut Node<P>,
        node: &Node<P>,
        deadline: Deadline<P>,
    ) -> bool {
        crate::name_constructor();
        P::observe(Event::Queued);
        // SAFETY: the caller swapped `predecessor` out of the tail.
        unsafe { node.link_behind::<W>(entry::node_named(predecessor)) };
        node.grant.glance::<W>().is_some()
            || node.grant.wait_for_lock::<W>(self.address(), deadline).is_some()
            // SAFETY: only a sleeping lock times out, and the pin keeps its nodes from being freed.
            || !reclaim::pinned::<P, _>(|| unsafe { node.leave(|to| self.move_tail(node.as_ptr(), to)) })
    }

    /// # Safety
    ///
    /// As for [`acquire`](Self::acquire).
    #[inline]
    pub(crate) unsafe fn try_acquire(&self, own: Entry<'_, P>) -> bool {
        own.node.prepare();
        // The same pairs as the swap in `acquire`.
        self.tail
            .compare_exchange(null_mut(), own.name, AcqRel, Relaxed)
            .is_ok()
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
            false => self
                .tail
                .compare_exchange(own.name, null_mut(), Release, Relaxed)
                .is_ok(),
        };
        if let Some(successor) = own.node.detach::<W>(free_the_lock) {
            // SAFETY: it waits for this grant. After it we touch neither its node nor the lock.
            if unsafe { Grant::give::<W>(&raw const (*successor.as_ptr()).grant) }.send::<P>() {
                aside::note_wake::<P>(address);
            }
        }
    }

    #[inline]
    fn move_tail(&self, from: *mut Node<P>, to: *mut Node<P>) -> bool {
        // Release pairs with the Acquire in `acquire`, `try_acquire` or here. Acquire pairs with
        // the Release here of a successor that left, so its write to our node is behind us.
        self.tail
            .compare_exchange(from, to, AcqRel, Relaxed)
            .is_ok()
    }

    #[inline]
    pub(crate) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}

impl<W: Wait, P: Platform> Default for McsLock<W, P> {
    fn default() -> Self {
        Self::new()
    }
}

impl<W, P: Platform> Drop for McsLock<W, P> {
    fn drop(&mut self) {
        if let Some(node) = entry::heap_node_named(self.tail.load(Relaxed)) {
            // SAFETY: no one waits, so this is the node of a guard that will never be dropped. Its
            // token is useless without the lock.
            unsafe { heap::give_surplus(node) };
        }
    }
}
