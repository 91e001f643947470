//! What a tool can see of a whole program.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sim_machine::{Machine, Placement};
use sim_model::engine::Counts;
use sim_model::engine::observer::{Observer, Origin};
use sim_model::mesi::Totals;
use sim_model::time::Time;
use sim_model::{Source, Sources};

use crate::outcome::Ending;
use crate::profile::{Call, Profile, Removal, Stack};
use crate::standstill::Standstill;
use crate::{ProgressPoint, Seed};

/// What a program runs on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Settings {
    /// A machine file.
    pub machine: String,
    pub cpus: usize,
    pub placement: Placement,
    pub seed: Seed,
    /// The real date before the first run, in nanoseconds since 1970.
    pub real_date_ns: u64,
    /// How many times too fast the program's clocks and timers run.
    pub clock_rate: u32,
    pub progress_point: Option<ProgressPoint>,
    pub time_limit: Option<Time>,
    /// Without one there are no findings.
    pub has_profile: bool,
    pub removal: Option<Removal>,
    /// For a search of schedules: how far timers may be moved in all.
    pub max_delay: Option<Time>,
}

/// Watches a run from inside the program's process, and tells of it at the end.
pub trait Reporter: Observer + 'static {
    fn new(lookup: Lookup) -> Self
    where
        Self: Sized;

    fn report(&mut self, summary: &Summary<'_>) -> String;
}

/// What the program's memory and code are called. They panic outside a [`Reporter`]'s methods.
#[derive(Clone, Copy)]
pub struct Lookup {
    /// The name of what is at an address, and the offset within it.
    pub object_at: fn(usize) -> (&'static str, Option<u64>),
    /// The innermost first.
    pub calls_of: fn(Stack) -> Vec<Call>,
    /// Tells apart the functions in the user's code, each by the lines that called it and by where its
    /// thread was started. It is the same in every run.
    pub routine_of: fn(Stack, Stack) -> u64,
    /// The line in the user's code that led to an access, and then the one in a dependency or else in std.
    pub sources_of: fn(Origin) -> Sources,
}

/// What a finished run comes to.
pub struct Summary<'a> {
    pub settings: &'a Settings,
    /// The program's name and arguments.
    pub command: &'a [String],
    pub machine: &'a Machine,
    pub ending: Ending,
    /// If that is a deadlock.
    pub standstill: Option<Standstill>,
    pub time: Time,
    /// That of all threads.
    pub cpu_time: Time,
    pub unseen: Unseen,
    pub profile: &'a Profile,
    /// All that were started, and the most at once.
    pub threads: usize,
    pub most_threads: usize,
    pub panics: u64,
    /// How often the progress point was passed.
    pub units: u64,
    /// What it has read from standard input.
    pub input_bytes: u64,
    /// Whether it has slept, timed out, or read the clock again and again.
    pub watches_time: bool,
    pub totals: Totals,
    pub counts: Counts,
    /// Those that took a turn.
    pub accesses: u64,
}

/// What happened outside the simulation. The durations are the host's, so they differ from run to run.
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
