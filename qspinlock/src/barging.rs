//! The default mutex. A running thread may take it ahead of those who sleep, which is called *barging*.
//! The queue's first waiter, its *head*, stops that by a *claim*. [`state`](crate::state) has the word.
//!
//! ```text
//! free ────────────────────────────────────────────────────────────────────────────────► take it
//! otherwise ──► back off, and spin ──► free ───────────────────────────────────────────► take it
//!                └─► queue: sleep ──► head: back off ──► claim, and spin ──► unlocked ─► take it,
//!                                                          ▲       └─► sleep ──┐         make way
//!                                                          └───────────────────┘
//! ```
//!
//! **One rule stops starvation.** A head drops its claim while it sleeps, so that the lock does not
//! stand idle until it wakes. Once it has been the head for [`PATIENCE`], it keeps the claim.
//! For that it must run, so those who pass a queue that [stands still](raw_lock::waiting::passing) give way.
//!
//! So one or two threads run on a busy lock, whose line seldom moves, and the queue rotates them.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::Relaxed;

use raw_lock::nodes::Node;
use raw_lock::waiting::policy::PATIENCE;
use raw_lock::waiting::{Deadline, Timer, expired, spin};
use raw_lock::{Event, Park, Platform};

use crate::queue::{Queue, sleep_until_head};
use crate::state::{CLAIMED, FREE, HANDOFF, LOCKED, RESERVED, State, is_unlocked};
use crate::token::{Guard, Token};

/// The raw lock of [`Mutex`](crate::Mutex), on platform `P`: four bytes. `G` is its raw guard.
#[repr(C, align(4))]
pub struct BargingLock<P, G = Token> {
    pub(crate) state: State<P>,
    pub(crate) queue: Queue<P>,
    guard: PhantomData<fn() -> G>,
}

impl<P: Platform, G: Guard> BargingLock<P, G> {
    pub(crate) const fn new() -> Self {
        Self {
            state: State::new(),
            queue: Queue::new(),
            guard: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn acquire(&self) {
        if !self.acquire_at_once() {
            self.acquire_patiently();
        }
    }

    #[inline]
    pub(crate) fn acquire_at_once(&self) -> bool {
        let has_lock: bool = self.state.take_from(FREE, 0).is_ok();
        if has_lock && !self.queue.is_empty() {
            self.pass_queue();
        }
        has_lock
    }

    #[cold]
    #[inline(never)]
    extern "C" fn pass_queue(&self) {
        if self.queue.finds_stall() {
            self.hand_off();
        }
    }

    /// Leaves the next turn to the head. Others then sleep, which frees their processors.
    fn hand_off(&self) {
        self.state.0.fetch_or(HANDOFF, Relaxed);
    }

    /// As a C function it cannot unwind, which spares each caller a landing pad.
    #[cold]
    #[inline(never)]
    pub(crate) extern "C" fn acquire_patiently(&self) {
        self.acquire_slow(None);
    }

    #[inline]
    pub(crate) fn try_acquire(&self) -> bool {
        self.try_acquire_unless(RESERVED)
    }

    /// For a caller that will not wait.
    #[inline]
    pub(crate) fn last_try(&self) -> bool {
        self.try_acquire_unless(if G::IS_STAND_IN { HANDOFF } else { RESERVED })
    }

    /// It leaves the lock to the head if one of `obstacles` is set.
    #[inline]
    fn try_acquire_unless(&self, obstacles: u16) -> bool {
        // A hand-off may have raced with the last waiter's timeout, and left the lock to no one.
        let is_for_no_one = |state: u16| is_unlocked(state) && self.queue.is_empty();
        match self.state.take_unless(obstacles, 0) {
            Ok(()) => true,
            Err(state) => {
                is_for_no_one(state)
                    && self
                        .state
                        .take_unless(obstacles & !HANDOFF, HANDOFF)
                        .is_ok()
            }
        }
    }

    /// Returns `false` at the deadline.
    #[cold]
    #[inline(never)]
    pub(crate) fn acquire_slow(&self, deadline: Deadline<P>) -> bool {
        self.barge(deadline) || self.wait_in_queue(deadline)
    }

    fn barge(&self, deadline: Deadline<P>) -> bool {
        let attempt = || self.acquire_at_once();
        let give_way = |state: u16| {
            let is_left_to_head: bool = state & (LOCKED | HANDOFF) == HANDOFF;
            if is_left_to_head {
                (self.state).sleep_if(state, state, deadline, || !self.queue.is_empty());
            }
            is_left_to_head
        };
        (self.queue).barge(&self.state.0, deadline, is_unlocked, attempt, give_way)
    }

    fn wait_in_queue(&self, deadline: Deadline<P>) -> bool {
        let await_turn = |node: &Node<P>| sleep_until_head(node, deadline, || false);
        let take = |_: Option<&Node<P>>| self.take_as_head(deadline);
        (self.state).leave_queue(self.queue.pass_through::<Park>(await_turn, take))
    }

    fn take_as_head(&self, deadline: Deadline<P>) -> bool {
        let patience: Timer<P> = Timer::start();
        let take = || self.state.take_unless(0, RESERVED);
        spin::while_busy(&self.state.0);
        while take().is_err() {
            let keeps_claim: bool = patience.has_run_for(PATIENCE);
            self.state.0.fetch_or(CLAIMED, Relaxed);
            if keeps_claim {
                P::observe(Event::Head);
            }
            spin::until(&self.state.0, is_unlocked);
            let Err(state) = take() else { break };
            if expired::<P>(deadline) {
                self.state.0.fetch_and(!CLAIMED, Relaxed);
                return false;
            }
            let asleep: u16 = if keeps_claim { state } else { state & !CLAIMED };
            self.state.sleep(state, asleep, deadline);
        }
        true
    }

    #[inline]
    pub(crate) fn release(&self) {
        self.state.release();
    }

    #[inline]
    pub(crate) fn release_fair(&self) {
        if !self.queue.is_empty() {
            self.hand_off();
        }
        self.release();
    }

    /// Unlocks, and locks again after all who are in the queue. `acquire` might pass all but the first.
    #[cold]
    pub(crate) fn requeue(&self) {
        self.release_fair();
        self.wait_in_queue(None);
    }

    #[inline]
    pub(crate) fn is_taken(&self) -> bool {
        !is_unlocked(self.state.peek())
    }
}
