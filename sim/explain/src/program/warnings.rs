//! Says when what the simulation did not see could change its answer.

use std::time::Duration;

use lock_harness::verdict::plural;
use serde::{Deserialize, Serialize};
use sim_exec::{Summary, Unseen};
use sim_model::time::{Time, time_of};

use crate::telling::duration;

/// Unseen time matters from this share of the simulated time on.
const NOTABLE_SHARE: f64 = 0.1;
/// What the C library takes to start any program, and each thread, with room to spare.
const START: Duration = Duration::from_millis(1);
const THREAD_START: Duration = Duration::from_micros(50);

/// What was not simulated, where it is enough to matter. The times are the host's, in the simulator's unit.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Unknown {
    pub(super) c_time: f64,
    pub(super) waits: f64,
    pub(super) has_threads: bool,
}

impl Unknown {
    pub(super) fn of(summary: &Summary<'_>) -> Self {
        let notable = |real: Duration, least: Duration, simulated: Time| {
            let time: f64 = time_of(real).unwrap_or(Time::MAX) as f64;
            if real > least && time > NOTABLE_SHARE * simulated as f64 {
                time
            } else {
                0.0
            }
        };
        let start: Duration = START + THREAD_START * summary.threads as u32;
        Self {
            c_time: notable(summary.unseen.c_time, start, summary.cpu_time),
            waits: notable(summary.unseen.real_wait_time, START, summary.time),
            has_threads: summary.unseen.real_threads != 0,
        }
    }
}

pub(super) fn warnings(summary: &Summary<'_>) -> Vec<String> {
    let (unseen, threads): (&Unseen, usize) = (&summary.unseen, summary.threads);
    let unknown: Unknown = Unknown::of(summary);
    let notable = |time: f64| (time > 0.0).then(|| duration(time as Time));
    let mut warnings: Vec<String> = Vec::new();
    if let Some(time) = notable(unknown.c_time) {
        warnings.push(format!(
            "C code, which is not simulated, ran for {time} on this host{}. The simulated CPU time of \
             {} lacks that, so the threads that call it look too fast.",
            (unseen.c_source).map_or_else(String::new, |source| format!(", most of all from {source}")),
            duration(summary.cpu_time),
        ));
    }
    if let Some(time) = notable(unknown.waits) {
        warnings.push(format!(
            "The program waited {time} of real time for the outside world. Simulated time does not \
             follow such waits exactly, and the run may not repeat."
        ));
    }
    if unseen.real_threads != 0 {
        warnings.push(format!(
            "C code has {} outside the simulation, whose work is not counted.",
            plural(unseen.real_threads as usize, "real thread")
        ));
    }
    let started: usize = threads - 1;
    if unseen.early_threads != 0 && 2 * unseen.early_threads >= started {
        warnings.push(format!(
            "The threads hardly overlapped: {} of {started} ended before the last had been started. Give \
             each more work, or have them meet at a barrier first.",
            unseen.early_threads
        ));
    } else if started > 1 && summary.most_threads == 2 {
        warnings.push(format!(
            "The {started} threads never overlapped: each ended before the next began."
        ));
    }
    warnings
}
