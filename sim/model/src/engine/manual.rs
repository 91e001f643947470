//! For a search of schedules: one thread runs at a time, and the caller says which.

use super::state::{Engine, Status};
use crate::time::Time;

impl Engine<'_> {
    /// From here on [`drive`](Self::drive) returns whenever no thread runs and some could.
    pub fn schedule_by_hand(&mut self) {
        self.scheduler.is_manual = true;
    }

    /// Whether the thread lacks nothing but to be chosen.
    pub fn can_be_chosen(&self, thread: usize) -> bool {
        self.threads[thread].status == Status::Ready && !self.threads[thread].has_cpu
    }

    /// No thread runs.
    pub fn choose(&mut self, thread: usize) {
        self.scheduler.run_now(thread, self.now);
        self.switch_to(thread, self.scheduler.cpu_of(thread), self.now);
    }

    /// The current thread, whose turn it is, stops until it is chosen again.
    pub(super) fn suspend_current(&mut self) {
        let (thread, cpu): (usize, usize) = (self.current, self.cpu());
        self.preempt(thread);
        self.scheduler.dequeue(thread, self.now);
        self.scheduler.enqueue(thread, cpu, self.now);
    }

    /// Whether a timer ended the thread's latest sleep.
    pub fn has_timed_out(&self, thread: usize) -> bool {
        self.threads[thread].timed_out
    }

    /// The thread sleeps with a timer.
    pub fn postpone_timer(&mut self, thread: usize, delay: Time) {
        let timer: Option<Time> = self.threads[thread].timer.map(|time| time + delay);
        self.threads[thread].timer = timer;
        self.set_alarm(thread, timer);
    }

    /// Ends the thread's sleep, if it is in one, as a stray wake would.
    pub fn wake_spuriously(&mut self, thread: usize) {
        if let Status::Asleep(address) = self.threads[thread].status {
            self.end_sleep(thread, address);
        }
    }
}
