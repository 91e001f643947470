//! Finds a deadlock beside threads that only *tick*: they wake by timers, and so the run never stands still.

use std::rc::Rc;

use sim_model::engine::Activity;
use sim_model::engine::operations::with;
use sim_model::time::Time;

use super::standstill::MINUTE;
use crate::host::runtime::events::Event;
use crate::host::runtime::process::{Reason, Thread, Wait};
use crate::host::runtime::state::{Context, Runtime};
use crate::{Ending, Standstill};

/// Threads that wait for each other's locks are deadlocked after so many ticks and a minute. Sooner they
/// might be at a semaphore that a timer fills.
const TICKS_FOR_A_CYCLE: u64 = 1 << 10;
/// With no such cycle, only the length of the wait tells.
const TICKS_FOR_ANY_WAIT: u64 = 1 << 18;

impl Context {
    /// Follows each sleep that a timer has ended.
    pub(crate) fn note_timeout(&self) {
        self.observe(Event::Timeout);
        let ticks: u64 = self.runtime.observers.counter.tally.get().timeouts;
        // A diagnosis is slow, so the looks grow rarer.
        if ticks.is_multiple_of(TICKS_FOR_A_CYCLE.max(ticks.next_power_of_two() / 8)) {
            self.runtime.give_up_if_only_ticking(ticks);
        }
    }
}

impl Runtime {
    fn give_up_if_only_ticking(&self, ticks: u64) {
        let now: Time = with(|engine| engine.now());
        let threads: Vec<Rc<Thread>> = self.process.live_threads();
        let has_slept = |thread: &Thread, least: u64| {
            let is_long = |wait: Wait| {
                ticks - wait.earlier_timeouts >= least && now.saturating_sub(wait.start) >= MINUTE
            };
            thread.sleeps_for_good() && thread.wait.get().is_some_and(is_long)
        };
        let is_stuck = |serial: usize, least: u64| {
            (threads.iter()).any(|it| it.serial == serial && has_slept(it, least))
        };
        if !threads.iter().any(|it| has_slept(it, TICKS_FOR_A_CYCLE)) {
            return;
        }
        let Standstill {
            cycle,
            threads: waiters,
        } = self.diagnose();
        if !cycle.is_empty() && cycle.iter().all(|&it| is_stuck(it, TICKS_FOR_A_CYCLE)) {
            self.give_up(
                Ending::Deadlock,
                "deadlock: some threads wait for each other, while others go on",
            );
        }
        let only_ticks = |thread: &Thread| {
            let number: usize = thread.number.get();
            with(|engine| {
                number == engine.current()
                    || matches!(engine.activity(number), Activity::Asleep)
                        && !engine.sleeps_for_good(number)
            }) && thread.reason() != Some(Reason::Outside)
        };
        // A thread that is being joined is expected to end, however long it takes.
        let joined = |serial: &usize| waiters.iter().find(|it| it.thread.number == *serial)?.joins;
        let mut awaited = std::iter::successors(Some(0), joined).take(threads.len());
        if self.process.settings.time_limit.is_none()
            && awaited.all(|it| is_stuck(it, TICKS_FOR_ANY_WAIT))
            && (threads.iter()).all(|it| has_slept(it, TICKS_FOR_ANY_WAIT) || only_ticks(it))
            && !self.can_be_helped(false)
        {
            let cause: String = format!(
                "deadlock, as far as can be told: timers have fired {ticks} times, and no waiting thread \
                 has been woken. If it is to run on, give it a --time-limit. It was ended"
            );
            self.give_up(Ending::Deadlock, &cause);
        }
    }
}
