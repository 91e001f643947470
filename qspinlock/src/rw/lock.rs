//! The queued reader-writer lock, after Linux's qrwlock: a word of holders, and a queue for those who
//! must wait.
//!
//! ```text
//! there is room, and the queue does not come first ───────────► enter ──┐
//! otherwise ──► queue ──► as its head, wait for room ──► enter ──► make way ──► a writer waits for
//!                                                                               the readers inside
//! ```
//!
//! Readers in a row enter together, each making way for the next. **Exclusion rests on `state`
//! alone**, which everyone enters by compare-exchange.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::waiting::{Deadline, expired, spin};
use raw_lock::{Atomic, Platform, Wait, watch};

use super::sleeper::HeadSleeper;
use super::state::{
    Access, CLAIMED, FREE, HANDOFF, HEAD_ASLEEP, READER, READERS, UPGRADER, WRITER, WRITER_ASLEEP,
    has_no_readers, with_share,
};
use crate::queue::Queue;
use crate::token::Token;

/// The raw reader-writer lock: eight bytes. Its waiters wait as `W` says, on platform `P`. If they sleep,
/// running threads may pass them within a bound, and otherwise it serves in order. If it is `RECURSIVE`,
/// a reader may join other readers ahead of any waiter. `G` is its raw guard.
#[repr(C, align(8))]
pub struct QRwLock<W, P, const RECURSIVE: bool = false, G = Token> {
    pub(super) state: Atomic<u32, P>,
    pub(super) queue: Queue<P>,
    pub(super) sleeper: HeadSleeper<P>,
    wait: PhantomData<fn(W) -> G>,
}

impl<W: Wait, P: Platform, const RECURSIVE: bool, G> QRwLock<W, P, RECURSIVE, G> {
    pub(super) const READ: Access = if RECURSIVE {
        Access::Reread
    } else {
        Access::Read
    };

    pub(super) const fn new() -> Self {
        Self {
            state: Atomic::new(FREE),
            queue: Queue::new(),
            sleeper: HeadSleeper::new(),
            wait: PhantomData,
        }
    }

    /// Whether a thread is in the queue, or a writer waits for readers. A snapshot.
    #[doc(hidden)]
    pub fn is_contended(&self) -> bool {
        let state: u32 = self.state.load(Relaxed);
        !self.queue.is_empty() || (state & WRITER != 0 && !has_no_readers(state))
    }

    /// Calls [`Atomic::label`] on each of the lock's words.
    #[doc(hidden)]
    pub fn label_fields(&self) {
        self.state.label("holders");
        self.queue.tail.label("tail");
        self.sleeper.label();
    }

    /// Returns `false` at the deadline.
    #[inline(always)]
    pub(super) fn acquire(&self, access: Access, deadline: impl FnOnce() -> Deadline<P>) -> bool {
        let state: u32 = match access {
            Access::Write => FREE,
            _ => self.state.load(Relaxed),
        };
        if !(self.is_open(access, state) && self.enter(access.added_to(state), state).is_ok()) {
            return self.acquire_slow(access, deadline());
        }
        self.pass_any_queue(access);
        true
    }

    /// Enters if `is_open` accepts the state, and never fails for a race between readers. Or else it
    /// returns the state.
    #[inline]
    pub(super) fn enter_if(
        &self,
        access: Access,
        is_open: impl Fn(u32) -> bool,
    ) -> Result<(), u32> {
        let mut state: u32 = self.state.load(Relaxed);
        while is_open(state) {
            match self.enter(access.added_to(state), state) {
                Ok(_) => return Ok(()),
                Err(now) => state = now,
            }
        }
        Err(state)
    }

    /// It never waits, and takes no notice of the bits in `ignored`.
    #[inline]
    pub(super) fn try_acquire(&self, access: Access, ignored: u32) -> bool {
        let is_open = |state: u32| {
            self.is_open(access, state & !ignored)
                && (access != Access::Write || has_no_readers(state))
        };
        self.enter_if(access, is_open).is_ok()
    }

    /// Whether `state` has room for the access, and the queue does not come first.
    #[inline(always)]
    pub(super) fn is_open(&self, access: Access, state: u32) -> bool {
        // A hand-off may have raced with the last waiter's timeout.
        let is_queue_first = || (!W::SLEEPS || state & HANDOFF != 0) && !self.queue.is_empty();
        access.fits(state)
            && (access.is_plain_read() || state & CLAIMED == 0)
            && (!is_queue_first() || access.passes_queue(state))
    }

