//! A decoded view of the lock's four bytes.

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::lock_api::{Mutex, RawMutex};
use raw_lock::{Platform, Wait};

use crate::queue::Queue;
use crate::state::{RESERVED, is_unlocked};
use crate::{BargingLock, FairLock, QSpinLock, Tail};

/// A lock's state. The fields are read one after another, so it is exact only while that holds still.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snapshot {
    /// A thread holds the lock.
    pub locked: bool,
    /// The next turn is taken: by a `SpinMutex`'s pending waiter, or by the head of a `Mutex`'s queue.
    pub pending: bool,
    /// The last waiter in the queue.
    pub tail: Option<Tail>,
}

impl Snapshot {
    /// Whether no thread holds the lock or waits for it.
    pub fn is_unlocked(&self) -> bool {
        !self.locked && !self.pending && self.tail.is_none()
    }
}

/// Reads the state of a qspinlock, raw or in a mutex.
pub trait SnapshotExt: sealed::Sealed {
    /// The state now.
    fn snapshot(&self) -> Snapshot;
}

fn tail_of<P: Platform>(queue: &Queue<P>) -> Option<Tail> {
    Tail::decode(queue.tail.load(Relaxed))
}

impl<W: Wait, P: Platform> SnapshotExt for QSpinLock<W, P> {
    fn snapshot(&self) -> Snapshot {
        Snapshot {
            tail: tail_of(&self.queue),
            pending: self.is_pending(),
            locked: self.is_held(),
        }
    }
}

impl<P: Platform> SnapshotExt for FairLock<P> {
    fn snapshot(&self) -> Snapshot {
        Snapshot {
            tail: tail_of(&self.queue),
            pending: false,
            locked: !is_unlocked(self.state.peek()),
        }
    }
}

impl<P: Platform> SnapshotExt for BargingLock<P> {
    fn snapshot(&self) -> Snapshot {
        let (tail, state): (Option<Tail>, u16) = (tail_of(&self.queue), self.state.peek());
        Snapshot {
            tail,
            pending: tail.is_some() && state & RESERVED != 0,
            locked: !is_unlocked(state),
        }
    }
}

impl<R: RawMutex + SnapshotExt, T: ?Sized> SnapshotExt for Mutex<R, T> {
    fn snapshot(&self) -> Snapshot {
        // SAFETY: the raw lock is only read.
        unsafe { self.raw() }.snapshot()
    }
}

mod sealed {
    pub trait Sealed {}
    impl<W, P> Sealed for super::QSpinLock<W, P> {}
    impl<P> Sealed for super::FairLock<P> {}
    impl<P> Sealed for super::BargingLock<P> {}
    impl<R: Sealed, T: ?Sized> Sealed for super::Mutex<R, T> {}
}
