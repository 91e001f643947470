//! What a recorded trace is made of.

use raw_lock::Event;
use sim_model::Source;
use sim_model::engine::observer::Operation;
use sim_seam::Region;

/// One thing that a thread did.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Entry {
    Access(Access),
    /// What the lock said through the seam.
    Event(Event),
    /// What the workload keeps there.
    Region(Span, Region),
    Acquired,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Access {
    pub(crate) operation: Operation,
    pub(crate) address: u64,
    pub(crate) source: Option<Source>,
    /// How often it was repeated at once, with no other thread taking the line in between.
    pub(crate) repeats: u32,
}

/// The order of its fields is part of the file's format.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Span {
    pub(crate) address: usize,
    pub(crate) size: usize,
}
