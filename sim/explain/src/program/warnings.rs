//! Says when what the simulation did not see could change its answer.

use std::time::Duration;

use lock_harness::verdict::plural;
use sim_exec::record::{Record, Unseen};
use sim_model::time::{Time, time_of};

use super::thresholds::{MAJORITY, NOTABLE, START, THREAD_START};
use crate::telling::duration;

/// What was not simulated, where it is enough to matter. The times are the host's, in the simulator's unit.
#[derive(Clone, Copy)]
pub(super) struct Unsimulated {
    pub(super) c_time: f64,
    pub(super) waits: f64,
    pub(super) has_threads: bool,
}

impl Unsimulated {
    pub(super) fn of(record: &Record) -> Self {
        let notable = |real: Duration, least: Duration, simulated: Time| {
            let time: f64 = time_of(real).unwrap_or(Time::MAX) as f64;
            if real > least && time > NOTABLE * simulated as f64 {
                time
            } else {
                0.0
            }
        };
        let start: Duration = START + THREAD_START * record.threads as u32;
        Self {
            c_time: notable(record.unseen.c_time, start, record.cpu_time),
            waits: notable(record.unseen.real_wait_time, START, record.time),
            has_threads: record.unseen.real_threads != 0,
        }
    }
}

/// What keeps most of a run out of the simulation, if anything does.
pub(super) fn hidden_part(record: &Record) -> Option<&'static str> {
    let unknown: Unsimulated = Unsimulated::of(record);
    let is_most = |part: f64, whole: f64| part > MAJORITY * whole;
    if unknown.has_threads {
        Some("C code has threads that are not simulated")
    } else if is_most(unknown.c_time, unknown.c_time + record.cpu_time as f64) {
        Some("it spends most of its time in C code, which is not simulated")
    } else {
        is_most(unknown.waits, record.time as f64)
            .then_some("it spends most of its time waiting for input or for other processes")
    }
}

pub(super) fn warnings(record: &Record) -> Vec<String> {
    let (unseen, threads): (&Unseen, usize) = (&record.unseen, record.threads);
    let unknown: Unsimulated = Unsimulated::of(record);
    let notable = |time: f64| (time > 0.0).then(|| duration(time as Time));
    let mut warnings: Vec<String> = Vec::new();
    if let Some(time) = notable(unknown.c_time) {
        warnings.push(format!(
            "C code, which is not simulated, ran for {time} on this host{}. The simulated CPU time of \
             {} lacks that, so the threads that call it look too fast.",
            (unseen.c_source).map_or_else(String::new, |source| format!(", most of all from {source}")),
            duration(record.cpu_time),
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
    if unseen.early_threads != 0 && unseen.early_threads as f64 >= MAJORITY * started as f64 {
        warnings.push(format!(
            "The threads hardly overlapped: {} of {started} ended before the last had been started. Give \
             each more work, or have them meet at a barrier first.",
            unseen.early_threads
        ));
    } else if started > 1 && record.most_threads == 2 {
        warnings.push(format!(
            "The {started} threads never overlapped: each ended before the next began."
        ));
    }
    warnings
}
