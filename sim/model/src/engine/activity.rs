//! For a tool that samples a run, and repeats it without one of its costs.

use super::observer::Access;
use super::state::{Engine, Status, Thread};
use crate::time::Time;

#[derive(Clone, Copy)]
pub enum Activity {
    Running,
    /// It could run, but has no CPU.
    Preempted,
    /// It waits for the line of this access.
    Stalled(Access),
    Polling,
    Asleep,
}

impl Engine<'_> {
    pub fn activity(&self, thread: usize) -> Activity {
        let thread: &Thread = &self.threads[thread];
        let awaited: Option<Access> = match thread.status {
            Status::Asleep(_) | Status::Finished => return Activity::Asleep,
            Status::Polling(_) => return Activity::Polling,
            _ if !thread.has_cpu => return Activity::Preempted,
            Status::Missing(_) => thread.last_access,
            Status::Draining(_) => thread.stores.front().map(|store| store.access),
            // A core soon runs out of instructions that do not need what it reads.
            Status::Ready | Status::Reading => thread.reads.first().copied(),
        };
        awaited.map_or(Activity::Running, Activity::Stalled)
    }

    /// Whether the current thread's wakes take no time, for it or for the sleeper.
    pub fn set_free_wakes(&mut self, are_free: bool) {
        self.threads[self.current].has_free_wakes = are_free;
    }

    /// Spends what a sleep until `deadline` would take, without letting go of the turn.
    pub fn sleep_in_turn(&mut self, deadline: Time) {
        self.spend(
            deadline.saturating_sub(self.time()) + self.prices.timer_slack + self.prices.sleep,
        );
    }

    /// Lets the current thread use the atomic at `address` in host memory, as if its line cost nothing.
    pub fn bypass(&mut self, address: usize, writes: bool) {
        self.retire_around(address);
        if writes {
            self.reveal_own();
            if let Some(line) = self.known_line_at(address) {
                self.alert_watchers(line);
            }
        }
    }
}
