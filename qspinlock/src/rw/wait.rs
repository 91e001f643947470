//! The reader-writer lock's slow paths.
//!
//! A stealing lock waits by the default mutex's rule, with two more for readers:
//!
//! - Only a writer keeps a reader out.
//! - Once a writer has to sleep for readers, new ones sleep outside the line until all such writers
//!   are done. One call then wakes them, and no writer waits out a set of readers of its own.

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::waiting::policy::{RECHECK, TRIES};
use raw_lock::waiting::{Deadline, Retry, convoy, expired, sleepers, spin, within};
use raw_lock::{Platform, Wait};

use super::QRwLock;
use super::state::{Access, READER, UPGRADER, UPGRADING, WRITER};
use super::waiter::Waiter;
use crate::Order;

impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> QRwLock<W, P, O, RECURSIVE> {
    /// Whether a running thread may pass those in line.
    #[cold]
    pub(super) fn overtake(&self, access: Access) -> bool {
        let is_reader: bool = access == Self::READ;
        (is_reader && self.is_line_open_to_readers())
            || (O::STEALS && !self.must_give_way(access) && self.queue.overtake())
    }

    /// Returns `false` at the deadline.
    #[cold]
    #[inline(never)]
    pub(super) fn acquire_slow(&self, access: Access, deadline: Deadline<P>) -> bool {
        let waiter: Waiter<'_, W, P, O, RECURSIVE> = Waiter::new(self, access);
        let mut patience: Deadline<P> = None;
        for _ in 0..TRIES {
            if O::STEALS && self.queue.barge(&waiter, deadline) {
                return true;
            }
            if !(W::SLEEPS && O::STEALS && access == Access::Read) || expired::<P>(patience) {
                break;
            }
            if self.must_give_way(access) {
                patience = patience.or_else(|| within::<P>(RECHECK, deadline));
                convoy::await_end::<P>(self.end_of_write(), patience);
            } else if !self.queue.outlast_claim() && !self.must_give_way(access) {
                break;
            }
        }
        // It always tries once more, since a recursive read must not line up behind a writer.
        self.try_acquire(access) || waiter.line_up(deadline)
    }

    /// Whether this is a reader, and writers are in line that have had to sleep for readers.
    fn must_give_way(&self, access: Access) -> bool {
        (W::SLEEPS && O::STEALS && access == Access::Read)
            && convoy::exists::<P>(self.end_of_write())
    }

    /// An upgrader cannot line up, since a writer ahead of it would wait for its read to end. It
    /// keeps new readers out by a bit of its own.
    #[cold]
    pub(super) fn upgrade_slow(&self, deadline: Deadline<P>) -> bool {
        self.state.fetch_or(UPGRADING, Relaxed);
        let is_alone = |state: u32| state == UPGRADER + UPGRADING;
        let upgrade = |state: u32| self.upgrade_from(state);
        let has_upgraded: bool = self.change_when(deadline, is_alone, upgrade, None);
        if !has_upgraded {
            self.leave(UPGRADING);
        }
        has_upgraded
    }

    /// Waits for a state that `is_ready`, and tries `change` on it, until that works. Returns `false`
    /// at the deadline, or if `makes_way` says so while there are readers.
    pub(super) fn change_when(
        &self,
        deadline: Deadline<P>,
        is_ready: impl Fn(u32) -> bool,
        change: impl Fn(u32) -> Result<u32, u32>,
        makes_way: Option<&dyn Fn() -> bool>,
    ) -> bool {
        let mut retry: Retry = Retry::default();
        loop {
            let state: u32 = self.state.load(Relaxed);
            if is_ready(state) {
                match change(state) {
                    Ok(_) => return true,
                    Err(_) => continue,
                }
            }
            let makes_way: Option<&dyn Fn() -> bool> = makes_way.filter(|_| state >= READER);
            let must_leave = || makes_way.is_some_and(|makes_way| makes_way());
            // A holder that upgrades and downgrades by turns would end every spin in time.
            if must_leave() || (W::SLEEPS && expired::<P>(deadline)) {
                return false;
            }
            let is_written: bool = state == WRITER;
            let has_moved = |now: u32| is_ready(now) || (now == WRITER) != is_written;
            if W::SLEEPS {
                let address: usize = match is_written {
                    true => self.end_of_write(),
                    false => self.end_of_reads(),
                };
                let is_over = || has_moved(self.state.load(Relaxed)) || must_leave();
                if !spin::until(&self.state, has_moved)
                    && !sleepers::sleep_until::<P>(address, deadline, is_over)
                {
                    return false;
                }
            } else if makes_way.is_some() {
                retry.rest::<W, P>();
            } else {
                self.state.spin_until::<W>(Relaxed, has_moved);
            }
        }
    }
}
