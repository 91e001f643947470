//! Traces: recording a lock on real threads, and replaying a recording or a CSV.

mod blocks;
mod csv;
pub(crate) mod format;
mod log;
mod platform;
pub(crate) mod record;
pub(crate) mod replay;
mod team;
#[cfg(test)]
mod tests;

use raw_lock::Event;

use crate::engine::observer::{Operation, Region};
use crate::explain::Source;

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
