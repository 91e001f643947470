//! Gives the samples that have fallen into a wait their state, once its cause is known.

use sim_model::engine::Activity;
use sim_model::engine::operations::with;
use sim_model::time::Time;

use super::state::Profiler;
use crate::host::runtime::observers::sync::{Cause, word_of};
use crate::host::runtime::process::Thread;
use crate::record::{Sample, State, Stopped};

impl Profiler {
    #[inline(never)]
    pub(super) fn book_wait(&self, thread: &Thread, cause: Cause) {
        if let count @ 1.. = self.threads.of(thread).waiting_samples.take() {
            let state: State = thread.in_runtime(|| self.state_of(cause));
            let samples: &mut [Sample] =
                &mut self.profile.borrow_mut().threads[thread.serial].samples;
            (samples.iter_mut().rev().take(count)).for_each(|sample| sample.state = state);
        }
    }

    fn state_of(&self, cause: Cause) -> State {
        match cause {
            Cause::Unlock { word, holder } => State::Locking {
                word: self.number_of(word),
                holder,
            },
            Cause::Signal(write) => State::Waiting {
                waker: Some(write.thread),
            },
            Cause::Update { word } => State::Stalled {
                word: self.number_of(word),
                is_atomic: true,
            },
            Cause::Unknown => State::Waiting { waker: None },
        }
    }

    pub(super) fn note_waking(&self, thread: &Thread, address: usize) {
        let state: State = match self.sync.has_unlocked(thread, address) {
            true => self.state_of(Cause::Unlock {
                word: word_of(address),
                holder: None,
            }),
            false => State::Waking,
        };
        self.threads.of(thread).in_kernel.set(Some(state));
    }

    /// A lock's wake-ups belong to the lock.
    pub(super) fn note_wake(&self, waker: &Thread, sleeper: &Thread, cause: Cause) {
        self.book_wait(sleeper, cause);
        let state: State = match cause {
            Cause::Unlock { .. } => self.state_of(cause),
            _ => State::Waking,
        };
        for thread in [waker, sleeper] {
            self.threads.of(thread).in_kernel.set(Some(state));
        }
    }

    /// A thread that ends soon after it has seen a flag change was only waiting for that.
    pub(super) fn note_exit(&self, thread: &Thread) {
        /// As a part of the run so far.
        const SOON: Time = 20;
        let now: Time = with(|engine| engine.time());
        self.profile.borrow_mut().threads[thread.serial].stopped = (self.sync.last_news(thread))
            .filter(|news| {
                news.thread as usize != thread.serial && now.saturating_sub(news.time) < now / SOON
            })
            .map(|news| Stopped {
                by: news.thread,
                time: news.time,
            });
    }

    /// Whether the thread needs its CPU, or would once it has got its lock.
    pub(crate) fn is_busy(&self, thread: &Thread) -> bool {
        match self.sync.awaited_word(thread) {
            Some(word) => self.sync.words.is_lock(word),
            _ if self.threads.of(thread).in_kernel.get() == Some(State::Asleep) => {
                thread.serial != 0
            }
            _ => !matches!(
                with(|engine| engine.activity(thread.number.get())),
                Activity::Asleep
            ),
        }
    }
}
