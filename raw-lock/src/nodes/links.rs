//! The links of an MCS-style queue.
//!
//! Where a waiter can leave from the middle, as at a timeout, the queue is doubly linked and a
//! `next` link is *taken* before it is used: whichever of its two ends clears it has the say.
//! Linux's `osq_lock` unqueues by the same three steps.

use core::mem::offset_of;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use crate::seam::state::{Grant, Node};
use crate::seam::{Atomic, Event, Platform, Wait};
use crate::waiting::Retry;
use crate::waiting::policy::BRIEFLY;

/// No node's address has this bit, and no two tails' addresses differ only in it.
const AWAITED: usize = 2;

/// What a node's `next` holds while it has no link.
#[derive(Clone, Copy)]
pub struct Unlinked(usize);

impl Unlinked {
    /// For a tail that holds pointers, and so always names the right node.
    pub const NULL: Self = Self(0);

    /// For the tail at `address`, which holds places in the node table. Another copy of the crate
    /// has a table of its own, so the node found there may be in some other lock's queue. A link to it
    /// is then refused.
    #[inline(always)]
    pub fn at(address: usize) -> Self {
        Self(address & !AWAITED | 1)
    }

    #[inline(always)]
    fn value<P>(self) -> *mut Node<P> {
        ptr::without_provenance_mut(self.0)
    }

    /// The same, while the node's thread sleeps until there is one. Whoever removes this value owes
    /// that thread a grant.
    #[inline(always)]
    fn awaited<P>(self) -> *mut Node<P> {
        ptr::without_provenance_mut(self.0 | AWAITED)
    }

