//! The contents of a trace file: a block with the [`Header`] in JSON, then blocks of [`Record`]s.

use lock_harness::workload::Workload;
use serde::{Deserialize, Serialize};

use crate::entry::Span;

/// The offset and name of each word in a node.
pub(super) type Layout = &'static [(usize, &'static str)];

/// What was recorded, and how recording changed its speed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub lock: String,
    pub workload: Workload,
    pub recorded_ns_per_acquisition: f64,
    pub unrecorded_ns_per_acquisition: Option<f64>,
}

/// In postcard's encoding, so the order of variants and fields is part of the format. Texts and
/// layouts are numbered as they are defined.
#[derive(Serialize, Deserialize)]
pub(super) enum Record<'a> {
    Text(&'a str),
    /// Offsets, with their texts.
    Layout(Vec<(u32, usize)>),
    /// The thread of the records that follow.
    Thread(usize),
    Read(Visit),
    Write(Visit),
    Modify(Visit),
    Acquired,
    Node {
        address: usize,
        layout: usize,
    },
    Field {
        address: usize,
        text: usize,
    },
    Gone(Span),
    /// With the lock's number, as are the next two.
    Lock(Span, usize),
    Counter(Span, usize),
    /// The line's index follows.
    SharedLine(Span, usize, usize),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Visit {
    pub(super) address: u64,
    /// The text of the file's name, and the line.
    pub(super) source: Option<(usize, u32)>,
    pub(super) repeats: u32,
}
