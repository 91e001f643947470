//! What a run is asked to do.

use serde::{Deserialize, Serialize};
use sim_machine::Placement;
use sim_model::bottleneck::Bottleneck;
use sim_model::time::Time;

use crate::record::Scheduler;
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
    /// How many times too slowly the program's clocks and timers run.
    pub clock_slowdown: u32,
    pub progress_point: Option<ProgressPoint>,
    pub time_limit: Option<Time>,
    /// For all threads together. It is looked at only when they are sampled.
    pub cpu_time_limit: Option<Time>,
    pub removal: Option<Removal>,
    /// For a search of schedules: how far timers may be moved in all.
    pub max_delay: Option<Time>,
    /// A race or a panic is no failure if a call on its way [matches](crate::record::Call::matches) one.
    pub suppressions: Vec<String>,
}

impl Settings {
    pub fn is_search(&self) -> bool {
        self.max_delay.is_some()
    }
}

/// Words of one object. With no offsets it is all of them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Words {
    pub object: String,
    pub offsets: Vec<u64>,
}

/// A cost that a run is to be without.
#[derive(Clone, Serialize, Deserialize)]
pub enum Removal {
    /// These words are always in the cache of whoever uses them.
    Transfers(Vec<Words>),
    /// The same, and no thread ever finds these locks taken. Some are released by a write to another word,
    /// at one of `releases`.
    Lock {
        words: Vec<Words>,
        releases: Vec<u32>,
    },
    /// The idle among so many CPUs help with these [routines](crate::record::routine_of).
    Idleness {
        routines: Vec<u64>,
        cpus: usize,
    },
    /// What follows a failed compare-and-swap on these words takes no time, up to the next.
    Retries(Vec<Words>),
    /// Its own code takes next to no time, and so do its wake-ups.
    Scheduler(Scheduler),
    Bottleneck(Bottleneck),
    WakeUps,
    ThreadStarts,
}
