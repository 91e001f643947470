//! The qspinlock algorithm, after the one in Linux. A state is written (tail, pending, locked).
//!
//! ```text
//! uncontended   (0,0,0) ──► (0,0,1) ──► (0,0,0)
//!                              │ a waiter
//! pending                   (0,1,1) ──► (0,1,0) ──► (0,1,1) ──► (0,0,1)
//!                              │ another
//! queued                    (n,1,1) ─ ─ ► (n,0,0) ──► (n,0,1) ──► (0,0,1)   n was last
//!                                                        └──────► (m,0,1)   n promotes the next
//! ```
//!
//! Linux reads and writes the word at three sizes, which is undefined in Rust. Here the fields are
//! separate atomics, and **exclusion rests on `locked` alone**: everyone takes it by
//! compare-exchange. `pending` and `tail` only decide who keeps it. A caller that found no queue
//! may still set `pending` after one has formed, but it came first and does so once, so no
//! `pending` ever has to be undone.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use raw_lock::internal::{
    Deadline, Grant, Node, Outcome, Retry, Wake, aside, expired, require_clock, sleepers, table,
};
use raw_lock::{Atomic, Event, Limit, Pace, Platform, Spin, Wait};

use crate::tail::{self, EMPTY};
use crate::{Fifo, Order};

pub(crate) const CLEAR: u8 = 0;
const SET: u8 = 1;

/// About two line transfers, which is what a pending waiter needs to take a free lock.
const HAND_OVER: Pace = Spin::PACE.until(Limit::Reads(16));

#[inline(always)]
pub(crate) fn is_clear(byte: u8) -> bool {
    byte == CLEAR
}

