//! Runs a program without one of its costs. Its code and its results stay the same.

use sim_model::engine::Activity;
use sim_model::engine::operations::{self, with};
use sim_model::time::{NANOSECOND, Time};

use super::core::Core;
use super::naming::{routine_of, word_at};
use super::state::{Runtime, Thread};
use super::uses::{Change, Order, word_of};
use crate::profile::{Removal, Stack, State, Word, Words};

/// A thread that has kept all others out for so long may be waiting for one.
const LONGEST_SECTION: Time = 100_000_000 * NANOSECOND;

impl Runtime {
    fn is_removed(&self, address: usize) -> bool {
        let Some(Removal::Transfers(words) | Removal::Lock { words, .. } | Removal::Retries(words)) =
            &self.settings.removal
        else {
            return false;
        };
        let look_up = || {
            let Word { object, offset, .. } = word_at(address);
            let has = |offset: u64, it: &Words| {
                it.offsets.contains(&offset)
                    || it.offsets.contains(&(word_of(offset as usize) as u64))
            };
            words.iter().any(|it| {
                it.object == object
                    && (it.offsets.is_empty() || offset.is_none_or(|offset| has(offset, it)))
            })
        };
        *self
            .removed_words
            .borrow_mut()
            .entry(address)
            .or_insert_with(look_up)
    }

    /// How much of `time` the thread is spared.
    pub(super) fn spared_part(&self, thread: &Thread, time: Time) -> Time {
        let retries =
            || (thread.failed_exchange.get()).is_some_and(|it| self.is_removed(it.address));
        match &self.settings.removal {
            Some(Removal::Idleness { routines, cpus }) => {
                self.shared_part(thread, time, routines, *cpus)
            }
            Some(Removal::Retries(_)) if retries() => time,
            _ => 0,
        }
    }

    /// How much of `time` the idle CPUs take off the thread's hands.
    fn shared_part(&self, thread: &Thread, time: Time, routines: &[u64], cpus: usize) -> Time {
        let stacks: (Stack, Stack) = (
            self.stack_of(thread),
            self.profile.borrow().threads[thread.serial].started_at,
        );
        let is_meant = || routines.contains(&routine_of(stacks.0, stacks.1));
        thread.is_helped.set(
            !thread.is_waiting()
                && *self
                    .removed_stacks
                    .borrow_mut()
                    .entry(stacks)
                    .or_insert_with(is_meant),
        );
        if !thread.is_helped.get() {
            return 0;
        }
        let is_busy = |(core, thread): (usize, &Thread)| match thread.wait.get() {
            Some(wait) if !thread.has_left_spin() => self.writes.is_lock(wait.word),
            _ if thread.errand.get() == Some(State::Asleep) => thread.serial != 0,
            _ => !matches!(with(|engine| engine.activity(core)), Activity::Asleep),
        };
        let threads = self.threads.borrow();
        let live = threads
            .iter()
            .enumerate()
            .filter_map(|(core, it)| Some((core, it.as_deref()?)));
        let (mut idle, mut helped): (Time, Time) = (cpus as Time, 0);
        for (_, other) in live.filter(|&it| is_busy(it)) {
            (idle, helped) = (
                idle.saturating_sub(1),
                helped + Time::from(other.is_helped.get()),
            );
        }
        time * idle / (idle + helped.max(1))
    }
}

impl Core {
    /// Whether the thread uses the word as if it had its line.
    #[inline(always)]
    pub(super) fn is_free(&self, address: usize) -> bool {
        self.runtime.settings.removal.is_some() && self.is_word_free(address)
    }

    #[cold]
    fn is_word_free(&self, address: usize) -> bool {
        self.section.is_some() || self.aside(|| self.runtime.is_removed(address))
    }

    /// Comes before an atomic access to a free word, which the caller then makes in host memory.
    #[cold]
    pub(super) fn bypass(&mut self, address: usize, writes: bool) {
        let may_lock: bool = writes && self.section.is_none();
        self.simulate(|_| {
            if may_lock {
                operations::drain();
            }
            operations::take_turn();
            with(|engine| engine.bypass(address, writes));
        });
    }

    /// Follows such an access. Within a removed lock no other thread gets a turn, so none sees it taken.
    #[cold]
    pub(super) fn follow_section(&mut self, address: usize, change: Change) {
        let Some(Removal::Lock { releases, .. }) = &self.runtime.settings.removal else {
            return;
        };
        let is_release = |lock: usize| {
            (lock == word_of(address) && change.order.releases())
                || releases.contains(&self.thread.place.get())
        };
        self.section = match self.section {
            Some((lock, _)) if is_release(lock) => None,
            None if change.is_rmw && change.order != Order::RELEASE => {
                Some((word_of(address), self.time() + LONGEST_SECTION))
            }
            section => section,
        };
        // It has to learn anew how far it may run.
        self.run_until = 0;
        self.allow_skimming();
    }
}
