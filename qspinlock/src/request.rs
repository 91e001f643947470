//! What a stealing lock's waiter wants: the mutex itself, or a way into a reader-writer lock.

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::waiting::Deadline;
use raw_lock::{Atomic, Platform, Wait, Word};

use crate::word::is_clear;
use crate::{Order, QSpinLock};

/// The provided methods suit a mutex.
pub(crate) trait Request<P: Platform> {
    type Word: Word;

    /// The word that names the holders.
    fn word(&self) -> &Atomic<Self::Word, P>;

    /// Whether those holders leave room.
    fn fits(&self, word: Self::Word) -> bool;

    /// Enters if there is room and the order allows.
    fn attempt(&self) -> bool;

    /// Enters if there is room, whoever waits.
    fn take_if_free(&self) -> bool;

    /// Waits for that. Returns `false` if it gives up.
    fn take_when_free(&self, deadline: Deadline<P>) -> bool;

    /// The end of each exclusive hold wakes the sleepers at this address.
    fn address(&self) -> usize {
        self.word().address()
    }

    /// Whether only the order is in the way.
    fn is_free(&self) -> bool {
        self.fits(self.word().load(Relaxed))
    }

    fn is_exclusive(&self) -> bool {
        !self.is_free()
    }

    fn has_readers(&self) -> bool {
        false
    }
}

impl<W: Wait, P: Platform, O: Order> Request<P> for QSpinLock<W, P, O> {
    type Word = u8;

    fn word(&self) -> &Atomic<u8, P> {
        &self.locked
    }

    fn fits(&self, locked: u8) -> bool {
        is_clear(locked)
    }

    fn attempt(&self) -> bool {
        Self::attempt(self)
    }

    fn take_if_free(&self) -> bool {
        !self.is_held() && self.take()
    }

    fn take_when_free(&self, deadline: Deadline<P>) -> bool {
        Self::take_when_free(self, deadline)
    }
}