    #[inline(always)]
    pub(super) fn enter(&self, new: u32, state: u32) -> Result<u32, u32> {
        // Acquire pairs with the Releases in `end_read`, `end_write` and `step_down`.
        watch::entering::<P, _>(self, || {
            self.state.compare_exchange(state, new, Acquire, Relaxed)
        })
    }

    /// For the thread that has set `WRITER`. At the deadline it goes back to `earlier`, and returns `false`.
    #[inline(never)]
    pub(super) fn await_readers(&self, earlier: u32, deadline: Deadline<P>) -> bool {
        if !W::SLEEPS {
            self.state.spin_until::<W>(Relaxed, has_no_readers);
        } else if !spin::until(&self.state, has_no_readers) {
            let mut state: u32 = self.state.fetch_or(WRITER_ASLEEP, Relaxed) | WRITER_ASLEEP;
            while !has_no_readers(state) && !expired::<P>(deadline) {
                self.state.sleep(state, deadline);
                state = self.state.load(Relaxed);
            }
            self.state.fetch_and(!WRITER_ASLEEP, Relaxed);
        }
        // Acquire pairs with the Release in `end_read`.
        let is_alone: bool = has_no_readers(self.state.load(Acquire));
        if !is_alone {
            self.step_down(WRITER, earlier);
        }
        is_alone
    }

    /// Returns `false` at the deadline.
    #[inline]
    pub(super) fn upgrade_by(&self, deadline: impl FnOnce() -> Deadline<P>) -> bool {
        // Acquire pairs with the Release in `end_read`.
        let state: u32 = (self.state).fetch_add(WRITER.wrapping_sub(UPGRADER), Acquire);
        has_no_readers(state - UPGRADER) || self.await_readers(UPGRADER, deadline())
    }

    #[inline]
    pub(super) fn upgrade_if_alone(&self) -> bool {
        let mut state: u32 = self.state.load(Relaxed);
        while has_no_readers(state - UPGRADER) {
            match self.enter(state - UPGRADER + WRITER, state) {
                Ok(_) => return true,
                Err(now) => state = now,
            }
        }
        false
    }

    /// The exchange is the last access to the lock.
    #[inline(always)]
    pub(super) fn end_read(&self) {
        let address: usize = self.state.address();
        // Release pairs with the Acquires in `enter`, `await_readers` and `upgrade_by`.
        let state: u32 = self.state.fetch_add(READER.wrapping_neg(), Release);
        if W::SLEEPS && state & (READERS | WRITER_ASLEEP) == READER | WRITER_ASLEEP {
            core::hint::cold_path();
            P::wake(address);
        }
    }

    /// Puts `share` in the place of the writer, who is inside. That is the last access to the lock.
    #[inline(always)]
    pub(super) fn end_write(&self, share: u32) {
        // Each Release pairs with the Acquire in `enter`.
        if !W::SLEEPS {
            self.state.store(share, Release);
        } else if (self.state.compare_exchange(WRITER, share, Release, Relaxed)).is_err() {
            self.step_down(WRITER, share);
        }
    }

    /// Puts `share` in the place of `held`, which is `WRITER` or `UPGRADER`, and wakes the head. The
    /// exchange is the last access to the lock.
    #[inline(never)]
    pub(super) fn step_down(&self, held: u32, share: u32) {
        let mut owed = None;
        loop {
            let state: u32 = self.state.load(Relaxed);
            if state & HEAD_ASLEEP != 0 {
                self.sleeper.take_over(&self.state, &mut owed);
                continue;
            }
            let stale: u32 = if self.queue.is_empty() { HANDOFF } else { 0 };
            let new: u32 = with_share(state - held, share) & !stale;
            // Release pairs with the Acquire in `enter`.
            if (self.state.compare_exchange(state, new, Release, Relaxed)).is_ok() {
                break;
            }
        }
        if let Some(sleeper) = owed {
            sleeper.wake::<P>();
        }
    }

    /// For a holder. It leaves the next turn to the queue's head, if there is one.
    #[inline]
    pub(super) fn hand_off(&self) {
        if W::SLEEPS && !self.queue.is_empty() {
            self.state.fetch_or(HANDOFF, Relaxed);
        }
    }
}
