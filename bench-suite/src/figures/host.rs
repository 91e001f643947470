//! Measures cases on the host, between rounds of its calibration, and simulates them on that.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use lock_harness::progress::Progress;
use lock_harness::sampling::{self, Level, Sample};
use lock_harness::sweep::sweep;
use sim_cache::{Calibration, Machine};

use super::comparison::Comparison;
use super::request::Request;
use crate::rounds::{interleave, median};
use crate::runner::Runner;

const LEAST_SAMPLES: usize = 3;
const SAMPLES_PER_CALIBRATION: usize = 30;
/// For the short runs of several threads.
const SEEDS: u64 = 3;

/// Something that can be both measured and simulated, in nanoseconds.
pub(super) trait Case: Sync {
    fn group(&self) -> &'static str;
    fn name(&self) -> String;
    /// How many are busy.
    fn threads(&self) -> usize;
    /// `cpus` are two of the host's.
    fn measure(&self, cpus: &[usize]) -> Result<Sample>;
    fn simulate(&self, machine: &Machine) -> Result<f64>;
}

/// It runs in a fresh process, or under `exec`.
pub(super) struct Program<'a> {
    pub(super) runner: &'a Runner,
    pub(super) group: &'static str,
    pub(super) arguments: String,
    pub(super) threads: usize,
}

impl Case for Program<'_> {
    fn group(&self) -> &'static str {
        self.group
    }

    fn name(&self) -> String {
        self.arguments.clone()
    }

    fn threads(&self) -> usize {
        self.threads
    }

    fn measure(&self, cpus: &[usize]) -> Result<Sample> {
        let probe = || sampling::sample(cpus, 0, &|_| 0.0).latency_ns;
        let (before, figures): (f64, Vec<f64>) = (probe(), self.runner.measure(&self.arguments)?);
        Ok(match figures[..] {
            // Two pinned threads probe for themselves.
            [value, before, after] if before > 0.0 => Sample::between(value, [before, after]),
            _ => Sample::between(figures[0], [before, probe()]),
        })
    }

    fn simulate(&self, machine: &Machine) -> Result<f64> {
        let cpus: usize = machine.cpus();
        let seeds: u64 = if (2..=cpus).contains(&self.threads) {
            SEEDS
        } else {
            1
        };
        self.runner
            .median_figure(machine, cpus, seeds, &self.arguments)
    }
}

/// A row for each case at each level of latency where it has enough samples, the slowest level first.
/// Latency is nothing to one thread, so all its samples count, at the commonest level.
pub(super) fn compare<C: Case>(request: &Request, cases: &[C]) -> Result<Vec<Comparison>> {
    let mut calibration: Calibration = Calibration::start()?;
    let samples: Vec<Vec<Sample>> = measure(
        &mut calibration,
        cases,
        Duration::from_secs(request.seconds),
    )?;
    let mut levels: Vec<Level> = calibration.levels();
    let commonest: Option<Level> = levels.first().copied();
    levels.sort_by(|a, b| b.latency_ns.total_cmp(&a.latency_ns));
    let mut jobs: Vec<(&C, Level, f64)> = Vec::new();
    for (case, samples) in cases.iter().zip(&samples) {
        for &level in &levels {
            let counts = |sample: &&Sample| match case.threads() {
                1 => Some(level) == commonest,
                _ => level.has(sample),
            };
            let values: Vec<f64> = samples.iter().filter(counts).map(|it| it.value).collect();
            jobs.extend((values.len() >= LEAST_SAMPLES).then(|| (case, level, median(values))));
        }
    }
    ensure!(
        !jobs.is_empty(),
        "no case has {LEAST_SAMPLES} steady samples; give more --seconds"
    );
    sweep(&jobs, |&(case, level, real)| {
        Ok(Comparison {
            group: case.group(),
            case: format!("{} at {:.0} ns", case.name(), level.latency_ns),
            real,
            simulated: case.simulate(&calibration.machine(Some(level)))?,
        })
    })
}

fn measure(
    calibration: &mut Calibration,
    cases: &[impl Case],
    duration: Duration,
) -> Result<Vec<Vec<Sample>>> {
    let bar: Progress = Progress::new(duration.as_millis() as u64, "measuring");
    let (mut all, mut count): (Vec<Vec<Sample>>, usize) = (vec![Vec::new(); cases.len()], 0);
    let start: Instant = Instant::now();
    while start.elapsed() < duration {
        let round: Vec<Vec<Sample>> = interleave(cases, 1, |case| {
            if count.is_multiple_of(SAMPLES_PER_CALIBRATION.min(cases.len())) {
                calibration.add_round();
            }
            count += 1;
            bar.reach(start.elapsed().as_millis() as u64);
            case.measure(&calibration.cpus()[..2])
        })?;
        all.iter_mut()
            .zip(round)
            .for_each(|(all, new)| all.extend(new));
    }
    Ok(all)
}
