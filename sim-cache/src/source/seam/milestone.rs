//! What a tool can see of the locks and the workload, beside what the machine shows.

use raw_lock::Event;

use crate::model::engine::Time;
use crate::model::engine::observer::Observer;
use crate::source::places::Region;

pub(crate) trait Listener: Observer {
    /// It may come early, since a core runs ahead until its next access.
    fn hear(&mut self, core: usize, time: Time, milestone: Milestone);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Milestone {
    /// What the lock said through the seam.
    Event(Event),
    /// Comes before any access.
    Region {
        address: usize,
        size: usize,
        region: Region,
    },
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
