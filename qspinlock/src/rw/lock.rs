//! The queued reader-writer lock, after Linux's qrwlock: a word of holders, and a qspinlock that
//! lines up those who must wait.
//!
//! ```text
//! there is room, and no one in line comes first ────────────────────────► enter
//! otherwise ──► line up ──► as the first, wait for room ──► enter ──► leave the line
//! ```
//!
//! Readers in a row enter together, each making way for the next. **Exclusion rests on `state`
//! alone**, which everyone enters by compare-exchange.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::waiting::{Deadline, sleepers};
use raw_lock::{Atomic, Platform, RawLock, Wait};

use super::state::{Access, FREE, READER, UPGRADER, UPGRADING, WRITER};
use crate::{Fifo, Order, QSpinLock};

/// The raw reader-writer lock: eight bytes. Its waiters line up in order `O` and wait as `W` says,
/// on platform `P`. If it is `RECURSIVE`, a reader may join other readers ahead of any waiter.
#[repr(C, align(8))]
pub struct QRwLock<W, P, O = Fifo, const RECURSIVE: bool = false> {
    pub(super) state: Atomic<u32, P>,
    pub(super) queue: QSpinLock<W, P, O>,
}

impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> QRwLock<W, P, O, RECURSIVE> {
    pub(super) const READ: Access = if RECURSIVE {
        Access::Reread
    } else {
        Access::Read
    };

    /// An unlocked lock.
    pub const fn new() -> Self {
        Self {
            state: Atomic::new(FREE),
            queue: QSpinLock::new(),
        }
    }

    /// Whether a thread waits in line. A snapshot.
    #[doc(hidden)]
    pub fn is_contended(&self) -> bool {
        self.is_awaited()
    }

    /// Calls [`Atomic::label`] on each of the lock's words.
    #[doc(hidden)]
    pub fn label_fields(&self) {
        self.state.label("holders");
        self.queue.label_fields();
    }

    /// Returns `false` at the deadline.
    #[inline(always)]
    pub(super) fn acquire(&self, access: Access, deadline: impl FnOnce() -> Deadline<P>) -> bool {
        let state: u32 = if access == Access::Write {
            FREE
        } else {
            self.state.load(Relaxed)
        };
        (self.is_open(access, state) && self.enter(access, state).is_ok())
            || self.acquire_slow(access, deadline())
    }

    /// Fails only for want of room or because someone waits, and never for a race between readers.
    #[inline]
    pub(super) fn try_acquire(&self, access: Access) -> bool {
        let mut state: u32 = self.state.load(Relaxed);
        while self.is_open(access, state) {
            match self.enter(access, state) {
                Ok(_) => return true,
                Err(now) => state = now,
            }
        }
        false
    }

    /// Whether `state` has room for the access, and no one in line comes first.
    #[inline(always)]
    fn is_open(&self, access: Access, state: u32) -> bool {
        access.fits(state) && (access.passes(state) || !self.is_awaited() || self.overtake(access))
    }

    #[inline(always)]
    fn is_awaited(&self) -> bool {
        self.queue.is_held() || self.queue.has_waiters()
    }

    #[inline(always)]
    pub(super) fn enter(&self, access: Access, state: u32) -> Result<u32, u32> {
        // Acquire pairs with the Releases in `leave` and `end_write`.
        (self.state).compare_exchange(state, access.added_to(state), Acquire, Relaxed)
    }

    #[inline]
    pub(super) fn upgrade_from(&self, state: u32) -> Result<u32, u32> {
        // Acquire pairs with the Release in `leave`: the other readers are done.
        self.state
            .compare_exchange(state, WRITER, Acquire, Relaxed)?;
        if W::SLEEPS {
            // The first in line now waits for a writer.
            sleepers::wake::<P>(self.end_of_reads());
        }
        Ok(state)
    }

    /// The address in the table of sleepers for those who wait for a writer.
    #[inline(always)]
    pub(super) fn end_of_write(&self) -> usize {
        self.state.address()
    }

    /// The one for those who wait for readers. The last reader would otherwise wake every reader that
    /// is kept out, just as a writer needs the processor.
    #[inline(always)]
    pub(super) fn end_of_reads(&self) -> usize {
        self.state.address() + 1
    }

    /// Takes `share` off the word, which is the last access to the lock.
    #[inline(always)]
    pub(super) fn leave(&self, share: u32) {
        let address: usize = self.end_of_reads();
        // Release pairs with the Acquires in `enter` and `upgrade_from`.
        let left: u32 = self.state.fetch_add(share.wrapping_neg(), Release) - share;
        let makes_room: bool = share != READER || left == FREE || left == UPGRADER + UPGRADING;
        if W::SLEEPS && makes_room {
            sleepers::wake::<P>(address);
        }
    }

    /// Puts `state` in the writer's place, which is the last access to the lock.
    #[inline(always)]
    pub(super) fn end_write(&self, state: u32) {
        // Release pairs with the Acquire in `enter`.
        sleepers::publish::<W, _, _>(&self.state, state, Release);
    }
}

impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> Default
    for QRwLock<W, P, O, RECURSIVE>
{
    fn default() -> Self {
        Self::new()
    }
}
