//! The loop of `sim-cache run`, as a case to measure and to simulate.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use crossbeam_utils::CachePadded;
use lock_harness::catalogue::{Counter, Visitor};
use lock_harness::sampling::{Member, Sample, sample};
use lock_harness::timing::{Stopwatch, ns_since};
use lock_harness::workload::{Real, Shared, Spinner, Worker};
use raw_lock::Native;
use sim_cache::{Lock, LockFamily, Machine, Outcome, Simulation, Workload};

use super::host::Case;

const WARM_UP: Duration = Duration::from_micros(400);
/// Short enough that the latency rarely moves within it.
const TIMED: Duration = Duration::from_micros(1600);

pub(super) struct LockLoop {
    lock: Lock,
    work: [Spinner; 2],
    /// With the times that the work really takes.
    workload: Workload,
}

impl LockLoop {
    pub(super) fn new(lock: Lock, workload: Workload) -> Self {
        let work: [Spinner; 2] = [workload.inside_ns, workload.outside_ns].map(Spinner::lasting);
        let [inside, outside]: [u64; 2] = work.map(|it| it.measure_ns().round() as u64);
        Self {
            lock,
            work,
            workload: workload.with_work(inside, outside),
        }
    }
}

impl Case for LockLoop {
    fn group(&self) -> &'static str {
        match (
            self.workload.threads,
            self.workload.inside_ns + self.workload.outside_ns,
        ) {
            (1, _) => "one thread",
            // Where `sim-cache run` warns.
            (_, ..50) => "two threads, under 50 ns of work",
            _ => "two threads, more work",
        }
    }

    fn name(&self) -> String {
        format!(
            "{}, {}, {}",
            self.lock.rust_name(),
            self.threads(),
            self.workload.describe_work()
        )
    }

    fn threads(&self) -> usize {
        self.workload.threads
    }

    fn measure(&self, cpus: &[usize]) -> Result<Sample> {
        self.lock.visit(Measurement(self, cpus))
    }

    /// It covers about as long a time as a sample, since some locks change their ways over that.
    fn simulate(&self, machine: &Machine) -> Result<f64> {
        const MOST_ACQUISITIONS: f64 = 200_000.0;
        let mut workload: Workload = self.workload;
        let first: Outcome = Simulation::new(machine, workload).run(self.lock)?;
        let fitting: f64 =
            (TIMED.as_nanos() as f64 / first.ns_per_acquisition).min(MOST_ACQUISITIONS);
        if workload.threads == 1 || fitting as u64 <= first.acquisitions {
            return Ok(first.ns_per_acquisition);
        }
        workload.acquisitions = Some(fitting as u64);
        Ok(Simulation::new(machine, workload)
            .run(self.lock)?
            .ns_per_acquisition)
    }
}

/// On these CPUs.
struct Measurement<'a>(&'a LockLoop, &'a [usize]);

impl Visitor for Measurement<'_> {
    type Output = Result<Sample>;

    fn visit<F: LockFamily>(self) -> Result<Sample> {
        let (Self(case, cpus), seed): (Self, u64) = (self, fastrand::u64(..));
        // A line's address decides how far away its directory is, so each sample gets new ones.
        let _shift: Vec<Vec<u8>> = (0..seed % 16)
            .map(|index| vec![1; 256 << (index % 4)])
            .collect();
        let shared: Shared<Counter<F, Native>> = Shared::new(&case.workload);
        let (is_over, made): ([CachePadded<AtomicBool>; 2], [AtomicU64; 2]) = Default::default();
        let sample: Sample = sample(cpus, seed, &|member: &Member<'_>| {
            let mut worker: Worker<'_, _> = shared.worker(member.index);
            let mut elapsed_ns: f64 = 0.0;
            for (stretch, length) in [WARM_UP, TIMED].into_iter().enumerate() {
                if member.index < case.workload.threads {
                    let start: Instant = Instant::now();
                    let mut stopwatch: Stopwatch<'_, 512> =
                        Stopwatch::new(&is_over[stretch], start + length);
                    let count: u64 =
                        worker.run(&mut Real(case.work, move || stopwatch.is_running()));
                    elapsed_ns = ns_since(start);
                    made[stretch].fetch_add(count, Relaxed);
                }
                member.sync();
            }
            elapsed_ns / made[1].load(Relaxed) as f64
        });
        let (made, counted): (u64, u64) =
            (made.iter().map(|it| it.load(Relaxed)).sum(), shared.total());
        ensure!(
            counted == made,
            "the protected counter is {counted} after {made} acquisitions"
        );
        Ok(sample)
    }
}
