//! Tells which threads spin.
//!
//! A *poll* is a look at an atomic in a loop that rests, or that only the atomic can end. A *change* is
//! anything that could end such a loop.

use std::cell::Cell;

use sim_model::time::Time;

use crate::host::runtime::events::Event;
use crate::host::runtime::observers::per_thread::PerThread;
use crate::host::runtime::process::{Reason, Thread};

/// A sleep costs the host about as much as so many polls.
const POLLS_PER_SLEEP: u64 = 64;
/// A thread that has taken more steps since its last poll or `pause` no longer spins.
const LONGEST_ITERATION: u64 = 200;
/// A thread is stuck if it has made so many polls since the last change.
const LEAST_POLLS: u64 = 100;

#[derive(Default)]
pub(crate) struct Polls {
    pub(crate) changes: Cell<u64>,
    /// Those of all threads since the last change.
    pub(crate) idle_polls: Cell<u64>,
    /// Whether a clock has been read or a timer has run out since this was last cleared.
    pub(crate) watches_time: Cell<bool>,
    threads: PerThread<Looks>,
}

/// The latest change that has been noticed, and when it first was.
#[derive(Clone, Copy, Default)]
pub(crate) struct StillSince {
    change: u64,
    time: Time,
}

#[derive(Default)]
struct Looks {
    /// Since it last changed an atomic.
    has_paused: Cell<bool>,
    /// Since the last: whether the thread has rested, and the branches that it has taken. Those that do not
    /// depend on what it saw count double.
    has_rested: Cell<bool>,
    branches: Cell<usize>,
    /// Where the last was.
    place: Cell<u32>,
    /// Its polls since the change of this number.
    change: Cell<u64>,
    polls: Cell<u64>,
    steps_since_poll: Cell<u64>,
}

impl Polls {
    #[inline(always)]
    pub(super) fn observe(&self, thread: &Thread, event: Event<'_>) {
        use libc::{SYS_clock_nanosleep, SYS_futex, SYS_nanosleep, SYS_sched_yield};
        self.threads.observe(event);
        match event {
            Event::Step(Some(path)) => {
                let looks: &Looks = &self.threads.of(thread);

                (looks.branches).update(|sum| {
                    sum + (path.stretch.branches.len() << usize::from(!path.tests_result))
                });
                looks.steps_since_poll.update(|steps| steps + 1);
                if path.pauses != 0 {
                    looks.has_rested.set(true);
                    looks.has_paused.set(true);
                    looks.steps_since_poll.set(0);
                }
            }
            // No loop that was not followed is to pass for a poll.
            Event::Step(None) => self.threads.of(thread).branches.set(2),
            Event::Atomic(effect) if effect.change().is_some() => {
                self.threads.of(thread).has_paused.set(false);
                self.note_change();
            }
            Event::LockedInstruction { .. }
            | Event::Spawning(_)
            | Event::Exit
            | Event::InputOutput { .. } => self.note_change(),
            Event::SystemCall(call)
                if [
                    SYS_sched_yield,
                    SYS_nanosleep,
                    SYS_clock_nanosleep,
                    SYS_futex,
                ]
                .contains(&call) =>
            {
                self.threads.of(thread).has_rested.set(true);
                (self.idle_polls)
                    .update(|polls| polls + u64::from(call != SYS_sched_yield) * POLLS_PER_SLEEP);
            }
            Event::ClockRead | Event::Timeout => self.watches_time.set(true),
            _ => {}
        }
    }

    #[inline(always)]
    pub(crate) fn note_change(&self) {
        self.changes.update(|changes| changes + 1);
        self.idle_polls.set(0);
    }

    /// Returns whether the thread's look is a poll.
    #[inline(always)]
    pub(super) fn look(&self, thread: &Thread) -> bool {
        let (looks, place): (&Looks, u32) = (&self.threads.of(thread), thread.place.get());
        let is_bare_loop: bool =
            (looks.place.replace(place) == place) & (looks.branches.take() <= 1);
        let is_poll: bool = looks.has_rested.take() || is_bare_loop;
        if is_poll {
            looks.polls.set(self.idle_polls_of(looks) + 1);
            looks.change.set(self.changes.get());
            self.idle_polls.update(|polls| polls + 1);
        }
        is_poll
    }

    pub(super) fn restart_count(&self, thread: &Thread) {
        self.threads.of(thread).steps_since_poll.set(0);
    }

    fn idle_polls_of(&self, looks: &Looks) -> u64 {
        u64::from(looks.change.get() == self.changes.get()) * looks.polls.get()
    }

    /// Whether it is in a loop that pauses, as when it backs off by the clock.
    pub(crate) fn is_pausing(&self, thread: &Thread) -> bool {
        self.threads.of(thread).has_paused.get() && self.is_spinning(thread)
    }

    pub(super) fn is_spinning(&self, thread: &Thread) -> bool {
        self.threads.of(thread).steps_since_poll.get() <= LONGEST_ITERATION
    }

    /// Whether the thread has long polled in vain.
    pub(crate) fn is_stuck(&self, thread: &Thread) -> bool {
        let looks: &Looks = &self.threads.of(thread);
        thread.reason() == Some(Reason::Polling)
            || (self.idle_polls_of(looks) >= LEAST_POLLS && self.is_spinning(thread))
    }

    /// How long no change has been noticed, by those who keep `since`.
    pub(crate) fn still_time(&self, since: &Cell<StillSince>, now: Time) -> Time {
        if since.get().change != self.changes.get() {
            since.set(StillSince {
                change: self.changes.get(),
                time: now,
            });
        }
        now.saturating_sub(since.get().time)
    }
}
