//! Finds the work that a failed compare-and-swap makes a thread do again.
//!
//! That is all from the failure to the thread's next try at the same word, if that expects another value.
//! A lock expects the same value each time.

use super::state::{FailedExchange, Profiler, ThreadState};
use crate::host::runtime::events::Effect;
use crate::host::runtime::observers::sync::word_of;
use crate::host::runtime::process::Thread;
use crate::record::{Life, Profile, State};

impl Profiler {
    #[inline(always)]
    pub(super) fn note_exchange(&self, thread: &Thread, effect: Effect, expected: u64) {
        let (own, address): (&ThreadState, usize) =
            (&self.threads.of(thread), effect.atomic.address);
        let moments: u32 = self.sync.moments.get();
        if let Some(last) = own.failed_exchange.get().filter(|it| it.address == address) {
            own.failed_exchange.set(None);
            if last.expected != expected && last.moments != moments {
                thread.in_runtime(|| self.book_retry(thread, last));
            }
        }
        if effect.old != expected {
            own.failed_exchange.set(Some(FailedExchange {
                address,
                expected,
                time: effect.time,
                moments,
            }));
        }
    }

    /// The word at which the thread may be about to try again.
    pub(crate) fn retried_word(&self, thread: &Thread) -> Option<usize> {
        Some(self.threads.of(thread).failed_exchange.get()?.address)
    }

    fn book_retry(&self, thread: &Thread, failure: FailedExchange) {
        let word: u32 = self.number_of(word_of(failure.address));
        let profile: &mut Profile = &mut self.profile.borrow_mut();
        let first: usize = profile.moments.partition_point(|&it| it < failure.time);
        let life: &mut Life = &mut profile.threads[thread.serial];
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
