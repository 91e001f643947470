//! What a thread is doing, for a tool that samples a run.

use super::observer::Access;
use super::state::{Core, Engine, Status};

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
    pub fn activity(&self, core: usize) -> Activity {
        let core: &Core = &self.cores[core];
        let awaited: Option<Access> = match core.status {
            Status::Asleep(_) | Status::Finished => return Activity::Asleep,
            Status::Polling(_) => return Activity::Polling,
            _ if !core.has_cpu => return Activity::Preempted,
            Status::Missing(_) => core.last_access,
            Status::Draining(_) => core.stores.front().map(|store| store.access),
            // A core soon runs out of instructions that do not need what it reads.
            Status::Ready | Status::Reading => core.reads.first().copied(),
        };
        awaited.map_or(Activity::Running, Activity::Stalled)
    }

    /// Lets the current core use the atomic at `address` in host memory, as if its line cost nothing.
    pub fn bypass(&mut self, address: usize, writes: bool) {
        self.retire(address & !0xf..(address | 0xf) + 1);
        if writes {
            self.reveal_own();
            if let Some(line) = self.known_line_at(address) {
                self.alert_watchers(line);
            }
        }
    }
}
