//! Short samples of every cell on real threads, interleaved with the calibration.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use crossbeam_utils::CachePadded;
use lock_harness::catalogue::{Counter, Visitor};
use lock_harness::crew::{Member, Sample, sample};
use lock_harness::progress::Progress;
use lock_harness::timing::{Stopwatch, ns_since};
use lock_harness::workload::{Real, Shared, Spinner, Worker};
use raw_lock::Native;
use sim_cache::{Calibration, Lock, LockFamily, Workload};

const WARM_UP: Duration = Duration::from_micros(400);
/// Short enough that the latency rarely moves within it.
pub(super) const TIMED: Duration = Duration::from_micros(1600);

/// A lock and workload, with its samples in nanoseconds per acquisition.
pub(super) struct Cell {
    pub(super) lock: Lock,
    pub(super) workload: Workload,
    pub(super) samples: Vec<Sample>,
}

/// How long the work that is meant to take `ns` really takes.
pub(super) struct Work {
    pub(super) ns: u64,
    pub(super) samples: Vec<Sample>,
}

pub(super) struct Measurements {
    pub(super) calibration: Calibration,
    pub(super) cells: Vec<Cell>,
    pub(super) work: Vec<Work>,
}

impl Measurements {
    /// Samples everything once in each round, in a fresh order, until `duration` has passed.
    pub(super) fn take(
        calibration: Calibration,
        cells: Vec<Cell>,
        duration: Duration,
        seed: u64,
    ) -> Result<Self> {
        let amounts = cells
            .iter()
            .flat_map(|cell| [cell.workload.inside_ns, cell.workload.outside_ns]);
        let amounts: std::collections::BTreeSet<u64> = amounts.filter(|&ns| ns != 0).collect();
        let work: Vec<Work> = amounts
            .into_iter()
            .map(|ns| Work {
                ns,
                samples: Vec::new(),
            })
            .collect();
        let mut measurements: Self = Self {
            calibration,
            cells,
            work,
        };
        let mut random: fastrand::Rng = fastrand::Rng::with_seed(seed);
        let bar: Progress = Progress::new(duration.as_millis() as u64, "measuring");
        let start: Instant = Instant::now();
        loop {
            measurements.add_round(&mut random)?;
            bar.reach(start.elapsed().as_millis() as u64);
            if start.elapsed() >= duration {
                return Ok(measurements);
            }
        }
    }

    fn add_round(&mut self, random: &mut fastrand::Rng) -> Result<()> {
        self.calibration.add_round();
        let cpus: &[usize] = self.calibration.cpus();
        for work in &mut self.work {
            let spinner: Spinner = Spinner::lasting(work.ns);
            work.samples
                .push(sample(&cpus[..2], random.u64(..), &|_| time(spinner)));
        }
        let mut cells: Vec<&mut Cell> = self.cells.iter_mut().collect();
        random.shuffle(&mut cells);
        for cell in cells {
            let cpus: &[usize] = &cpus[..cell.workload.threads.max(2)];
            let request: Request<'_> = Request {
                workload: &cell.workload,
                cpus,
                seed: random.u64(..),
            };
            cell.samples.push(cell.lock.visit(request)?);
        }
        Ok(())
    }
}

/// Over as long as a cell's sample, so that it includes as many interrupts.
fn time(spinner: Spinner) -> f64 {
    const BATCH: u32 = 256;
    let start: Instant = Instant::now();
    let mut runs: u32 = 0;
    while start.elapsed() < TIMED {
        (0..BATCH).for_each(|_| spinner.run());
        runs += BATCH;
    }
    start.elapsed().as_nanos() as f64 / f64::from(runs)
}

struct Request<'a> {
    workload: &'a Workload,
    cpus: &'a [usize],
    seed: u64,
}

impl Visitor for Request<'_> {
    type Output = Result<Sample>;

    fn visit<F: LockFamily>(self) -> Result<Sample> {
        let Self {
            workload,
            cpus,
            seed,
        } = self;
        // A line's address decides how far away its directory is, so each sample gets new ones.
        let _shift: Vec<Vec<u8>> = (0..seed % 16)
            .map(|index| vec![1; 256 << (index % 4)])
            .collect();
        let shared: Shared<Counter<F, Native>> = Shared::new(workload);
        let (is_over, made): ([CachePadded<AtomicBool>; 2], [AtomicU64; 2]) = Default::default();
        let work: [Spinner; 2] = [workload.inside_ns, workload.outside_ns].map(Spinner::lasting);
        let sample: Sample = sample(cpus, seed, &|member: &Member<'_>| {
            let mut worker: Worker<'_, _> = shared.worker(member.index);
            let mut elapsed_ns: f64 = 0.0;
            for (stretch, length) in [WARM_UP, TIMED].into_iter().enumerate() {
                if member.index < workload.threads {
                    let start: Instant = Instant::now();
                    let mut stopwatch: Stopwatch<'_, 512> =
                        Stopwatch::new(&is_over[stretch], start + length);
                    let count: u64 = worker.run(&mut Real(work, move || stopwatch.is_running()));
                    elapsed_ns = ns_since(start);
                    made[stretch].fetch_add(count, Relaxed);
                }
                member.sync();
            }
            elapsed_ns / made[1].load(Relaxed) as f64
        });
        let made: u64 = made.iter().map(|count| count.load(Relaxed)).sum();
        let counted: u64 = shared.total();
        ensure!(
            counted == made,
            "the protected counter is {counted} after {made} acquisitions"
        );
        Ok(sample)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_times_real_acquisitions_of_every_lock() {
        let cpus = [0, 1].map(|index| crate::host::CPUS[index % crate::host::CPUS.len()]);
        let workload = Workload::new(1).with_work(0, 10_000);
        for lock in Lock::ALL {
            let request = Request {
                workload: &workload,
                cpus: &cpus,
                seed: 1,
            };
            let sample = lock.visit(request).unwrap();
            assert!(
                sample.value.is_finite() && sample.value > 0.0 && sample.latency_ns > 0.0,
                "{sample:?}"
            );
        }
    }
}
