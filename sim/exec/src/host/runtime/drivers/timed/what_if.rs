//! Runs a program without one of its costs. Its code and its results stay the same.

use sim_model::engine::operations::{self, with};
use sim_model::time::{NANOSECOND, Time};

use super::state::{Section, TimedThread, Timing};
use crate::host::runtime::events::Effect;
use crate::host::runtime::observers::{Change, Profiler, Role, word_of};
use crate::host::runtime::process::Process;
use crate::host::runtime::state::Context;
use crate::record::{Stack, Word, routine_of};
use crate::{Removal, Words};

/// A thread that has kept all others out for so long may be waiting for one.
const LONGEST_SECTION: Time = 100_000_000 * NANOSECOND;

impl Timing {
    fn is_removed(&self, context: &Context, address: usize) -> bool {
        let Some(Removal::Transfers(words) | Removal::Lock { words, .. } | Removal::Retries(words)) =
            self.removal
        else {
            return false;
        };
        let look_up = || {
            let Word { object, offset, .. } = context.runtime.observers.memory.word_at(address);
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

    pub(super) fn is_in_removed_scheduler(&self, Context { thread, .. }: &Context) -> bool {
        let Some(Removal::Scheduler(scheduler)) = self.removal else {
            return false;
        };
        let stack: Stack = thread.call_stack();
        thread.in_runtime(|| {
            *(self.removed_stacks.borrow_mut().entry([stack; 2]))
                .or_insert_with(|| scheduler.entry(&thread.process.calls_of(stack)).is_some())
        })
    }

    /// How much of `time` the thread is spared.
    pub(super) fn spared_part(&self, context: &Context, time: Time) -> Time {
        let Some(profiler) = &context.runtime.observers.profiler else {
            return 0;
        };
        let retries = || {
            (profiler.retried_word(&context.thread)).is_some_and(|it| self.is_removed(context, it))
        };
        match self.removal {
            Some(Removal::Idleness { routines, cpus }) if self.is_helped(context, routines) => {
                self.shared_part(context.thread.process, profiler, time, *cpus)
            }
            Some(Removal::Retries(_)) if retries() => time,
            _ => 0,
        }
    }

    /// Whether idle CPUs take work off the thread's hands. The answer holds until its next turn.
    fn is_helped(&self, Context { runtime, thread }: &Context, routines: &[u64]) -> bool {
        let (process, stack): (&Process, Stack) = (thread.process, thread.call_stack());
        let is_meant = || {
            routines.contains(&routine_of(
                &process.calls_of(stack),
                process.sources_of(thread.started_at),
            ))
        };
        let is_helped: bool = runtime.observers.sync.awaited_word(thread).is_none()
            && *(self
                .removed_stacks
                .borrow_mut()
                .entry([stack, thread.started_at]))
            .or_insert_with(is_meant);
        match is_helped {
            true => self.helped.borrow_mut().insert(thread.serial),
            false => self.helped.borrow_mut().remove(&thread.serial),
        };
        is_helped
    }

    /// How much of `time` they take.
    fn shared_part(&self, process: &Process, profiler: &Profiler, time: Time, cpus: usize) -> Time {
        let (mut idle, mut helped): (Time, Time) = (cpus as Time, 0);
        for other in (process.threads.borrow().iter().flatten()).filter(|it| profiler.is_busy(it)) {
            idle = idle.saturating_sub(1);
            helped += Time::from(self.helped.borrow().contains(&other.serial));
        }
        time * idle / (idle + helped.max(1))
    }
}

impl TimedThread {
    /// Follows a step that began at `start`. A removed scheduler's takes one instruction's time, so that its loops end.
    #[cold]
    pub(super) fn spare_step(&mut self, start: Time) {
        if self.timing.is_in_removed_scheduler(&self.context) {
            self.spared += (self.time() - start).saturating_sub(self.timing.prices.instruction);
        }
    }

    /// Whether the thread uses the word as if it had its line.
    #[inline(always)]
    pub(super) fn is_free(&self, address: usize) -> bool {
        self.timing.removal.is_some() && self.is_word_free(address)
    }

    #[cold]
    fn is_word_free(&self, address: usize) -> bool {
        self.section.is_some()
            || self.timing.is_in_removed_scheduler(&self.context)
            || self
                .context
                .thread
                .in_runtime(|| self.timing.is_removed(&self.context, address))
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
    pub(super) fn follow_section(&mut self, effect: Effect) {
        let (Some(Removal::Lock { releases, .. }), Some(change)) =
            (self.timing.removal, Change::of(effect))
        else {
            return;
        };
        let word: usize = word_of(change.address);
        let is_release = |lock: usize| {
            (lock == word && change.role == Role::Unlock)
                || releases.contains(&self.context.thread.place.get())
        };
        self.section = match self.section {
            Some(section) if is_release(section.lock) => None,
            None if change.may_enter() => Some(Section {
                lock: word,
                deadline: self.time() + LONGEST_SECTION,
            }),
            section => section,
        };
        // It has to learn anew how far it may run.
        self.run_until = 0;
        self.allow_fast_forward();
    }
}
