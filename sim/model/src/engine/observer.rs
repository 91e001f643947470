//! What a tool can see of a run.

use std::panic::Location;

use crate::mesi::{Caches, Effect, Need};
use crate::time::Time;

/// Watches a run, and cannot change it.
pub trait Observer {
    /// `caches` shows the states just after the happening.
    ///
    /// Each thread's accesses, and all `Served`s, come in the order of time. Other happenings may
    /// come early, since a core runs ahead until its next access.
    fn observe(&mut self, thread: usize, time: Time, happening: Happening, caches: &Caches);
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
// A whole word, so that an `Access` has no padding to copy piecemeal.
#[repr(usize)]
pub enum Operation {
    Load,
    Store,
    Rmw,
}

impl Operation {
    pub(super) fn need(self) -> Need {
        match self {
            Self::Load => Need::Read,
            Self::Store | Self::Rmw => Need::Write,
        }
    }
}

/// An access, as the code asked for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub operation: Operation,
    /// The host's address. It differs from run to run, but for its offset in
    /// the line.
    pub address: usize,
    /// The line's number in [`Caches`], the same in every run.
    pub line: usize,
    pub origin: Origin,
    /// The cache that it goes through.
    pub cache: u32,
    /// In bytes.
    pub size: u32,
}

/// The code that makes an access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Caller(&'static Location<'static>),
    /// A whole program's call stack, by its number.
    Program(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Happening {
    /// A load or read-modify-write is done, or a store has become visible. Reads of an unchanged
    /// line in a poll are skipped. An `update` has no values.
    Access {
        access: Access,
        read: Option<u64>,
        written: Option<u64>,
    },
    /// A miss or upgrade takes effect in the caches. Its `Access` follows when the line arrives.
    Served {
        access: Access,
        effect: Effect,
        /// The latest thread on the CPU whose copy answered.
        supplier: Option<usize>,
        /// Whether it goes into the run's results.
        counted: bool,
        issued: Time,
        arrives: Time,
    },
    FellAsleep,
    Woke {
        sleeper: usize,
    },
    Handshake,
}

impl Happening {
    /// A read whose value is not modelled.
    #[inline(always)]
    pub(super) fn read(access: Access) -> Self {
        Self::Access {
            access,
            read: None,
            written: None,
        }
    }
}
