//! The lock's four bytes, and the steps that every order takes on them.
//!
//! Linux reads and writes the word at three sizes, which is undefined in Rust. Here the fields are
//! separate atomics, and **exclusion rests on `locked` alone**: everyone takes it by
//! compare-exchange. `pending` and `tail` only decide who keeps it. A caller that found no queue
//! may still set `pending` after one has formed, but it came first and does so once, so no
//! `pending` ever has to be undone.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::waiting::{Deadline, convoy, require_clock, sleepers, spin, turn};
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

    /// Keeps a lock that was taken ahead of its waiters if the order allows, or gives it back.
    #[inline]
    pub(crate) fn pass_waiters(&self) -> bool {
        let passed: bool = O::STEALS && self.overtake();
        if !passed {
            let address: usize = self.address();
            self.clear();
            if W::SLEEPS {
                sleepers::wake::<P>(address);
            }
        }
        passed
    }

    /// Looks first, so that calling it in a loop cannot keep the lock from its waiters.
    #[inline]
    pub(crate) fn attempt(&self) -> bool {
        !self.is_held()
            && !self.is_reserved()
            && self.take()
            && (!self.has_waiters() || self.pass_waiters())
    }

    /// Whether the next turn belongs to a waiter.
    #[inline]
    pub(crate) fn is_reserved(&self) -> bool {
        self.has_waiters() && (!O::STEALS || self.is_claimed())
    }

    /// (*,*,0) → (*,*,1)
    #[inline]
    pub(crate) fn take(&self) -> bool {
        // Acquire pairs with the Release in `clear`.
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
        let is_ready = || is_clear(byte.load(Relaxed));
        let sleep = || sleepers::sleep_until::<P>(byte.address(), deadline, is_ready);
        spin::until(byte, is_clear)
            || match O::STEALS {
                true => sleep(),
                false => convoy::asleep::<P, _>(self.address(), || sleep().then_some(())).is_some(),
            }
    }

    /// (*,*,1) → (*,*,0), which is the last access to the lock.
    #[inline]
    fn clear(&self) {
        // Release pairs with the Acquire in `take`.
        self.locked.store(CLEAR, Release);
    }

    /// Ends the holder's turn.
    #[inline]
    pub(crate) fn release(&self) {
        let address: usize = self.address();
        self.clear();
        if W::SLEEPS {
            turn::end::<P>();
            if sleepers::wake::<P>(address) && !O::STEALS {
                convoy::note_wake::<P>(address);
            }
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
