//! The CLH algorithm (Craig, 1993; Magnusson, Landin and Hagersten, 1994).
//!
//! ```text
//! holder ◄──watches── waiter ◄──watches── waiter ◄── tail
//! ```
//!
//! Each waiter watches its predecessor's node, and takes that node over once it is granted.

use core::marker::PhantomData;
use core::ptr::{self, NonNull, null_mut};
use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use raw_lock::internal::{Grant, Node, Outcome, Patience, aside, heap, require_clock};
use raw_lock::{Atomic, Event, Platform, Wait};

use crate::sentinel::Sentinel;

/// The raw CLH lock: two pointers, and at most one heap node, which it keeps until it is dropped.
/// It waits as `W` says, on platform `P`.
pub struct ClhLock<W, P: Platform> {
    /// The last node in the queue. Null stands in for a granted one, so `new` is `const`.
    pub(crate) tail: Atomic<*mut Node<P>, P>,
    pub(crate) sentinel: Sentinel<P>,
    wait: PhantomData<fn() -> W>,
}

/// Proof that a [`ClhLock`] is held. It stays on its thread.
pub struct Token<P> {
    node: NonNull<Node<P>>,
    /// The wait was long, so there is likely to be a successor by now.
    crowded: bool,
}

// SAFETY: a shared token allows nothing.
unsafe impl<P> Sync for Token<P> {}

impl<W: Wait, P: Platform> ClhLock<W, P> {
    /// An unlocked lock.
    pub const fn new() -> Self {
        const { require_clock::<W, P>() };
        Self {
            tail: Atomic::new(null_mut()),
            sentinel: Sentinel::new(),
            wait: PhantomData,
        }
    }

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
        Some(Token {
            node,
            crowded: false,
        })
    }

    #[cold]
    unsafe fn wait_behind(
        &self,
        mut predecessor: NonNull<Node<P>>,
        node: NonNull<Node<P>>,
        patience: Patience<P>,
    ) -> Option<Token<P>> {
        crate::name_constructor();
        let mut crowded: bool = false;
        let mut wait = |grant: &Grant<P>| match patience {
            None => grant.check(),
            Some(deadline) => grant.glance::<W>().or_else(|| {
                crowded = true;
                grant.wait_for_lock::<W>(self.address(), deadline)
            }),
        };
        // SAFETY: the predecessor is ours to recycle, and so is each one that it passes on.
        unsafe {
            loop {
                match wait(&predecessor.as_ref().grant) {
                    Some(Outcome::Granted) => break,
                    Some(Outcome::Abandoned) => predecessor = crate::leave::skip(predecessor),
                    None => {
                        self.leave(node, predecessor);
                        return None;
                    }
                }
            }
            self.inherit(predecessor, crowded);
        }
        Some(Token { node, crowded })
    }

    /// # Safety
    ///
    /// The caller has just been granted the lock through `predecessor`.
    #[inline(always)]
    unsafe fn inherit(&self, predecessor: NonNull<Node<P>>, crowded: bool) {
        // SAFETY: the node is ours now. Whoever grants has left no sentinel behind.
        unsafe {
            match W::SLEEPS && !crowded {
                true => self.sentinel.put(predecessor),
                false => heap::give(predecessor),
            }
        }
    }

    /// # Safety
    ///
    /// The token is this lock's.
    #[inline]
    pub(crate) unsafe fn release(&self, Token { node, crowded }: Token<P>) {
        if W::SLEEPS && !crowded {
            // SAFETY: once the tail is empty no one follows the node. Until then we hold the lock.
            unsafe {
                if self.move_tail(node, null_mut()) {
                    return heap::give(node);
                }
                self.sentinel.take();
            }
        }
        let address: usize = self.address();
        // SAFETY: the node is valid until this grant. After it we touch neither it nor the lock.
        if unsafe { Grant::give::<W>(&raw const (*node.as_ptr()).grant) }.send::<P>() {
            aside::note_wake::<P>(address);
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

    #[inline]
    pub(crate) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}

impl<W: Wait, P: Platform> Default for ClhLock<W, P> {
    fn default() -> Self {
        Self::new()
    }
}

impl<W, P: Platform> Drop for ClhLock<W, P> {
    fn drop(&mut self) {
        let Some(mut node) = NonNull::new(self.tail.load(Relaxed)) else {
            return;
        };
        // SAFETY: no one waits, so what is left of the queue is ours. A forgotten guard's token
        // is useless without the lock.
        unsafe {
            while node.as_ref().grant.peek() == Some(Outcome::Abandoned) {
                node = crate::leave::skip(node);
            }
            heap::give_surplus(node);
        }
    }
}
