//! The situations in which a lock is measured. Each checks the data that the lock protected.

pub(crate) mod looping;
pub(crate) mod nested;
pub(crate) mod queue;
pub(crate) mod waiting;

use std::time::Duration;

use anyhow::{Result, ensure};
use hdrhistogram::Histogram;
use lock_harness::workload::Subject;
use sim_cache::Workload;

use crate::team::{Outcome, Team};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Case {
    /// The workload that the simulator runs too.
    Loop,
    /// The same, timing every wait, which slows it.
    LoopWithWaits,
    /// One of four outer locks, and inside it a lock that all share.
    Nested,
    /// Producers and consumers on a bounded queue with two condition variables.
    Queue,
    /// Thread 0 holds for `inside_ns` and relocks at once; thread 1 comes now and then.
    BesideHog,
    /// Thread 0 holds for the whole time, and the rest wait.
    Blocked,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Setting {
    pub(crate) case: Case,
    pub(crate) workload: Workload,
    /// The timed stretch of one sample, unless the workload counts its acquisitions.
    pub(crate) duration: Duration,
    pub(crate) one_cpu: bool,
}

impl Setting {
    pub(crate) fn new(case: Case, workload: Workload, duration: Duration) -> Self {
        Self {
            case,
            workload,
            duration,
            one_cpu: false,
        }
    }

    fn team(&self) -> Team {
        Team {
            threads: self.workload.threads,
            one_cpu: self.one_cpu,
            warm_up: (self.duration / 4).min(Duration::from_millis(50)),
            timed: self
                .workload
                .acquisitions
                .is_none()
                .then_some(self.duration),
        }
    }
}

/// What one thread did.
#[derive(Default)]
struct Tally {
    /// Operations in the timed stretch.
    timed: u64,
    /// Updates in all.
    total: u64,
    waits: Option<Histogram<u64>>,
}

/// One measurement of one lock.
pub(crate) struct Sample {
    pub(crate) operations: u64,
    pub(crate) elapsed: Duration,
    pub(crate) cpu: Duration,
    /// Jain's index over the threads' operations: 1 if equal, 1/n if one thread made them all.
    pub(crate) fairness: f64,
    /// In nanoseconds. Empty unless the case times waits.
    pub(crate) waits: Histogram<u64>,
}

impl Sample {
    /// `counted` is what the protected data says was done.
    fn checked(outcome: Outcome<Tally>, counted: u64) -> Result<Self> {
        let made: u64 = outcome.results.iter().map(|tally| tally.total).sum();
        ensure!(
            made == counted,
            "the protected counter is {counted} after {made} updates"
        );
        let operations: u64 = outcome.results.iter().map(|tally| tally.timed).sum();
        let squares: f64 = outcome
            .results
            .iter()
            .map(|tally| (tally.timed as f64).powi(2))
            .sum();
        let mut waits: Histogram<u64> = histogram();
        outcome
            .results
            .iter()
            .flat_map(|tally| &tally.waits)
            .for_each(|own| waits += own);
        Ok(Self {
            operations,
            elapsed: outcome.elapsed,
            cpu: outcome.cpu,
            fairness: (operations as f64).powi(2)
                / (outcome.results.len() as f64 * squares).max(1.0),
            waits,
        })
    }

    pub(crate) fn per_second(&self) -> f64 {
        self.operations as f64 / self.elapsed.as_secs_f64()
    }

    pub(crate) fn cores_busy(&self) -> f64 {
        self.cpu.div_duration_f64(self.elapsed)
    }
}

/// Nanoseconds up to an hour, to two digits.
pub(crate) fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(3_600_000_000_000, 2).expect("the bounds are valid")
}

/// Repeats `operation` through the warm-up and the timed stretch.
#[inline(always)]
fn repeat(clock: &crate::team::Clock, mut operation: impl FnMut()) -> Tally {
    use crate::team::Phase;
    let mut tally: Tally = Tally::default();
    while !clock.is(Phase::Over) {
        operation();
        tally.total += 1;
        tally.timed += u64::from(clock.is(Phase::Timed));
    }
    tally
}

fn counter<S: Subject>(mutex: &S) -> u64 {
    let mut value: u64 = 0;
    mutex.with(&mut S::local(), |counter| value = *counter);
    value
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(counts: &[u64]) -> Outcome<Tally> {
        let results = counts
            .iter()
            .map(|&n| Tally {
                timed: n,
                total: n,
                waits: None,
            })
            .collect();
        Outcome {
            results,
            elapsed: Duration::from_secs(2),
            cpu: Duration::from_secs(3),
        }
    }

    #[test]
    fn a_lost_update_is_an_error() {
        let error = Sample::checked(outcome(&[5, 5]), 9).err().unwrap();
        assert_eq!(
            error.to_string(),
            "the protected counter is 9 after 10 updates"
        );
    }

    #[test]
    fn rates_and_fairness() {
        let sample = Sample::checked(outcome(&[8, 0, 0, 0]), 8).unwrap();
        assert_eq!(
            (sample.per_second(), sample.cores_busy(), sample.fairness),
            (4.0, 1.5, 0.25)
        );
        assert_eq!(Sample::checked(outcome(&[3, 3]), 6).unwrap().fairness, 1.0);
    }

    #[test]
    fn every_case_runs_and_keeps_its_count() {
        let lock = crate::Contender::named("qspinlock-steal").unwrap();
        let workload = Workload::new(2).with_work(20, 100);
        for case in [
            Case::Loop,
            Case::LoopWithWaits,
            Case::Nested,
            Case::Queue,
            Case::BesideHog,
            Case::Blocked,
        ] {
            let sample = lock.measure(&Setting::new(case, workload, Duration::from_millis(10)));
            assert!(
                sample.unwrap().elapsed >= Duration::from_millis(10),
                "{case:?}"
            );
        }
    }
}
