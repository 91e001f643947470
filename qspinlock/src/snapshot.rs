//! A decoded view of the lock's four bytes.

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::lock_api::Mutex;
use raw_lock::{Platform, Wait};

use crate::{Order, QSpinLock, Tail};

/// A lock's state. The fields are read one after another, so it is exact only while that holds still.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snapshot {
    /// A thread holds the lock.
    pub locked: bool,
    /// The next turn is taken: by the pending waiter, or in a stealing lock by the queue's head.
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

impl<W: Wait, P: Platform, O: Order> SnapshotExt for QSpinLock<W, P, O> {
    fn snapshot(&self) -> Snapshot {
        let tail: Option<Tail> = Tail::decode(self.tail.load(Relaxed));
        let pending: u8 = self.pending.load(Relaxed);
        Snapshot {
            locked: self.is_held(),
            pending: if O::STEALS {
                tail.is_some() && pending >= O::BATCHES
            } else {
                pending != 0
            },
            tail,
        }
    }
}

impl<W: Wait, P: Platform, O: Order, T: ?Sized> SnapshotExt for Mutex<QSpinLock<W, P, O>, T> {
    fn snapshot(&self) -> Snapshot {
        // SAFETY: the raw lock is only read.
        unsafe { self.raw() }.snapshot()
    }
}

mod sealed {
    pub trait Sealed {}
    impl<W, P, O> Sealed for super::QSpinLock<W, P, O> {}
    impl<W, P, O, T: ?Sized> Sealed for super::Mutex<super::QSpinLock<W, P, O>, T> {}
}
