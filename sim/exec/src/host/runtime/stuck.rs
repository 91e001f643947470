//! Tells when threads wait for ever, and where.
//!
//! A *poll* is a look at an atomic in a loop that rests, or that only the atomic can end. Threads
//! spin for ever if millions of polls pass with no change to any atomic, and every thread either
//! polls or sleeps with no timer. If they read a clock or set timers, they may be waiting for a
//! time, so a minute must pass too.

use std::rc::Rc;

use sim_model::engine::operations::with;
use sim_model::time::{NANOSECOND, Time};

use super::core::Core;
use super::state::{POLLING, Runtime, Thread};
use crate::{Ending, Standstill};

const ENDLESS_SPIN: &str = "endless spin: threads poll atomics that no thread changes";

const PATIENCE: u64 = 1 << 24;
pub(super) const MINUTE: Time = 60_000_000_000 * NANOSECOND;
/// A sleep costs the host about as much as so many polls.
pub(super) const POLLS_PER_SLEEP: u64 = 64;
/// A thread polls if it has made so many polls, the last of them no more than so many hooks ago.
const LEAST_POLLS: u64 = 100;
const MOST_HOOKS: u64 = 1000;

impl Core {
    /// Follows an access that left an atomic as it was.
    #[inline(always)]
    pub(super) fn look(&mut self, address: usize, value: u64) {
        let place: u32 = self.thread.place.get();
        let is_bare_loop: bool =
            std::mem::replace(&mut self.looked_from, place) == place && self.branches <= 1;
        self.branches = 0;
        let is_poll: bool = std::mem::take(&mut self.has_rested) || is_bare_loop;
        self.note_look(address, value, is_poll);
        if is_poll {
            self.poll();
        }
    }

    fn poll(&mut self) {
        let (runtime, thread): (&Runtime, &Thread) = (self.runtime, &self.thread);
        thread
            .polls
            .set((runtime.changes.get(), runtime.polls_of(thread) + 1));
        thread.hooks_since_poll.set(0);
        runtime.idle_polls.update(|polls| polls + 1);
        // It may be waiting for a thread that a removal keeps out.
        if runtime.polls_of(thread) >= LEAST_POLLS {
            self.section = None;
        }
        let patience: u64 = PATIENCE / runtime.haste();
        if runtime.idle_polls.get() >= patience {
            runtime.idle_polls.set(patience - patience / 16);
            self.simulate(|_| runtime.give_up_if_all_poll());
        }
    }
}

impl Runtime {
    /// Notes something that may end a wait.
    #[inline(always)]
    pub(super) fn note_change(&self) {
        self.changes.update(|changes| changes + 1);
        self.idle_polls.set(0);
    }

    fn haste(&self) -> u64 {
        self.search.get().map_or(1, |search| search.borrow().haste)
    }

    fn polls_of(&self, thread: &Thread) -> u64 {
        let (changes, polls): (u64, u64) = thread.polls.get();
        if changes == self.changes.get() {
            polls
        } else {
            0
        }
    }

    pub(super) fn polls(&self, thread: &Thread) -> bool {
        thread.doing.get() == POLLING
            || (self.polls_of(thread) >= LEAST_POLLS && thread.hooks_since_poll.get() <= MOST_HOOKS)
    }

    fn give_up_if_all_poll(&self) {
        let is_stuck = |(core, thread): (usize, Rc<Thread>)| {
            self.polls(&thread) || with(|engine| engine.sleeps_for_good(core))
        };
        let now: Time = with(|engine| engine.now());
        let has_timers: bool = with(|engine| engine.next_timer().is_some());
        if self.still_since.get().0 != self.changes.get() {
            self.still_since.set((self.changes.get(), now));
        }
        let may_wait_for_a_time: bool = (self.watches_time.take() || has_timers)
            && now - self.still_since.get().1 < MINUTE / self.haste();
        if !may_wait_for_a_time
            && self.live_threads().into_iter().all(is_stuck)
            && !self.can_be_helped(true)
        {
            self.give_up(Ending::Deadlock, ENDLESS_SPIN);
        }
    }

    /// The engine has nothing more to do, though threads are left.
    pub(super) fn await_help_or_give_up(&self) {
        if let ready @ [_, ..] = &self.ready_waiters()[..] {
            return with(|engine| engine.wake_from_outside(|address| ready.contains(&address)));
        }
        let some_poll: bool = (self.live_threads().iter()).any(|it| it.1.doing.get() == POLLING);
        match (self.can_be_helped(some_poll), self.settings.time_limit) {
            (true, Some(limit)) if self.real_threads() == 0 => self.end_at_limit(limit),
            (true, _) => self.await_help(),
            _ if some_poll => self.give_up(Ending::Deadlock, ENDLESS_SPIN),
            _ => self.give_up(Ending::Deadlock, "deadlock: every thread waits for another"),
        }
    }

    /// Ends the process with `cause`, and one line for each thing that threads are doing.
    pub(super) fn give_up(&self, ending: Ending, cause: &str) -> ! {
        if ending == Ending::Deadlock && self.is_untold() {
            self.fail(ending, String::new());
        }
        let (standstill, now): (Standstill, Time) = (self.diagnose(), with(|engine| engine.now()));
        let text: String = format!("{cause}, at {} ns{standstill}", now / NANOSECOND);
        self.standstill
            .set(Some(standstill).filter(|_| ending == Ending::Deadlock));
        self.fail(ending, text)
    }
}
