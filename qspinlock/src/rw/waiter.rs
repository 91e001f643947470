//! A thread's time in a reader-writer lock's line.
//!
//! The line's `locked` byte tells readers whether they may pass:
//!
//! | Order | `locked` |
//! |---|---|
//! | FIFO | Held by the first in line, as `OPEN_TO_READERS` if that is an upgradable reader |
//! | Stealing | The number of writers in line. The first in line is the queue's head |

use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;

use raw_lock::lock_api::RawMutex;
use raw_lock::nodes::table;
use raw_lock::waiting::{Deadline, Retry, convoy, expired, sleepers, spin};
use raw_lock::{Atomic, Platform, Wait};

use super::QRwLock;
use super::state::{Access, READER, WRITER};
use crate::request::Request;
use crate::word::{CLEAR, SET};
use crate::{Order, Token};

const OPEN_TO_READERS: u8 = SET + 1;

/// Further writers go uncounted until they are first, for whom one place is kept.
const MOST_WRITERS: u8 = u8::MAX - 1;

impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> QRwLock<W, P, O, RECURSIVE> {
    pub(super) fn is_line_open_to_readers(&self) -> bool {
        self.queue.locked.load(Relaxed) == if O::STEALS { CLEAR } else { OPEN_TO_READERS }
    }
}

pub(super) struct Waiter<'a, W, P, O, const RECURSIVE: bool> {
    lock: &'a QRwLock<W, P, O, RECURSIVE>,
    access: Access,
    is_counted: Cell<bool>,
}

impl<'a, W: Wait, P: Platform, O: Order, const RECURSIVE: bool> Waiter<'a, W, P, O, RECURSIVE> {
    pub(super) fn new(lock: &'a QRwLock<W, P, O, RECURSIVE>, access: Access) -> Self {
        Self {
            lock,
            access,
            is_counted: Cell::new(false),
        }
    }

    fn is_reader(&self) -> bool {
        self.access == QRwLock::<W, P, O, RECURSIVE>::READ
    }

    /// Returns `false` at the deadline.
    pub(super) fn line_up(&self, deadline: Deadline<P>) -> bool {
        let address: usize = self.lock.end_of_reads();
        if self.is_reader() {
            // One wake-up has the first in line make way, and the other calls it back.
            let announce = || W::SLEEPS && sleepers::wake::<P>(address);
            let has_entered: bool = table::with_sign::<P, _>(address, || {
                announce();
                self.pass_through_line(deadline)
            });
            announce();
            return has_entered;
        }
        let mut retry: Retry = Retry::default();
        while !self.pass_through_line(deadline) {
            if !W::SLEEPS {
                retry.rest::<W, P>();
            } else if expired::<P>(deadline) {
                return false;
            } else {
                sleepers::sleep::<P>(address, deadline, || !self.would_hold_up_reader());
            }
        }
        true
    }

    /// Whether it must wait for readers whom a reader in line could join. If it stayed ahead, a holder
    /// that waited for that reader would hang.
    fn would_hold_up_reader(&self) -> bool {
        let state: u32 = self.word().load(Relaxed);
        (state >= READER && !self.fits(state))
            && QRwLock::<W, P, O, RECURSIVE>::READ.fits(state)
            // A spinning waiter asks again and again, so it spares itself the search if it can.
            && (W::SLEEPS || self.lock.queue.has_waiters())
            && table::is_awaited::<P>(self.lock.end_of_reads())
    }

    fn pass_through_line(&self, deadline: Deadline<P>) -> bool {
        if !O::STEALS {
            return self.pass_through_in_order(deadline);
        }
        self.count_writer(MOST_WRITERS);
        let queue = || self.lock.queue.queue_and_claim(self, deadline);
        let has_entered: bool =
            match self.writes_after_readers() && convoy::exists::<P>(self.address()) {
                true => self.in_convoy(queue),
                false => queue(),
            };
        if self.is_counted.take() {
            (self.lock.queue.locked).fetch_add(1u8.wrapping_neg(), Relaxed);
        }
        if W::SLEEPS && !(has_entered && self.access == Access::Write) {
            // No write of ours will end, and wake the next head and those who kept out for us.
            sleepers::wake::<P>(self.address());
        }
        has_entered
    }

    fn pass_through_in_order(&self, deadline: Deadline<P>) -> bool {
        let place: Option<Token> = self.lock.queue.lock_by(|| deadline);
        place.is_some_and(|place| {
            if self.access == Access::Upgradable {
                self.lock.queue.locked.swap(OPEN_TO_READERS, Relaxed);
            }
            let has_entered: bool = self.take_when_free(deadline);
            // SAFETY: the token is this lock's.
            unsafe { self.lock.queue.unlock(place) };
            has_entered
        })
    }

    fn writes_after_readers(&self) -> bool {
        W::SLEEPS && O::STEALS && self.access == Access::Write && self.has_readers()
    }

    fn in_convoy(&self, enter: impl FnOnce() -> bool) -> bool {
        convoy::asleep::<P, _>(self.address(), || enter().then_some(())).is_some()
    }

    fn count_writer(&self, most: u8) {
        let writers: &Atomic<u8, P> = &self.lock.queue.locked;
        while O::STEALS
            && self.access == Access::Write
            && !self.is_counted.get()
            && let count = writers.load(Relaxed)
            && count < most
        {
            let raised: Result<u8, u8> =
                writers.compare_exchange(count, count + 1, Relaxed, Relaxed);
            self.is_counted.set(raised.is_ok());
        }
    }
}

impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> Request<P>
    for Waiter<'_, W, P, O, RECURSIVE>
{
    type Word = u32;

    fn word(&self) -> &Atomic<u32, P> {
        &self.lock.state
    }

    fn fits(&self, state: u32) -> bool {
        self.access.fits(state)
    }

    fn attempt(&self) -> bool {
        self.lock.try_acquire(self.access)
    }

    fn take_if_free(&self) -> bool {
        let state: u32 = self.word().load(Relaxed);
        self.fits(state) && self.lock.enter(self.access, state).is_ok()
    }

    /// It also gives up to make way for a reader.
    fn take_when_free(&self, deadline: Deadline<P>) -> bool {
        self.count_writer(u8::MAX);
        let holds_up_reader = || self.would_hold_up_reader();
        let yields_to_readers: bool =
            self.access == Access::Upgradable || (RECURSIVE && self.access == Access::Write);
        let fits = |state: u32| self.fits(state);
        let enter = || {
            let enter = |state: u32| self.lock.enter(self.access, state);
            let makes_way: Option<&dyn Fn() -> bool> =
                yields_to_readers.then_some(&holds_up_reader);
            self.lock.change_when(deadline, fits, enter, makes_way)
        };
        match self.writes_after_readers() && !spin::until(self.word(), fits) {
            true => self.in_convoy(enter),
            false => enter(),
        }
    }

    /// Never for a reader, which must not sleep until a write ends while it could join other readers.
    fn is_free(&self) -> bool {
        !self.is_reader() && self.fits(self.word().load(Relaxed))
    }

    fn is_exclusive(&self) -> bool {
        self.word().load(Relaxed) == WRITER
    }

    fn has_readers(&self) -> bool {
        self.word().load(Relaxed) >= READER
    }
}
