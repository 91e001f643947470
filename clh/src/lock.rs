//! The CLH algorithm (Craig, 1993; Magnusson, Landin and Hagersten, 1994). Each waiter watches its
//! predecessor's node, and takes that node over once it is granted.
//!
//! ```text
//! holder ◄──watches── waiter ◄──watches── waiter ◄── tail
//! ```

use core::marker::PhantomData;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::AcqRel;

use raw_lock::nodes::{Node, heap};
use raw_lock::waiting::{Grant, Outcome, Patience, Wake};
use raw_lock::{Atomic, Event, Platform, Wait};

use crate::sentinel::Sentinel;

/// The raw CLH lock: two pointers, and at most one heap node, which it keeps until it is dropped.
/// It waits as `W` says, on platform `P`.
pub struct ClhLock<W, P: Platform> {
    /// The last node in the queue. Null stands in for a granted one, so `new` is `const`.
    pub(crate) tail: Atomic<*mut Node<P>, P>,
    pub(crate) sentinel: Sentinel<P>,
    pub(crate) wait: PhantomData<fn() -> W>,
}

/// Proof that a [`ClhLock`] is held. It stays on its thread.
pub struct Token<P>(NonNull<Node<P>>);

impl<P> Token<P> {
    /// `crowded` says that the wait was long, so there is likely to be a successor by now. It goes in
    /// the pointer's low bit, since the asymmetric lock carries a general lock's token in one word.
    #[inline(always)]
    pub(crate) fn new(node: NonNull<Node<P>>, crowded: bool) -> Self {
        Self(node.map_addr(|address| address | usize::from(crowded)))
    }

    #[inline(always)]
    pub(crate) fn open(&self) -> (NonNull<Node<P>>, bool) {
        let crowded: usize = self.0.addr().get() & 1;
        // SAFETY: it undoes `new`, within the node.
        (unsafe { self.0.byte_sub(crowded) }, crowded != 0)
    }
}

// SAFETY: a shared token allows nothing.
unsafe impl<P> Sync for Token<P> {}

impl<W: Wait, P: Platform> ClhLock<W, P> {
    /// Joins the queue, and leaves it again if `patience` runs out.
    #[inline]
    pub(crate) fn acquire(&self, patience: Patience<P>) -> Option<Token<P>> {
        let node: NonNull<Node<P>> = heap::take();
        // SAFETY: the node is ours.
        let own: &Node<P> = unsafe { node.as_ref() };
        own.announce();
        own.grant.arm();
        // Release pairs with our successor's Acquire here: it must not see the node's last grant.
        // Acquire also pairs with the Release in `move_tail`.
        let predecessor: *mut Node<P> = self.tail.swap(node.as_ptr(), AcqRel);
        P::observe(Event::Queued);
        if let Some(predecessor) = NonNull::new(predecessor) {
            // SAFETY: whoever swaps a node out of the tail is the only one who may recycle it.
            unsafe {
                if predecessor.as_ref().grant.check() != Some(Outcome::Granted) {
                    return self.wait_behind(predecessor, node, patience);
                }
                self.inherit(predecessor, false);
            }
        }
        Some(Token::new(node, false))
    }

    /// # Safety
    ///
    /// The token is this lock's.
    #[inline]
    pub(crate) unsafe fn release(&self, token: Token<P>) {
        let (node, crowded): (NonNull<Node<P>>, bool) = token.open();
        let address: usize = self.address();
        // SAFETY: the caller holds the lock with this node, which is valid until its grant. After
        // that we touch neither it nor the lock.
        let wake: Wake = unsafe {
            match self.release_to_no_one(node, crowded) {
                true => Wake::None,
                false => Grant::give::<W>(&raw const (*node.as_ptr()).grant),
            }
        };
        wake.end_turn::<W, P>(address);
    }
}
