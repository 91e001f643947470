//! What a search of a program's schedules is asked, and what it finds.

use std::process::ExitStatus;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::place::{Place, ThreadName};
use crate::schedule::Schedule;
use crate::standstill::Standstill;
use crate::violation::{StaleRead, Violation};

pub enum Request {
    /// The plain schedule, and then those of the seeds from `seed` on.
    Search {
        schedules: u64,
        seed: u64,
        /// Of the host's, after which it stops.
        max_time: Option<Duration>,
    },
    Replay(Schedule),
}

#[derive(Default)]
pub struct Searched {
    /// Up to and with the one that failed.
    pub schedules: u64,
    /// The host's, until then.
    pub time: Duration,
    pub was_interrupted: bool,
    pub ran_out_of_time: bool,
    /// Whether it is a test that starts no thread, and so was run only once.
    pub has_one_thread: bool,
    /// Why there were no more, if they could not have found the same files or cannot be simulated.
    pub refusal: Option<String>,
    /// Whether schedules had to run one at a time, because they disturbed each other.
    pub was_serial: bool,
    /// Whether a thread was held up in any.
    pub had_choices: bool,
    /// The lines where the plain schedule panics and yet passes.
    pub expected_panics: Vec<String>,
    pub failure: Option<Failure>,
    /// What the run that failed or was replayed wrote, to its standard output and error.
    pub output: [Vec<u8>; 2],
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fault {
    Panic,
    ExitCode,
    Crash,
    /// Threads wait or spin for ever.
    Deadlock,
    DataRace,
    UseAfterFree,
    DoubleFree,
}

pub struct Failure {
    pub fault: Fault,
    pub status: ExitStatus,
    pub schedule: Schedule,
    pub preemptions: u64,
    pub stale_reads: u64,
    /// Those of the schedule that was found, before it was shrunk.
    pub first_preemptions: u64,
    /// Whether the schedule fails again. If not, there is no story.
    pub repeats: bool,
    pub story: Vec<Scene>,
    /// For a deadlock, in words and as data.
    pub diagnosis: Option<String>,
    pub standstill: Option<Standstill>,
    pub violation: Option<Violation>,
}

/// A time for which one thread ran.
#[derive(Serialize, Deserialize)]
pub struct Scene {
    /// How many before it are not told.
    pub left_out: u64,
    pub thread: ThreadName,
    pub entrance: Entrance,
    /// The lines of the user's code at which it changed atomics last.
    pub writes: Vec<String>,
    pub exit: Exit,
    pub at: Place,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stale_read: Option<StaleRead>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Entrance {
    #[default]
    Starts,
    GoesOn,
    IsWoken,
    WakesSpuriously,
    EndsSleep,
    TimesOut,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", tag = "kind")]
pub enum Exit {
    /// With how long every thread is held up for a timer, if for one.
    HeldUp {
        point: Point,
        delay_ns: Option<u64>,
    },
    /// It goes on, but another thread's timeout is put off.
    Postpones {
        thread: usize,
        delay_ns: u64,
    },
    /// It goes on, after a load that has seen an older store than the latest.
    ReadsStale,
    /// It races, or uses freed memory.
    Offends,
    /// It has spun, or has kept another thread waiting for long.
    GivesWay,
    Waits,
    Sleeps,
    #[default]
    Ends,
    Panics,
    Crashes,
    EndsProgram,
    /// It is still running when the run is given up.
    Spins,
}

/// Where a thread can be held up.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Point {
    BeforeAtomic,
    AfterAtomic,
    BeforeCall,
    AfterCall,
}
