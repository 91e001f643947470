//! A plain futex lock for the few instructions of a list update. It outlasts a `fork`.
//!
//! Its word names the process that took it last. To any other it is free, and says that what it
//! guards is left over from threads that are gone.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::seam::{Atomic, Platform};
use crate::waiting::policy::BRIEFLY;

/// The low bits. Above them is [`Platform::process`].
const STATE: u32 = 0b11;
const FREE: u32 = 0;
const HELD: u32 = 1;
const AWAITED: u32 = 2;

pub(crate) struct Latch<P>(Atomic<u32, P>);

impl<P: Platform> Latch<P> {
    pub(crate) const fn new() -> Self {
        Self(Atomic::new(FREE))
    }

    /// Runs `update`, and tells it whether it is the first to do so in this process.
    pub(crate) fn with<T>(&self, update: impl FnOnce(bool) -> T) -> T {
        let process: u32 = P::process() << STATE.count_ones();
        let result: T = update(self.take(process) & !STATE != process);
        let address: usize = self.0.address();
        // Release pairs with the next taker's Acquires in `take`.
        if self.0.swap(process | FREE, Release) == process | AWAITED {
            P::wake(address);
        }
        result
    }

    /// Returns the word as it was.
    fn take(&self, process: u32) -> u32 {
        let is_free = |word: u32| word != process | HELD && word != process | AWAITED;
        // Both Acquires pair with the Release in `with`.
        let take = |word: u32| {
            self.0
                .compare_exchange(word, process | HELD, Acquire, Relaxed)
        };
        let freed = || self.0.poll(Relaxed, BRIEFLY, |word| word != process | HELD);
        if let Ok(word) = take(process | FREE) {
            return word;
        }
        if let Ok(word) = freed()
            && is_free(word)
            && take(word).is_ok()
        {
            return word;
        }
        loop {
            match self.0.swap(process | AWAITED, Acquire) {
                word if is_free(word) => return word,
                _ => self.0.sleep(process | AWAITED, None),
            }
        }
    }
}
