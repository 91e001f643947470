//! The reader-writer lock's slow paths.

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::lock_api::RawMutex;
use raw_lock::waiting::policy::{BACKOFF, TRIES};
use raw_lock::waiting::{Deadline, expired, sleepers, spin};
use raw_lock::{Platform, Wait};

use super::QRwLock;
use super::state::{Access, UPGRADER, UPGRADING, WRITER};
use crate::Order;

impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> QRwLock<W, P, O, RECURSIVE> {
    /// Returns `false` at the deadline.
    #[cold]
    #[inline(never)]
    pub(super) fn acquire_slow(&self, access: Access, deadline: Deadline<P>) -> bool {
        // It always tries once more, since a recursive read must not line up behind a writer.
        (W::SLEEPS && O::STEALS && self.barge(access, deadline))
            || self.try_acquire(access)
            || self.line_up(access, deadline)
    }

    /// Tries without a place in line, since that stops every newcomer. Returns `false` if it is time
    /// to take one.
    fn barge(&self, access: Access, deadline: Deadline<P>) -> bool {
        let is_open = || self.is_open(access, self.state.load(Relaxed));
        for race in 0..TRIES {
            P::pause(BACKOFF << race);
            let had_room: bool = spin::backing_off(&self.state, |state| access.fits(state));
            if self.try_acquire(access) {
                return true;
            }
            if expired::<P>(deadline) {
                break;
            }
            if !self.is_contended() {
                match had_room {
                    true => continue,
                    false => break,
                }
            }
            if access != Self::READ {
                break;
            }
            // Readers wait outside the line. One call then wakes them all, and the writers in it
            // need not wait for readers between them.
            sleepers::sleep::<P>(self.end_of_write(), deadline, is_open);
        }
        false
    }

    /// Waits for room as the first in line, and then makes way.
    fn line_up(&self, access: Access, deadline: Deadline<P>) -> bool {
        let has_entered: bool = self.queue.lock_by(|| deadline).is_some_and(|place| {
            let has_room = |state: u32| access.fits(state);
            let has_entered: bool =
                self.change_when(deadline, has_room, |state| self.enter(access, state));
            // SAFETY: the token is this lock's.
            unsafe { self.queue.unlock(place) };
            has_entered
        });
        if W::SLEEPS && !(has_entered && access == Access::Write) {
            // Readers may have been kept out for our sake, and no write of ours will end.
            sleepers::wake::<P>(self.end_of_write());
        }
        has_entered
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
            sleepers::wake::<P>(self.end_of_write());
        }
        has_upgraded
    }

    /// Waits for a state that `is_ready`, and tries `change` on it, until that works.
    fn change_when(
        &self,
        deadline: Deadline<P>,
        is_ready: impl Fn(u32) -> bool,
        change: impl Fn(u32) -> Result<u32, u32>,
    ) -> bool {
        loop {
            let state: u32 = match W::SLEEPS {
                true => self.state.load(Relaxed),
                false => self.state.spin_until::<W>(Relaxed, &is_ready),
            };
            if !is_ready(state) {
                let is_written: bool = state == WRITER;
                let address: usize = match is_written {
                    true => self.end_of_write(),
                    false => self.end_of_reads(),
                };
                let is_over = |now: u32| is_ready(now) || (now == WRITER) != is_written;
                if !sleepers::wait_until(address, &self.state, deadline, is_over) {
                    return false;
                }
            } else if change(state).is_ok() {
                return true;
            }
        }
    }
}
