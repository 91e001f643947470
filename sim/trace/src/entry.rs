//! What a trace is made of.

use raw_lock::Event;
use sim_model::Source;
use sim_model::engine::observer::Operation;
use sim_seam::Region;

/// One thing that a thread did.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Entry {
    Access {
        operation: Operation,
        address: u64,
        source: Option<Source>,
        /// How often it was repeated at once, with no other thread taking the line in between.
        repeats: u32,
    },
    /// What the lock said through the seam.
    Event(Event),
    /// What the workload keeps at an address.
    Region {
        address: usize,
        size: usize,
        region: Region,
    },
    Acquired,
}

impl Entry {
    /// As a text trace has it.
    pub(crate) fn access(operation: Operation, address: u64) -> Self {
        Self::Access {
            operation,
            address,
            source: None,
            repeats: 0,
        }
    }
}