/// The raw qspinlock: four bytes. It waits as `W` says, on platform `P`, in order `O`.
#[repr(C, align(4))]
pub struct QSpinLock<W, P, O = Fifo> {
    pub(crate) locked: Atomic<u8, P>,
    /// Set by the first waiter. A stealing lock counts overtakes here: see `steal`.
    pub(crate) pending: Atomic<u8, P>,
    pub(crate) tail: Atomic<u16, P>,
    rules: PhantomData<fn(W, O)>,
}

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    /// An unlocked lock.
    pub const fn new() -> Self {
        const { require_clock::<W, P>() };
        Self {
            locked: Atomic::new(CLEAR),
            pending: Atomic::new(CLEAR),
            tail: Atomic::new(EMPTY),
            rules: PhantomData,
        }
    }

    /// (0,0,0) → (0,0,1). Takes first and looks afterwards, which fetches the line once and not
    /// twice. A caller that was not entitled gives the lock straight back.
    #[inline]
    pub(crate) fn grab(&self) -> bool {
        self.take() && (!self.has_waiters() || self.pass_waiters())
    }

    /// Keeps the lock if the order allows, or gives it back.
    #[cold]
    #[inline(never)]
    fn pass_waiters(&self) -> bool {
        let passed: bool = O::STEALS && self.overtake();
        if !passed {
            self.release();
        }
        passed
    }

    /// Looks first, so that calling it in a loop cannot keep the lock from its waiters.
    #[inline]
    pub(crate) fn try_acquire(&self) -> bool {
        !self.is_held() && !self.is_reserved() && self.grab()
    }

    /// Whether the next turn belongs to a waiter.
    #[inline]
    pub(crate) fn is_reserved(&self) -> bool {
        self.has_waiters() && (!O::STEALS || self.pending.load(Relaxed) >= O::BATCHES)
    }

    /// (*,*,0) → (*,*,1)
    #[inline]
    pub(crate) fn take(&self) -> bool {
        // Acquire pairs with the Release in `release`.
        self.locked
            .compare_exchange(CLEAR, SET, Acquire, Relaxed)
            .is_ok()
    }

    /// (*,*,1) → (*,*,0). Returns whether it woke a waiter.
    #[inline]
    pub(crate) fn release(&self) -> bool {
        // Release pairs with the Acquire in `take`.
        sleepers::publish::<W, _, _>(&self.locked, CLEAR, Release)
    }

    /// Returns the wake-up owed to the new head, or `None` at the deadline. It is sent after the
    /// unlock, to keep a system call out of the critical section.
    #[cold]
    pub(crate) fn acquire_slow(&self, deadline: Deadline<P>) -> Option<Wake> {
        if W::SLEEPS {
            sleepers::finish_interrupted_wake::<P>();
        }
        if O::STEALS {
            if self.spin_outside_queue() {
                return Some(Wake::NONE);
            }
        } else {
            if W::SLEEPS {
                aside::stand_aside::<P>(self, deadline);
            }
            if self.become_pending() {
                return self.wait_as_pending(deadline).then_some(Wake::NONE);
            }
        }
        // SAFETY: `wait_in_queue` returns with the node out of the queue.
        unsafe {
            table::with_node(|node| match node {
                Some(node) => self.wait_in_queue(node, deadline),
                None => self.wait_without_node(deadline).then_some(Wake::NONE),
            })
        }
    }

    /// (0,0,*) → (0,1,*)
    fn become_pending(&self) -> bool {
        // (0,1,0): the pending waiter is about to take the lock and make room.
        if !self.has_queue() && !self.is_held() {
            let _ = self.pending.poll(Relaxed, HAND_OVER, is_clear);
        }
        !self.has_waiters()
            && self
                .pending
                .compare_exchange(CLEAR, SET, Relaxed, Relaxed)
                .is_ok()
    }

    /// (*,1,0) → (*,1,1) → (*,0,1)
    fn wait_as_pending(&self, deadline: Deadline<P>) -> bool {
        P::observe(Event::Queued);
        let acquired: bool = self.take_when_free(deadline);
        if sleepers::publish::<W, _, _>(&self.pending, CLEAR, Relaxed) {
            aside::note_wake::<P>(self.address());
        }
        acquired
    }

    fn wait_in_queue(&self, node: &Node<P>, deadline: Deadline<P>) -> Option<Wake> {
        let code: u16 = tail::code_of(node);
        node.prepare();
        // (p,*,*) → (n,*,*). Release pairs with our successor's Acquire here: it links after `prepare`.
        let previous: u16 = self.tail.swap(code, AcqRel);
        P::observe(Event::Queued);
        // SAFETY: we swapped it out of the tail. Only a sleeping lock times out, and table nodes
        // are never freed.
        unsafe {
            if let Some(predecessor) = tail::node_of::<P>(previous) {
                node.link_behind::<W>(predecessor.as_ptr());
                // Thieves keep a stealing lock busy, so its queue need not spin.
                let promotion: Option<Outcome> = match O::STEALS && W::SLEEPS {
                    true => node.grant.sleep(deadline),
                    false => node.grant.wait::<W>(deadline),
                };
                if promotion.is_none() && node.leave(|to| self.move_tail(code, tail::code_of(to))) {
                    return None;
                }
            }
        }

        // (n,0,0) → (n,0,1)
        P::observe(Event::Head);
        let acquired: bool = if O::STEALS {
            self.take_from_thieves(deadline)
        } else {
            sleepers::wait_until::<W, _, _>(&self.pending, Relaxed, deadline, is_clear).is_some()
                && self.take_when_free(deadline)
        };

        // (n,*,*) → (0,*,*) if we are last; otherwise the next waiter becomes the head.
        let wake: Wake = match node.detach::<W>(|| self.move_tail(code, EMPTY)) {
            // SAFETY: it waits for this grant, which is our last access to it.
            Some(next) => unsafe { Grant::give::<W>(&raw const (*next.as_ptr()).grant) },
            None => Wake::NONE,
        };
        if acquired {
            return Some(wake);
        }
        wake.send::<P>();
        None
    }

    pub(crate) fn take_when_free(&self, deadline: Deadline<P>) -> bool {
        while sleepers::wait_until::<W, _, _>(&self.locked, Relaxed, deadline, is_clear).is_some() {
            if self.take() {
                return true;
            }
        }
        false
    }

    /// Past four nested waits or the table's last row: compete for `locked`, outside any order.
    #[cold]
    fn wait_without_node(&self, deadline: Deadline<P>) -> bool {
        let mut retry: Retry = Retry::default();
        while self.is_held() || !self.take() {
            if expired::<P>(deadline) {
                return false;
            }
            retry.rest::<W, P>();
        }
        true
    }

    #[inline]
    fn move_tail(&self, from: u16, to: u16) -> bool {
        if W::SLEEPS {
            // Release pairs with the Acquire of the swap in `wait_in_queue`, or the one here.
            // Acquire pairs with the Release here of a successor that left: it is done with our node.
            self.tail
                .compare_exchange(from, to, AcqRel, Relaxed)
                .is_ok()
        } else {
            self.tail
                .compare_exchange(from, to, Relaxed, Relaxed)
                .is_ok()
        }
    }

    #[inline]
    pub(crate) fn is_held(&self) -> bool {
        self.locked.load(Relaxed) != CLEAR
    }

    #[inline]
    pub(crate) fn has_queue(&self) -> bool {
        self.tail.load(Relaxed) != EMPTY
    }

    #[inline]
    pub(crate) fn has_waiters(&self) -> bool {
        self.has_queue() || (!O::STEALS && self.pending.load(Relaxed) != CLEAR)
    }

    /// Held, or in a FIFO lock between one holder and the next.
    #[inline]
    pub(crate) fn is_busy(&self) -> bool {
        (!O::STEALS && self.has_waiters()) || self.is_held()
    }

    #[inline]
    pub(crate) fn address(&self) -> usize {
        self.locked.address()
    }
}

impl<W: Wait, P: Platform, O: Order> Default for QSpinLock<W, P, O> {
    fn default() -> Self {
        Self::new()
    }
}
