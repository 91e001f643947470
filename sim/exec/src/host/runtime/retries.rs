//! Finds the work that a failed compare-and-swap makes a thread do again.
//!
//! That is all from the failure to the thread's next try at the same word, if that expects another value.
//! A lock expects the same value each time.

use sim_model::time::Time;

use super::core::Core;
use super::uses::word_of;
use crate::profile::{Life, Profile, State};

#[derive(Clone, Copy)]
pub(super) struct FailedExchange {
    pub(super) address: usize,
    expected: u64,
    time: Time,
    /// How many samples had been taken of each thread.
    moments: u32,
}

impl Core {
    /// Follows each compare-and-swap.
    #[inline(always)]
    pub(super) fn note_exchange(&self, address: usize, expected: u64, has_failed: bool) {
        let moments: u32 = self.runtime.writes.moments.get();
        if let Some(last) = (self.thread.failed_exchange.get()).filter(|it| it.address == address) {
            self.thread.failed_exchange.set(None);
            if last.expected != expected && last.moments != moments {
                self.aside(|| self.book_retry(last));
            }
        }
        if has_failed {
            self.thread.failed_exchange.set(Some(FailedExchange {
                address,
                expected,
                time: self.time() - self.skew,
                moments,
            }));
        }
    }

    fn book_retry(&self, failure: FailedExchange) {
        let word: u32 = self.runtime.number_of(word_of(failure.address));
        let profile: &mut Profile = &mut self.runtime.profile.borrow_mut();
        let first: usize = profile.moments.partition_point(|&it| it < failure.time);
        let life: &mut Life = &mut profile.threads[self.thread.serial];
        for sample in life
            .samples
            .iter_mut()
            .skip(first.saturating_sub(life.first))
        {
            if matches!(sample.state, State::Computing | State::Spinning) {
                sample.state = State::Retrying { word };
            }
        }
    }
}
