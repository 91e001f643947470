//! Who runs next, and when stores drain, timers fire and sleepers wake for no reason.
//!
//! The runnable thread of highest priority runs. Rare demotions give the long stalls of PCT
//! (Burckhardt et al., 2010), and frequent promotions give a random walk. Each schedule draws its
//! own mix of the two.

use std::time::Duration;

use super::report::Fault;
use super::state::{ALWAYS, Chance, Set, Wait, World, members};

/// After this many steps in which no call returns, the schedule turns fair.
const UNFAIR_STEPS: u32 = 1_000;
/// After this many, it is a livelock.
const LIVELOCK_STEPS: u32 = 200_000;

/// A deadline past this never comes, so the clock cannot run out.
pub(super) const NEVER: Duration = Duration::from_secs(1 << 40);

impl World {
    #[inline]
    pub(super) fn happens(&mut self, chance: Chance) -> bool {
        self.random.u32(..) % ALWAYS < chance
    }

    /// Comes before each access, and may change the current thread.
    #[inline]
    pub(super) fn step(&mut self) {
        self.coverage.steps += 1;
        self.idle_steps += 1;
        if self.idle_steps >= UNFAIR_STEPS {
            self.insist_on_progress();
        }
        let mut dice: u64 = self.random.u64(..);
        let mut roll = |chance: Chance| {
            dice = dice.rotate_right(ALWAYS.ilog2());
            dice as u32 % ALWAYS < chance
        };
        if roll(self.temperament.drain) && self.buffering != 0 {
            self.drain_any();
        }
        if roll(self.temperament.timer) {
            self.fire_timer(Wait::has_timer);
        }
        if roll(self.temperament.spurious_wake)
            && let Some(thread) = self.pick(self.waiting_in(Wait::is_sleep))
        {
            self.note_for(thread, "wakes for no reason", 0, [0; 2]);
            self.unblock(thread);
        }
        if roll(self.temperament.demotion) {
            self.demote();
        }
        if roll(self.temperament.promotion)
            && let Some(thread) = self.pick(self.runnable)
        {
            self.threads[thread].priority = (1 << 20) + self.coverage.steps as i64;
        }
        self.choose();
    }

    /// A step of a thread that says it is waiting for another.
    pub(super) fn relax(&mut self) {
        if self.happens(self.temperament.courtesy) {
            self.demote();
            // It may be waiting for a store or for a thread that naps.
            match self.random.u8(..8) {
                0 | 1 => self.drain_any(),
                2 => drop(self.fire_timer(Wait::may_need_timer)),
                _ => {}
            }
        }
        self.step();
    }

    /// Reads the clock, which may have jumped to the caller's deadline or by a few milliseconds.
    pub(super) fn now(&mut self) -> Duration {
        if self.happens(self.temperament.timer) {
            let later: Duration = self.clock.saturating_add(Duration::from_millis(2));
            self.clock = self.thread().deadline.unwrap_or(later).max(later);
        }
        self.clock = self.clock.saturating_add(Duration::from_nanos(20));
        self.clock
    }

    pub(super) fn block(&mut self, wait: Wait) {
        self.thread().wait = Some(wait);
        self.thread().timed_out = false;
        self.waiting |= 1 << self.current;
        self.leave();
    }

    pub(super) fn unblock(&mut self, thread: usize) {
        self.threads[thread].wait = None;
        self.waiting &= !(1 << thread);
        self.runnable |= 1 << thread;
    }

    /// Takes the current thread off the runnable ones, and finds another.
    pub(super) fn leave(&mut self) {
        self.runnable &= !(1 << self.current);
        while self.runnable == 0 && self.waiting != 0 && self.fault.is_none() {
            self.idle();
        }
        self.choose();
    }

    pub(super) fn waiting_in(&self, wanted: impl Fn(Wait) -> bool) -> Set {
        members(self.waiting)
            .filter(|&thread| self.threads[thread].wait.is_some_and(&wanted))
            .fold(0, |set, thread| set | 1 << thread)
    }

    #[inline]
    pub(super) fn choose(&mut self) {
        let priority = |&thread: &usize| self.threads[thread].priority;
        self.current = members(self.runnable).max_by_key(priority).unwrap_or(0);
    }

    /// Every thread waits. Once all stores have drained, a sleeper that only its timer can wake has
    /// lost a wake-up. Three kinds are excused: a plain delay, on a word that is otherwise unused,
    /// standing aside, and the one timer that follows a race with a buffered store.
    fn idle(&mut self) {
        if self.buffering != 0 {
            let hurried: bool = self.temperament.timer != 0 && self.random.bool();
            if !(hurried && self.fire_timer(Wait::has_timer)) {
                self.drain_any();
            }
        } else if !self.fire_timer(Wait::may_need_timer) {
            match self.waiting_in(Wait::is_sleep) {
                0 => self.fail(Fault::Deadlock, "every thread left waits for ever".into()),
                _ => self.fail(
                    Fault::LostWakeUp,
                    "no thread is left to wake the sleepers".into(),
                ),
            }
        }
    }

    #[cold]
    fn insist_on_progress(&mut self) {
        self.temperament.make_fair();
        if self.idle_steps >= LIVELOCK_STEPS {
            let cause: String = format!("no call returned in {LIVELOCK_STEPS} fair steps");
            self.fail(Fault::Livelock, cause);
        }
    }

    fn demote(&mut self) {
        self.thread().priority = -(self.coverage.steps as i64);
    }

    fn drain_any(&mut self) {
        if let Some(thread) = self.pick(self.buffering) {
            self.drain_one(thread);
        }
    }

    fn fire_timer(&mut self, wanted: fn(Wait) -> bool) -> bool {
        let Some(thread) = self.pick(self.waiting_in(wanted)) else {
            return false;
        };
        match self.threads[thread].wait {
            Some(Wait::Sleep { deadline, .. }) => {
                self.clock = self.clock.max(deadline.unwrap_or_default());
                self.note_for(thread, "wakes at its deadline", 0, [0; 2]);
            }
            Some(Wait::Poll { limit, .. }) => {
                self.clock = self.clock.saturating_add(limit.unwrap_or_default());
                self.note_for(thread, "stops polling", 0, [0; 2]);
            }
            None => {}
        }
        self.unblock(thread);
        self.threads[thread].timed_out = true;
        true
    }

    fn pick(&mut self, set: Set) -> Option<usize> {
        if set == 0 {
            return None;
        }
        members(set).nth(self.random.u32(..set.count_ones()) as usize)
    }
}
