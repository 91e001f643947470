//! The links of an MCS-style queue.
//!
//! In a sleeping lock a waiter can leave from the middle, so the queue is doubly linked and a
//! `next` link is *taken* before it is used: whichever of its two ends clears it has the say.
//! Linux's `osq_lock` unqueues by the same three steps.

use core::mem::offset_of;
use core::ptr::{self, NonNull, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::seam::state::Node;
use crate::seam::{Atomic, Event, Park, Platform, Wait};
use crate::waiting::Retry;

impl<P: Platform> Node<P> {
    const FIELDS: &'static [(usize, &'static str)] = &[
        (offset_of!(Self, grant), "grant"),
        (offset_of!(Self, next), "next"),
        (offset_of!(Self, previous), "previous"),
        (offset_of!(Self, user), "user"),
    ];

    #[inline(always)]
    pub fn as_ptr(&self) -> *mut Self {
        ptr::from_ref(self).cast_mut()
    }

    /// Tells tools that this is now the thread's own node.
    #[inline(always)]
    pub fn announce(&self) {
        P::observe(Event::Node {
            address: self.as_ptr().addr(),
            fields: Self::FIELDS,
        });
    }

    /// Readies the node to be a tail. The swap that publishes it orders this store.
    #[inline(always)]
    pub fn prepare(&self) {
        self.announce();
        self.next.store(null_mut(), Relaxed);
    }

    /// Marks the node waiting, and only then links it.
    ///
    /// # Safety
    ///
    /// The caller has just swapped this node into a tail that held `predecessor`.
    #[inline(always)]
    pub unsafe fn link_behind<W: Wait>(&self, predecessor: *mut Self) {
        self.grant.arm();
        if W::SLEEPS {
            self.previous.store(predecessor, Relaxed);
        }
        // Release pairs with the Acquires in `successor` and `await_successor`.
        // SAFETY: the predecessor is no longer the tail, so it stays until it has seen this link.
        unsafe { &(*predecessor).next }.store(self.as_ptr(), Release);
    }

    /// The linked successor, if any. It now stays until it is granted or given a new predecessor.
    #[inline(always)]
    pub fn successor<W: Wait>(&self) -> Option<NonNull<Self>> {
        // Each Acquire pairs with the Release of the link, in `link_behind` or `leave`.
        if W::SLEEPS {
            NonNull::new(self.next.load(Relaxed))?;
            NonNull::new(self.next.swap(null_mut(), Acquire))
        } else {
            NonNull::new(self.next.load(Acquire))
        }
    }

    /// Waits for a successor that has taken the tail but not linked itself. If it times out
    /// instead, the tail comes back to this node, and `retract_tail` succeeds.
    #[cold]
    #[inline(never)]
    pub fn await_successor<W: Wait>(
        &self,
        retract_tail: impl Fn() -> bool,
    ) -> Option<NonNull<Self>> {
        if !W::SLEEPS {
            // Acquire pairs with the Release in `link_behind`.
            return NonNull::new(self.next.spin_until::<W>(Acquire, |next| !next.is_null()));
        }
        let mut retry: Retry = Retry::default();
        loop {
            retry.rest::<W, P>();
            let successor: Option<NonNull<Self>> = self.successor::<W>();
            if successor.is_some() || retract_tail() {
                return successor;
            }
        }
    }

    /// The successor, or `None` once `retract_tail` has moved the tail off this node.
    #[inline]
    pub fn detach<W: Wait>(&self, retract_tail: impl Fn() -> bool) -> Option<NonNull<Self>> {
        match self.successor::<W>() {
            None if !retract_tail() => self.await_successor::<W>(retract_tail),
            successor => successor,
        }
    }

    /// Unlinks a waiter whose time is up. Returns `false` if its grant came first.
    ///
    /// `move_tail` does an `AcqRel` compare-exchange of the tail from this node to the given one.
    /// Its Release orders our clearing of that node's link before a newcomer's write to it, and
    /// its Acquire is the other end of the same for a successor that left.
    ///
    /// # Safety
    ///
    /// The node is linked in a sleeping lock's queue. No node that was in that queue at the time
    /// of the call is freed before it returns.
    #[cold]
    pub unsafe fn leave(&self, move_tail: impl Fn(*mut Self) -> bool) -> bool {
        // 1. Take the link that points at us. Its owner then cannot finish until we mend it.
        let mut retry: Retry = Retry::default();
        let predecessor: *mut Self = loop {
            if self.grant.check().is_some() {
                return false;
            }
            // Only a guess until the link bears it out. Our swap of the tail has acquired every
            // node that was ahead of us.
            let predecessor: *mut Self = self.previous.load(Relaxed);
            // SAFETY: the caller's promise. If it has been reused, it does not point at us.
            let link: &Atomic<*mut Self, P> = unsafe { &(*predecessor).next };
            if link
                .compare_exchange(self.as_ptr(), null_mut(), Relaxed, Relaxed)
                .is_ok()
            {
                break predecessor;
            }
            // The predecessor took it first, to grant us or to leave.
            retry.rest::<Park, P>();
        };

        // 2. Take our own link, or hand the tail back.
        if let Some(successor) = self.detach::<Park>(|| move_tail(predecessor)) {
            // 3. Join the neighbours.
            // SAFETY: both are held in place by the links we took, until the second store.
            unsafe {
                successor.as_ref().previous.store(predecessor, Relaxed);
                // Release pairs with the Acquire in `successor`.
                (*predecessor).next.store(successor.as_ptr(), Release);
            }
        }
        true
    }
}
