//! Ends a run in which every thread sleeps with no timer, or polls in vain.
//!
//! Threads spin for ever if millions of polls pass with no change. If they read a clock or set timers,
//! they may be waiting for a time, so a minute must pass too.

use std::rc::Rc;

use sim_model::engine::operations::with;
use sim_model::time::{NANOSECOND, Time};

use crate::host::runtime::observers::Polls;
use crate::host::runtime::process::{Reason, Thread};
use crate::host::runtime::state::{Context, Runtime};
use crate::{Ending, Standstill};

const ENDLESS_SPIN: &str = "endless spin: threads poll atomics that no thread changes";

const MOST_POLLS: u64 = 1 << 24;
pub(crate) const MINUTE: Time = 60_000_000_000 * NANOSECOND;

impl Context {
    /// Follows a look at an atomic.
    #[inline(always)]
    pub(crate) fn look_for_endless_spin(&self) {
        if self.runtime.observers.sync.polls.idle_polls.get() * self.runtime.limit_divisor
            >= MOST_POLLS
        {
            self.thread
                .in_runtime(|| self.runtime.give_up_if_all_poll());
        }
    }
}

impl Runtime {
    fn give_up_if_all_poll(&self) {
        let polls: &Polls = &self.observers.sync.polls;
        polls.idle_polls.update(|count| count - count / 16);
        let is_stuck = |thread: &Rc<Thread>| polls.is_stuck(thread) || thread.sleeps_for_good();
        let still: Time = polls.still_time(&self.still_since, with(|engine| engine.time()));
        let watches_time: bool =
            polls.watches_time.take() || with(|engine| engine.next_timer().is_some());
        if !(watches_time && still < MINUTE / self.limit_divisor)
            && self.process.live_threads().iter().all(is_stuck)
            && !self.can_be_helped(true)
        {
            self.give_up(Ending::Deadlock, ENDLESS_SPIN);
        }
    }

    /// The engine has nothing more to do, though threads are left.
    pub(crate) fn await_help_or_give_up(&self) {
        if let ready @ [_, ..] = &self.ready_waiters()[..] {
            return with(|engine| engine.wake_from_outside(|address| ready.contains(&address)));
        }
        let some_poll: bool =
            (self.process.live_threads().iter()).any(|it| it.reason() == Some(Reason::Polling));
        match (
            self.can_be_helped(some_poll),
            self.process.settings.time_limit,
        ) {
            (true, Some(limit)) if self.process.real_threads() == 0 => self.end_at_limit(limit),
            (true, _) => self.await_help(),
            _ if some_poll => self.give_up(Ending::Deadlock, ENDLESS_SPIN),
            _ => self.give_up(Ending::Deadlock, "deadlock: every thread waits for another"),
        }
    }

    /// Ends the process with `cause`, and one line for each thing that threads are doing.
    pub(crate) fn give_up(&self, ending: Ending, cause: &str) -> ! {
        if ending == Ending::Deadlock && !self.driver.is_reported() {
            self.fail(ending, String::new(), None);
        }
        let (standstill, now): (Standstill, Time) = (self.diagnose(), with(|engine| engine.now()));
        let text: String = format!("{cause}, at {} ns{standstill}", now / NANOSECOND);
        self.fail(
            ending,
            text,
            Some(standstill).filter(|_| ending == Ending::Deadlock),
        )
    }
}
