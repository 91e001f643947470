//! The queued reader-writer lock, after Linux's qrwlock: a word of holders, and a qspinlock that
//! lines up those who must wait.
//!
//! ```text
//! no one waits, and there is room ──────────────────────────────► enter
//! otherwise ──► lock `queue` ──► wait for room ──► enter ──► unlock `queue`
//! ```
//!
//! Whoever holds `queue` is next: newcomers see that and line up, so the holders can only leave.
//! Readers in a row enter together, each making way for the next. **Exclusion rests on `state`
//! alone**, which everyone enters by compare-exchange.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::lock_api::RawMutex;
use raw_lock::waiting::policy::{GLANCE, TRIES};
use raw_lock::waiting::rivalry::{self, Rival};
use raw_lock::waiting::sleepers::{self, Sleepers};
use raw_lock::waiting::{Deadline, expired};
use raw_lock::{Atomic, Pace, Platform, RawLock, Wait};

use super::state::{Access, FREE, READER, UPGRADER, UPGRADING, WRITER};
use crate::word::is_clear;
use crate::{Fifo, Order, QSpinLock, Token};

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

    #[inline(always)]
    fn is_open(&self, access: Access, state: u32) -> bool {
        access.fits(state) && (access.passes(state) || !self.is_awaited())
    }

    #[inline(always)]
    fn is_awaited(&self) -> bool {
        self.queue.is_held() || self.queue.is_reserved()
    }

    #[inline(always)]
    fn enter(&self, access: Access, state: u32) -> Result<u32, u32> {
        // Acquire pairs with the Releases in `leave` and `end_write`.
        (self.state).compare_exchange(state, access.added_to(state), Acquire, Relaxed)
    }

    #[cold]
    #[inline(never)]
    fn acquire_slow(&self, access: Access, deadline: Deadline<P>) -> bool {
        if !(W::SLEEPS && O::STEALS) {
            return self.try_acquire(access)
                || (self.queue.lock_by(|| deadline))
                    .is_some_and(|place| self.enter_from(place, access, deadline));
        }
        // Readers that retry at once keep the line in flight, and never learn how short their laps are.
        rivalry::give_way::<P>(0);
        if rivalry::is_calm::<P>() && self.try_within(access, GLANCE) {
            return true;
        }
        // One wait covers the word and the queue. Timed apart, neither would show a thread's laps.
        let mut rival: Rival<P> = Rival::arrive(self.state.address(), self.queue.has_queue());
        if self.compete(access, &mut rival, deadline) {
            rival.finish();
            return true;
        }
        let place: Option<Token> = self.queue.lock_as(&mut rival, deadline);
        rival.finish();
        place.is_some_and(|place| self.enter_from(place, access, deadline))
    }

    /// A place in line stops every newcomer, so a thread first tries without one. It always tries
    /// once, since a recursive read must not line up behind a writer.
    fn compete(&self, access: Access, rival: &mut Rival<P>, deadline: Deadline<P>) -> bool {
        if rival.is_surplus() {
            return self.try_acquire(access);
        }
        rival.keep_off();
        let mut has_dozed: bool = false;
        for race in 0..TRIES {
            if self.try_within(access, rival.first_look()) {
                return true;
            } else if expired::<P>(deadline) {
                break;
            }
            if self.is_awaited() {
                // Once the first in line has entered there may be room, with no need for a place.
                if !self.queue.watch(&self.queue.locked, rival, is_clear)
                    || self.queue.is_reserved()
                {
                    if has_dozed && !rival.is_shy() {
                        break;
                    }
                    self.queue.doze(rival, deadline);
                    has_dozed = true;
                }
            } else if rival.has_rivals() || race == 0 {
                rival.back_off(race);
            } else {
                break;
            }
        }
        false
    }

    fn try_within(&self, access: Access, pace: Pace) -> bool {
        let has_room = |state: u32| access.fits(state);
        self.state.poll(Relaxed, pace, has_room).is_ok() && self.try_acquire(access)
    }

    /// Waits for room as the first in line, and then makes way.
    fn enter_from(&self, place: Token, access: Access, deadline: Deadline<P>) -> bool {
        let has_entered: bool = self.change_when(
            deadline,
            |state| access.fits(state),
            |state| self.enter(access, state),
        );
        // SAFETY: the token is this lock's.
        unsafe { self.queue.unlock(place) };
        has_entered
    }

    /// Waits for a state that `is_ready`, and tries `change` on it, until that works.
    fn change_when(
        &self,
        deadline: Deadline<P>,
        is_ready: impl Fn(u32) -> bool,
        change: impl Fn(u32) -> Result<u32, u32>,
    ) -> bool {
        let wait = || match W::SLEEPS {
            true => sleepers::wait_until(&self.state, Relaxed, deadline, &is_ready),
            false => self.state.poll(Relaxed, W::PACE, &is_ready).ok(),
        };
        core::iter::from_fn(wait).any(|state| change(state).is_ok())
    }

    /// An upgrader cannot line up, since a writer ahead of it would wait for its read to end. It
    /// keeps new readers out by a bit of its own.
    #[cold]
    pub(super) fn upgrade_slow(&self, deadline: Deadline<P>) -> bool {
        self.state.fetch_or(UPGRADING, Relaxed);
        let is_alone = |state: u32| state == UPGRADER + UPGRADING;
        let has_upgraded: bool =
            self.change_when(deadline, is_alone, |state| self.upgrade_from(state));
        if !has_upgraded {
            self.leave(UPGRADING);
        }
        has_upgraded
    }

    #[inline]
    pub(super) fn upgrade_from(&self, state: u32) -> Result<u32, u32> {
        // Acquire pairs with the Release in `leave`: the other readers are done.
        self.state.compare_exchange(state, WRITER, Acquire, Relaxed)
    }

    /// Takes `share` off the word, which is the last access to the lock.
    #[inline(always)]
    pub(super) fn leave(&self, share: u32) {
        let address: usize = self.state.address();
        // Release pairs with the Acquires in `enter` and `upgrade_from`.
        let left: u32 = self.state.fetch_add(share.wrapping_neg(), Release) - share;
        let makes_room: bool = share != READER || left == FREE || left == UPGRADER + UPGRADING;
        if W::SLEEPS && makes_room {
            Sleepers::of(sleepers::bucket::<P>(address), address).wake::<P>();
        }
        Self::count_turn(address);
    }

    /// Puts `state` in the writer's place, which is the last access to the lock.
    #[inline(always)]
    pub(super) fn end_write(&self, state: u32) {
        let address: usize = self.state.address();
        // Release pairs with the Acquire in `enter`.
        sleepers::publish::<W, _, _>(&self.state, state, Release).wake::<P>();
        Self::count_turn(address);
    }

    #[inline(always)]
    fn count_turn(address: usize) {
        if W::SLEEPS && O::STEALS {
            rivalry::count_turn::<P>(address);
        }
    }
}

impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> Default
    for QRwLock<W, P, O, RECURSIVE>
{
    fn default() -> Self {
        Self::new()
    }
}
