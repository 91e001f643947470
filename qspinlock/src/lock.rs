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
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::nodes::Node;
use raw_lock::waiting::policy::HAND_OVER;
use raw_lock::{Atomic, Event, Platform, Wait};

use crate::queue::Queue;

const CLEAR: u8 = 0;
const SET: u8 = 1;

#[inline(always)]
fn is_clear(byte: u8) -> bool {
    byte == CLEAR
}

/// The raw qspinlock: four bytes. Its waiters spin as `W` says, on platform `P`.
#[repr(C, align(4))]
pub struct QSpinLock<W, P> {
    pub(crate) locked: Atomic<u8, P>,
    /// Set by the first waiter, which needs no node.
    pub(crate) pending: Atomic<u8, P>,
    pub(crate) queue: Queue<P>,
    wait: PhantomData<fn(W)>,
}

impl<W: Wait, P: Platform> QSpinLock<W, P> {
    pub(crate) const fn new() -> Self {
        const {
            assert!(
                !W::SLEEPS,
                "a `QSpinLock` spins: use `BargingLock` or `FairLock`"
            )
        };
        Self {
            locked: Atomic::new(CLEAR),
            pending: Atomic::new(CLEAR),
            queue: Queue::new(),
            wait: PhantomData,
        }
    }

    /// (0,0,0) → (0,0,1)
    #[inline]
    pub(crate) fn acquire(&self) {
        // Taking first and looking afterwards fetches the line once and not twice.
        let has_taken: bool = self.take();
        if !has_taken || self.has_waiters() {
            self.acquire_slow(has_taken);
        }
    }

    /// It looks first, so that calling it in a loop cannot keep the lock from its waiters.
    #[inline]
    pub(crate) fn try_acquire(&self) -> bool {
        if self.is_held() || self.has_waiters() || !self.take() {
            return false;
        }
        let must_give_back: bool = self.has_waiters();
        if must_give_back {
            self.release();
        }
        !must_give_back
    }

    /// As a C function it cannot unwind, which spares each caller a landing pad.
    #[cold]
    #[inline(never)]
    extern "C" fn acquire_slow(&self, has_taken: bool) {
        // (*,*,1) → (*,*,0): the turn is a waiter's.
        if has_taken {
            self.release();
        }

        // (0,1,0): the pending waiter is about to take the lock and make room.
        if self.queue.is_empty() && !self.is_held() {
            let _ = self.pending.poll(Relaxed, HAND_OVER, is_clear);
        }

        // (0,0,*) → (0,1,*) → (*,1,0) → (*,1,1) → (*,0,1)
        let set_pending = || self.pending.compare_exchange(CLEAR, SET, Relaxed, Relaxed);
        if !self.has_waiters() && set_pending().is_ok() {
            P::observe(Event::Queued);
            self.take_when_free();
            return self.pending.store(CLEAR, Relaxed);
        }

        // (p,*,*) → (n,*,*) → (n,0,0) → (n,0,1)
        let await_turn = |node: &Node<P>| node.grant.poll(W::PACE).is_some();
        let _ = self.queue.pass_through::<W>(await_turn, |_| {
            self.pending.spin_until::<W>(Relaxed, is_clear);
            self.take_when_free();
            true
        });
    }

    /// (*,*,0) → (*,*,1)
    #[inline]
    fn take(&self) -> bool {
        // Acquire pairs with the Release in `release`.
        self.locked
            .compare_exchange(CLEAR, SET, Acquire, Relaxed)
            .is_ok()
    }

    fn take_when_free(&self) {
        loop {
            self.locked.spin_until::<W>(Relaxed, is_clear);
            if self.take() {
                return;
            }
        }
    }

    /// (*,*,1) → (*,*,0), which is the last access to the lock.
    #[inline]
    pub(crate) fn release(&self) {
        // Release pairs with the Acquire in `take`.
        self.locked.store(CLEAR, Release);
    }

    #[inline]
    pub(crate) fn is_held(&self) -> bool {
        self.locked.load(Relaxed) != CLEAR
    }

    /// Whether it is held, or between one holder and the next.
    #[inline]
    pub(crate) fn is_taken(&self) -> bool {
        self.has_waiters() || self.is_held()
    }

    #[inline]
    pub(crate) fn is_pending(&self) -> bool {
        self.pending.load(Relaxed) != CLEAR
    }

    #[inline]
    pub(crate) fn has_waiters(&self) -> bool {
        !self.queue.is_empty() || self.is_pending()
    }
}
