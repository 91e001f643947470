//! For a search of schedules: one thread runs at a time, and the caller says which.

use super::state::{Engine, Status};
use crate::time::Time;

impl Engine<'_> {
    /// From here on [`drive`](Self::drive) returns whenever no thread runs and some could.
    pub fn schedule_by_hand(&mut self) {
        self.scheduler.is_manual = true;
    }

    /// Whether the thread lacks nothing but to be chosen.
    pub fn can_be_chosen(&self, core: usize) -> bool {
        self.cores[core].status == Status::Ready && !self.cores[core].has_cpu
    }

    /// No thread runs.
    pub fn choose(&mut self, core: usize) {
        self.scheduler.seat(core, self.now);
        self.switch_to(core, self.scheduler.cpu_of(core), self.now);
    }

    /// The current core, whose turn it is, stops until it is chosen again.
    pub(super) fn unseat(&mut self) {
        let (core, cpu): (usize, usize) = (self.current, self.cpu());
        self.preempt(core);
        self.scheduler.dequeue(core, self.now);
        self.scheduler.enqueue(core, cpu, self.now);
    }

    /// Whether a timer ended the thread's latest sleep.
    pub fn has_timed_out(&self, core: usize) -> bool {
        self.cores[core].timed_out
    }

    /// The thread sleeps with a timer.
    pub fn postpone_timer(&mut self, core: usize, delay: Time) {
        let timer: Option<Time> = self.cores[core].timer.map(|time| time + delay);
        self.cores[core].timer = timer;
        self.set_alarm(core, timer);
    }

    /// Ends the thread's sleep, if it is in one, as a stray wake would.
    pub fn wake_spuriously(&mut self, core: usize) {
        if let Status::Asleep(address) = self.cores[core].status {
            self.end_sleep(core, address);
        }
    }
}
