//! All that a timed run has found out. The runtime writes it, and the command reads it: it is no stored format.

mod profile;
mod scheduler;
mod symbols;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sim_model::Source;
use sim_model::engine::Counts;
use sim_model::ledger::Transfers;
use sim_model::mesi::Totals;
use sim_model::time::Time;

use crate::{Ending, Standstill};
pub use profile::{Held, Holder, Life, Profile, Sample, State, Stopped, Word};
pub use scheduler::Scheduler;
pub use symbols::{Call, Frame, Owner, Stack, Symbols, routine_of, sources_of};

/// The [`Word::object`] of the locks in glibc's allocator.
pub const ARENA: &str = "the lock of one of malloc's arenas";

#[derive(Default, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'static"))]
pub struct Record {
    pub ending: Ending,
    /// If that is a deadlock.
    pub standstill: Option<Standstill>,
    pub time: Time,
    /// That of all threads.
    pub cpu_time: Time,
    /// All that were started, and the most at once.
    pub threads: usize,
    pub most_threads: usize,
    pub tally: Tally,
    pub unseen: Unseen,
    pub totals: Totals,
    pub counts: Counts,
    /// Those that took a turn.
    pub accesses: u64,
    pub transfers: Transfers<Option<Name>>,
    pub profile: Profile,
    pub symbols: Symbols,
}

/// A place in memory, by a name that another run would give it too.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Name {
    pub object: &'static str,
    pub offset: Option<u64>,
}

/// What tells one job from another.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Tally {
    pub panics: u64,
    /// How often the progress point was passed.
    pub units: u64,
    /// What it has read from standard input.
    pub input_bytes: u64,
    /// Waits that a timer has ended.
    pub timeouts: u64,
    pub clock_reads: u64,
}

/// What happened outside the simulation. The durations are the host's, so they differ from run to run.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'static"))]
pub struct Unseen {
    pub c_calls: u64,
    pub c_time: Duration,
    /// The call that took the most of it.
    pub c_source: Option<Source>,
    /// For other processes, signals and real threads.
    pub real_waits: u64,
    pub real_wait_time: Duration,
    pub real_threads: u64,
    /// Threads that ended while their parent was still starting others.
    pub early_threads: usize,
}
