//! What a tool can see of the locks and the workload, beside what the machine shows.

use raw_lock::Event;
use sim_model::engine::observer::Observer;
use sim_model::time::Time;

pub trait Listener: Observer {
    /// It may come early, since a core runs ahead until its next access.
    fn on_milestone(&mut self, core: usize, time: Time, milestone: Milestone);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Milestone {
    /// What the lock said through the seam.
    Event(Event),
    /// With its address and size. It comes before any access.
    Region(usize, usize, Region),
    Requesting,
    /// The section of thread `caller` begins. A combining lock may run it on another.
    Acquired {
        lock: usize,
        caller: usize,
    },
    Releasing {
        lock: usize,
        caller: usize,
    },
    /// Warm-up is over (`true`), or the last counted acquisition is made (`false`).
    Counting(bool),
}

/// What the workload keeps at an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    /// The raw lock of this number.
    Lock(usize),
    /// The counter inside its mutex.
    Counter(usize),
    /// One of its shared lines.
    SharedLine { lock: usize, index: usize },
    /// A word that holds threads to their share. Its misses are not counted.
    Pacing,
}
