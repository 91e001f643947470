//! Traces: recording a lock on real threads, and reading a recording or a text trace.

mod blocks;
mod csv;
pub(crate) mod format;
mod log;
mod platform;
mod reading;
pub(crate) mod record;
mod team;
#[cfg(test)]
mod tests;
mod tools;
mod words;

use raw_lock::Event;
pub(crate) use reading::Trace;
pub(crate) use words::Base;

use crate::model::engine::observer::Operation;
use crate::source::places::Region;
use crate::source::places::Source;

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
    fn access(operation: Operation, address: u64) -> Self {
        Self::Access {
            operation,
            address,
            source: None,
            repeats: 0,
        }
    }
}
