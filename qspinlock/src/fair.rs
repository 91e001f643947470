//! The sleeping mutex that serves in order: the default mutex's words, with no barging.
//!
//! ```text
//! free, and no queue ──────────────────────────────────────────────► take it
//! otherwise ──► queue: spin, then sleep ──► head: spin, then sleep ──► take it ──► make way
//! ```

use core::marker::PhantomData;
use core::sync::atomic::Ordering::Relaxed;

use raw_lock::nodes::Node;
use raw_lock::waiting::policy::{BRIEFLY, UNWATCHED};
use raw_lock::waiting::put_off::NO_NODE;
use raw_lock::waiting::{Deadline, convoy, expired, spin};
use raw_lock::{Pace, Park, Platform};

use crate::queue::{Queue, sleep_until_head};
use crate::state::{FREE, State, is_unlocked};
use crate::token::{Guard, Token};

/// The raw lock of [`FairMutex`](crate::FairMutex), on platform `P`: four bytes. `G` is its raw guard.
#[repr(C, align(4))]
pub struct FairLock<P, G = Token> {
    pub(crate) state: State<P>,
    pub(crate) queue: Queue<P>,
    guard: PhantomData<fn() -> G>,
}

impl<P: Platform, G: Guard> FairLock<P, G> {
    pub(crate) const fn new() -> Self {
        Self {
            state: State::new(),
            queue: Queue::new(),
            guard: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn acquire(&self) {
        // Taking first and looking afterwards fetches the line once and not twice.
        let has_taken: bool = self.state.take_from(FREE, 0).is_ok();
        if has_taken && self.queue.is_empty() {
            self.begin_turn();
        } else {
            self.acquire_patiently(has_taken);
        }
    }

    /// As a C function it cannot unwind, which spares each caller a landing pad.
    #[cold]
    #[inline(never)]
    extern "C" fn acquire_patiently(&self, has_taken: bool) {
        if has_taken {
            // The turn is a waiter's.
            self.state.release();
        }
        self.acquire_slow(None);
    }

    /// It looks first, so that calling it in a loop cannot keep the lock from its waiters.
    #[inline]
    pub(crate) fn try_acquire(&self) -> bool {
        if self.is_taken() || self.state.take_from(FREE, 0).is_err() {
            return false;
        }
        if !self.queue.is_empty() {
            self.state.release();
            return false;
        }
        self.begin_turn();
        true
    }

    /// Returns `false` at the deadline.
    #[cold]
    #[inline(never)]
    pub(crate) fn acquire_slow(&self, deadline: Deadline<P>) -> bool {
        convoy::stand_aside::<P>(self, deadline);
        let await_turn = |node: &Node<P>| {
            node.grant.spin_briefly::<Park>().is_some()
                || node
                    .grant
                    .spin_in_queue(|| self.tail(), UNWATCHED, deadline)
                    .is_some()
                || self.in_convoy(|| sleep_until_head(node, deadline, || false))
        };
        let take = |_: Option<&Node<P>>| self.take_as_head(deadline);
        let has_lock: bool =
            (self.state).leave_queue(self.queue.pass_through::<Park>(await_turn, take));
        if has_lock {
            self.begin_turn();
        }
        has_lock
    }

    fn take_as_head(&self, deadline: Deadline<P>) -> bool {
        let poll = |pace: Pace| self.state.0.poll(Relaxed, pace, is_unlocked).ok();
        let spin = || {
            poll(BRIEFLY)
                .or_else(|| spin::in_queue::<P, _>(|| self.tail(), UNWATCHED, deadline, poll))
        };
        // Whoever wins against us gives the lock straight back, or began before we had our place.
        while spin().is_some() {
            if self.state.take_unless(0, 0).is_ok() {
                return true;
            }
        }
        self.in_convoy(|| {
            while let Err(state) = self.state.take_unless(0, 0) {
                if expired::<P>(deadline) {
                    return false;
                }
                self.state.sleep(state, state, deadline);
            }
            true
        })
    }

    #[inline(always)]
    fn begin_turn(&self) {
        convoy::begin_turn::<P>(NO_NODE);
        if G::IS_SEND {
            // The thread may owe a wake-up at the end of its turn, and may never unlock.
            convoy::end_turn::<P>(self.state.0.address(), false);
        }
    }

    fn tail(&self) -> usize {
        self.queue.tail.load(Relaxed).into()
    }

    fn in_convoy(&self, sleep: impl FnOnce() -> bool) -> bool {
        convoy::asleep::<P, _>(self.state.0.address(), || sleep().then_some(())).is_some()
    }

    #[inline]
    pub(crate) fn release(&self) {
        let address: usize = self.state.0.address();
        convoy::end_turn::<P>(address, self.state.release());
    }

    /// Whether it is held, or between one holder and the next.
    #[inline]
    pub(crate) fn is_taken(&self) -> bool {
        !self.queue.is_empty() || !is_unlocked(self.state.peek())
    }
}
