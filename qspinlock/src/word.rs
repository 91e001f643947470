//! The lock's four bytes, and the steps that every order takes on them.
//!
//! Linux reads and writes the word at three sizes, which is undefined in Rust. Here the fields are
//! separate atomics, and **exclusion rests on `locked` alone**: everyone takes it by
//! compare-exchange. `pending` and `tail` only decide who keeps it. A caller that found no queue
//! may still set `pending` after one has formed, but it came first and does so once, so no
//! `pending` ever has to be undone.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::waiting::sleepers::{self, Sleepers};
use raw_lock::waiting::{Deadline, convoy, require_clock};
use raw_lock::{Atomic, Platform, Wait};

use crate::tail::EMPTY;
use crate::{Fifo, Order};

pub(crate) const CLEAR: u8 = 0;
pub(crate) const SET: u8 = 1;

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

/// How a try at a lock that was seen free turned out.
#[derive(PartialEq, Eq)]
pub(crate) enum Attempt {
    Won,
    Lost,
    /// The next turn belongs to a waiter, so no try was made.
    Reserved,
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
            self.release().wake::<P>();
        }
        passed
    }

    /// Looks first, so that calling it in a loop cannot keep the lock from its waiters.
    #[inline]
    pub(crate) fn attempt(&self) -> Attempt {
        if self.is_reserved() {
            Attempt::Reserved
        } else if self.grab() {
            Attempt::Won
        } else {
            Attempt::Lost
        }
    }

    /// Whether the next turn belongs to a waiter.
    #[inline]
    pub(crate) fn is_reserved(&self) -> bool {
        self.has_waiters() && (!O::STEALS || self.is_claimed())
    }

    /// (*,*,0) → (*,*,1)
    #[inline]
    pub(crate) fn take(&self) -> bool {
        // Acquire pairs with the Release in `release`.
        self.locked
            .compare_exchange(CLEAR, SET, Acquire, Relaxed)
            .is_ok()
    }

    pub(crate) fn take_when_free(&self, deadline: Deadline<P>) -> bool {
        while self.await_clear(&self.locked, deadline) {
            if self.take() {
                return true;
            }
        }
        false
    }

    /// Returns `false` at the deadline.
    pub(crate) fn await_clear(&self, byte: &Atomic<u8, P>, deadline: Deadline<P>) -> bool {
        if !W::SLEEPS {
            return byte.poll(Relaxed, W::PACE, is_clear).is_ok();
        }
        let sleep = || sleepers::sleep_until(byte, deadline, is_clear);
        sleepers::spin(byte, is_clear)
            || match O::STEALS {
                true => sleep(),
                false => convoy::asleep::<P, _>(self.address(), || sleep().then_some(())).is_some(),
            }
    }

    /// (*,*,1) → (*,*,0)
    #[inline]
    pub(crate) fn release(&self) -> Sleepers {
        // Release pairs with the Acquire in `take`.
        sleepers::publish::<W, _, _>(&self.locked, CLEAR, Release)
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
