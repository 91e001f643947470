//! Finds a deadlock beside threads that only *tick*: they wake by timers, and so the run never stands still.

use std::rc::Rc;

use sim_model::engine::Activity;
use sim_model::engine::operations::with;
use sim_model::time::Time;

use super::state::{OUTSIDE, Runtime, Thread};
use super::stuck::MINUTE;
use crate::{Ending, Standstill};

/// Threads that wait for each other's locks are deadlocked after so many ticks and a minute. Sooner they
/// might be at a semaphore that a timer fills.
const TICKS_FOR_A_CYCLE: u64 = 1 << 10;
/// With no such cycle, only the length of the wait tells.
const TICKS_FOR_ANY_WAIT: u64 = 1 << 18;

/// When a thread last began to wait.
#[derive(Clone, Copy, Default)]
pub(super) struct Since {
    pub(super) ticks: u64,
    pub(super) time: Time,
}

impl Runtime {
    /// Follows each sleep that a timer has ended.
    pub(super) fn note_tick(&self) {
        self.counters.ticks.update(|ticks| ticks + 1);
        let ticks: u64 = self.counters.ticks.get();
        // A diagnosis is slow, so the looks grow rarer.
        if ticks.is_multiple_of(TICKS_FOR_A_CYCLE.max(ticks.next_power_of_two() / 8)) {
            self.give_up_if_only_ticking(ticks);
        }
    }

    fn give_up_if_only_ticking(&self, ticks: u64) {
        let now: Time = with(|engine| engine.now());
        let threads: Vec<(usize, Rc<Thread>)> = self.live_threads();
        let has_slept = |(core, thread): &(usize, Rc<Thread>), least: u64| {
            let since: Since = thread.waits_since.get();
            with(|engine| engine.sleeps_for_good(*core))
                && ticks - since.ticks >= least
                && now.saturating_sub(since.time) >= MINUTE
        };
        let is_stuck = |serial: usize, least: u64| {
            (threads.iter()).any(|it| it.1.serial == serial && has_slept(it, least))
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
        let only_ticks = |(core, thread): &(usize, Rc<Thread>)| {
            with(|engine| {
                *core == engine.current()
                    || matches!(engine.activity(*core), Activity::Asleep)
                        && !engine.sleeps_for_good(*core)
            }) && thread.doing.get() != OUTSIDE
        };
        // A thread that is being joined is expected to end, however long it takes.
        let joined = |serial: &usize| waiters.iter().find(|it| it.thread.number == *serial)?.joins;
        let mut awaited = std::iter::successors(Some(0), joined).take(threads.len());
        if self.settings.time_limit.is_none()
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