    #[inline(always)]
    fn node_in<P>(self, link: *mut Node<P>) -> Option<NonNull<Node<P>>> {
        NonNull::new(link).filter(|_| link != self.value())
    }
}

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
    pub fn prepare(&self, unlinked: Unlinked) {
        self.announce();
        self.next.store(unlinked.value(), Relaxed);
    }

    /// Marks the node waiting, and only then links it. Returns `false` if that is refused.
    ///
    /// # Safety
    ///
    /// The caller has just swapped this node into a tail that held `predecessor`.
    #[inline(always)]
    pub unsafe fn link_behind<W: Wait>(&self, predecessor: *mut Self, unlinked: Unlinked) -> bool {
        self.grant.arm();
        if W::MAY_LEAVE {
            self.previous.store(predecessor, Relaxed);
        }
        // SAFETY: the predecessor is no longer the tail, so it stays until it has seen this link.
        unsafe { Self::link::<W>(predecessor, self.as_ptr(), unlinked) }
    }

    /// # Safety
    ///
    /// `from` is valid on entry. A heap node may be gone as soon as it is written.
    #[inline(always)]
    unsafe fn link<W: Wait>(from: *mut Self, to: *mut Self, unlinked: Unlinked) -> bool {
        // SAFETY: the caller's promise.
        let next: &Atomic<*mut Self, P> = unsafe { &(*from).next };
        // Each Release pairs with the Acquires in `successor` and `await_successor`.
        if !W::SLEEPS && unlinked.value::<P>().is_null() {
            next.store(to, Release);
            return true;
        }
        if from == to {
            return false;
        }
        loop {
            match next.compare_exchange(unlinked.value(), to, Release, Relaxed) {
                Ok(_) => return true,
                Err(link) if !W::SLEEPS || link != unlinked.awaited() => return false,
                // SAFETY: the caller's promise, as nothing has been written yet.
                Err(_) if unsafe { Self::rouse::<W>(from, to, unlinked) } => return true,
                Err(_) => {}
            }
        }
    }

    /// If the node's thread sleeps until it has a link, gives it `link` and wakes it.
    ///
    /// # Safety
    ///
    /// As for [`link`](Self::link).
    #[cold]
    unsafe fn rouse<W: Wait>(this: *mut Self, link: *mut Self, unlinked: Unlinked) -> bool {
        // SAFETY: the caller's promise. After the exchange, the node stays until its grant.
        unsafe {
            // Acquire pairs with the Release in `sleep_until_linked`. The grant publishes the link.
            let is_asleep: bool = ((*this).next)
                .compare_exchange(unlinked.awaited(), link, Acquire, Relaxed)
                .is_ok();
            if is_asleep {
                Grant::give::<W>(&raw const (*this).grant).send::<P>();
            }
            is_asleep
        }
    }

    /// The linked successor, if any. It now stays until it is granted or given a new predecessor.
    #[inline(always)]
    pub fn successor<W: Wait>(&self, unlinked: Unlinked) -> Option<NonNull<Self>> {
        // Each Acquire pairs with the Releases in `link`.
        if W::MAY_LEAVE {
            unlinked.node_in(self.next.load(Relaxed))?;
            unlinked.node_in(self.next.swap(unlinked.value(), Acquire))
        } else {
            unlinked.node_in(self.next.load(Acquire))
        }
    }

    /// The successor, which may leave at any moment. A look that orders nothing.
    pub fn peek_next(&self) -> Option<NonNull<Self>> {
        NonNull::new(self.next.load(Relaxed)).filter(|link| link.is_aligned())
    }

    /// Waits for a successor that has taken the tail but not linked itself. If it times out
    /// instead, the tail comes back to this node, and `retract_tail` succeeds.
    #[cold]
    #[inline(never)]
    pub fn await_successor<W: Wait>(
        &self,
        unlinked: Unlinked,
        retract_tail: impl Fn() -> bool,
    ) -> Option<NonNull<Self>> {
        if !W::MAY_LEAVE {
            // Acquire pairs with the Releases in `link`.
            return NonNull::new(
                self.next
                    .spin_until::<W>(Acquire, |next| next != unlinked.value()),
            );
        }
        let mut retry: Retry = Retry::default();
        loop {
            if !W::SLEEPS {
                retry.rest::<W, P>();
            } else if (self
                .next
                .poll(Relaxed, BRIEFLY, |next| next != unlinked.value()))
            .is_err()
                && self.sleep_until_linked(unlinked, &retract_tail)
            {
                return None;
            }
            let successor: Option<NonNull<Self>> = self.successor::<W>(unlinked);
            if successor.is_some() || retract_tail() {
                return successor;
            }
        }
    }

    /// For when the successor has lost its processor. It also wakes when the tail comes back.
    /// Returns whether it has retracted that.
    fn sleep_until_linked(&self, unlinked: Unlinked, retract_tail: impl Fn() -> bool) -> bool {
        let (awake, asleep): (*mut Self, *mut Self) = (unlinked.value(), unlinked.awaited());
        self.grant.arm();
        // Release pairs with the Acquire in `rouse`: its grant comes after our arming.
        if (self.next.compare_exchange(awake, asleep, Release, Relaxed)).is_err() {
            return false;
        }
        // Pairs with the fence in `leave`: we see the tail come back, or that thread sees us asleep.
        P::fence(SeqCst);
        let is_last: bool = retract_tail();
        if !is_last || (self.next.compare_exchange(asleep, awake, Relaxed, Relaxed)).is_err() {
            self.grant.sleep(None);
        }
        is_last
    }

    /// The successor, or `None` once `retract_tail` has moved the tail off this node.
    #[inline]
    pub fn detach<W: Wait>(
        &self,
        unlinked: Unlinked,
        retract_tail: impl Fn() -> bool,
    ) -> Option<NonNull<Self>> {
        match self.successor::<W>(unlinked) {
            None if !retract_tail() => self.await_successor::<W>(unlinked, retract_tail),
            successor => successor,
        }
    }

    /// Unlinks a waiter that no longer wants its turn. Returns `false` if its grant came first.
    ///
    /// `move_tail` does an `AcqRel` compare-exchange of the tail from this node to the given one.
    /// Its Release orders our clearing of that node's link before a newcomer's write to it, and
    /// its Acquire is the other end of the same for a successor that left.
    ///
    /// # Safety
    ///
    /// The node is linked in a queue that waiters may leave. No node that the call finds in that queue
    /// is freed before it returns.
    #[cold]
    pub unsafe fn leave<W: Wait>(
        &self,
        unlinked: Unlinked,
        move_tail: impl Fn(*mut Self) -> bool,
    ) -> bool {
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
                .compare_exchange(self.as_ptr(), unlinked.value(), Relaxed, Relaxed)
                .is_ok()
            {
                break predecessor;
            }
            // The predecessor took it first, to grant us or to leave.
            if !W::SLEEPS {
                retry.rest::<W, P>();
            } else if self.grant.poll(BRIEFLY).is_none() {
                // SAFETY: as above.
                let link = || unsafe { &(*self.previous.load(Relaxed)).next };
                self.grant.doze(|| link().load(Relaxed) == self.as_ptr());
            }
        };

        // 2. Take our own link, or hand the tail back.
        if let Some(successor) = self.detach::<W>(unlinked, || move_tail(predecessor)) {
            // 3. Join the neighbours.
            // SAFETY: both are held in place by the links we took, until the link is made. After that
            // the caller's promise keeps the successor, whose thread only looks again if it is reused.
            unsafe {
                successor.as_ref().previous.store(predecessor, Relaxed);
                Self::link::<W>(predecessor, successor.as_ptr(), unlinked);
                if W::SLEEPS {
                    successor.as_ref().grant.nudge();
                }
            }
        } else if W::SLEEPS {
            // Pairs with the fence in `sleep_until_linked`.
            P::fence(SeqCst);
            // SAFETY: the caller's promise. If it has been reused, its thread only looks again.
            unsafe { Self::rouse::<W>(predecessor, unlinked.value(), unlinked) };
        }
        true
    }
}
