//! Who runs next, and when stores drain, timers fire and sleepers wake for no reason.

use std::time::Duration;

use fastrand::Rng;
use sim_model::pct::{Chance, Dice};

use super::report::Fault;
use super::state::{Set, Wait, World, members};

/// After this many steps in which no call returns, the schedule turns fair.
const UNFAIR_STEPS: u32 = 1_000;
/// After this many, it is a livelock.
const LIVELOCK_STEPS: u32 = 200_000;

/// A deadline past this never comes, so the clock cannot run out.
pub(super) const NEVER: Duration = Duration::from_secs(1 << 40);

impl World {
    #[inline]
    pub(super) fn happens(&mut self, chance: Chance) -> bool {
        chance.happens(&mut self.random)
    }

    /// Comes before each access, and may change the current thread.
    #[inline]
    pub(super) fn step(&mut self) {
        self.coverage.steps += 1;
        self.idle_steps += 1;
        if self.idle_steps >= UNFAIR_STEPS {
            self.insist_on_progress();
        }
        let mut dice: Dice = Dice::roll(&mut self.random);
        if dice.show(self.machine.drain) && self.buffering != 0 {
            self.drain_any();
        }
        if dice.show(self.pct.timer) {
            self.fire_timer(Wait::has_timer);
        }
        if dice.show(self.pct.spurious_wake)
            && let Some(thread) = pick(self.waiting_in(Wait::is_sleep), &mut self.random)
        {
            self.note_for(thread, "wakes for no reason");
            self.unblock(thread);
        }
        (self.pct).step(self.current, &mut dice, || {
            pick(self.runnable, &mut self.random)
        });
        self.choose();
    }

    /// A step of a thread that says it is waiting for another.
    pub(super) fn relax(&mut self) {
        if self.pct.relax(self.current, &mut self.random) {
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
        if self.happens(self.pct.timer) {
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
        self.current = self.pct.choose(members(self.runnable)).unwrap_or(0);
    }

    /// Every thread waits. Once all stores have drained, a sleeper that only its timer can wake has
    /// lost a wake-up. Two kinds are excused: a plain delay, on a word that is otherwise unused, and
    /// standing aside.
    fn idle(&mut self) {
        if self.buffering != 0 {
            let hurried: bool = self.pct.timer != Chance::NEVER && self.random.bool();
            if !(hurried && self.fire_timer(Wait::has_timer)) {
                self.drain_any();
            }
        } else if !self.fire_timer(Wait::may_need_timer) {
            match self.waiting_in(Wait::is_sleep) {
                0 => self.fail(Fault::Deadlock, "every thread left waits for ever"),
                _ => self.fail(Fault::LostWakeUp, "no thread is left to wake the sleepers"),
            }
        }
    }

    #[cold]
    fn insist_on_progress(&mut self) {
        self.pct.make_fair();
        self.machine.drain = Chance::one_in(2);
        if self.idle_steps >= LIVELOCK_STEPS {
            let cause: String = format!("no call returned in {LIVELOCK_STEPS} fair steps");
            self.fail(Fault::Livelock, cause);
        }
    }

    fn drain_any(&mut self) {
        if let Some(thread) = pick(self.buffering, &mut self.random) {
            self.drain_one(thread);
        }
    }

    fn fire_timer(&mut self, wanted: fn(Wait) -> bool) -> bool {
        let Some(thread) = pick(self.waiting_in(wanted), &mut self.random) else {
            return false;
        };
        match self.threads[thread].wait {
            Some(Wait::Sleep { deadline, .. }) => {
                self.clock = self.clock.max(deadline.unwrap_or_default());
                self.note_for(thread, "wakes at its deadline");
            }
            Some(Wait::Poll { limit, .. }) => {
                self.clock = self.clock.saturating_add(limit.unwrap_or_default());
                self.note_for(thread, "stops polling");
            }
            None => {}
        }
        self.unblock(thread);
        self.threads[thread].timed_out = true;
        true
    }
}

fn pick(set: Set, random: &mut Rng) -> Option<usize> {
    if set == 0 {
        return None;
    }
    members(set).nth(random.u32(..set.count_ones()) as usize)
}
