//! One sample of the simulator's workload, on real threads. It checks the data that the lock protected.

use std::sync::OnceLock;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bench_programs::locks::{self, Visitor};
use cpu_time::ProcessTime;
use crossbeam_utils::CachePadded;
use hdrhistogram::Histogram;
use lock_harness::team;
use lock_harness::workload::{Executor, Real, Shared, Spinner, Subject, Worker};
use sim_cache::Workload;

#[derive(Clone, Copy)]
pub(crate) struct Setting {
    pub(crate) workload: Workload,
    /// The timed stretch, unless the workload counts its acquisitions. A quarter as long a warm-up comes first.
    pub(crate) duration: Duration,
    /// Whether every wait is timed, which slows the loop.
    pub(crate) times_waits: bool,
}

pub(crate) struct Sample {
    pub(crate) per_second: f64,
    elapsed: Duration,
    pub(crate) cores_busy: f64,
    /// Jain's index over the threads' acquisitions: 1 if equal, 1/n if one thread made them all.
    pub(crate) fairness: f64,
    /// In nanoseconds.
    pub(crate) waits: Histogram<u64>,
}

/// What one thread did.
struct Tally {
    timed: u64,
    /// In the warm-up too.
    writes: u64,
    waits: Option<Histogram<u64>>,
}

#[derive(Clone, Copy)]
enum Phase {
    WarmUp,
    Timed,
    Over,
}

/// Tells the threads which phase it is. Relaxed, since it guards no data.
#[derive(Default)]
struct Clock(CachePadded<AtomicU8>);

impl Clock {
    #[inline(always)]
    fn is(&self, phase: Phase) -> bool {
        self.0.load(Relaxed) == phase as u8
    }

    fn set(&self, phase: Phase) {
        self.0.store(phase as u8, Relaxed);
    }
}

/// The time that so many threads take for `acquisitions` empty critical sections in all.
pub fn time(lock: &str, threads: usize, acquisitions: u64) -> Result<Duration> {
    let mut workload: Workload = Workload::new(threads);
    workload.acquisitions = Some(acquisitions);
    Ok(Setting::new(workload, 0).measure(lock)?.elapsed)
}

impl Setting {
    pub(crate) fn new(workload: Workload, millis: u64) -> Self {
        Self {
            workload,
            duration: Duration::from_millis(millis),
            times_waits: false,
        }
    }

    pub(crate) fn measure(self, lock: &str) -> Result<Sample> {
        (locks::visit(lock, self).context("there is no such lock"))
            .flatten()
            .context(lock.to_owned())
    }

    fn run_thread<S: Subject>(&self, shared: &Shared<S>, thread: usize, clock: &Clock) -> Tally {
        let workload: &Workload = &self.workload;
        let work: [Spinner; 2] = [workload.inside_ns, workload.outside_ns].map(Spinner::lasting);
        let mut worker: Worker<'_, S> = shared.worker(thread);
        let mut watched: Watched<'_> = Watched {
            clock,
            phase: Phase::WarmUp,
            work,
            left: u64::MAX,
            waits: self.times_waits.then(histogram),
            asked: None,
        };
        // It adds one load to each acquisition, and nothing else.
        let plain = |phase: Phase| Real(work, move || clock.is(phase));
        // A wait that begins in the warm-up may last through the whole sample.
        let warm_up: u64 = match watched.waits {
            None => worker.run(&mut plain(Phase::WarmUp)),
            Some(_) => worker.run(&mut watched),
        };
        (watched.phase, watched.left) = (Phase::Timed, quota(workload, thread));
        let timed: u64 = match (workload.acquisitions, &watched.waits) {
            (None, None) => worker.run(&mut plain(Phase::Timed)),
            _ => worker.run(&mut watched),
        };
        if thread == 0 && workload.preferred_share != Some(0.0) {
            shared.close();
        }
        Tally {
            timed,
            writes: warm_up + timed - worker.reads(),
            waits: watched.waits,
        }
    }
}

impl Visitor for Setting {
    type Output = Result<Sample>;

    fn visit<S: Subject + Sync>(self) -> Result<Sample> {
        let threads: usize = self.workload.threads;
        let (shared, clock): (Shared<S>, Clock) = (Shared::new(&self.workload), Clock::default());
        // Its first use times the processor.
        Spinner::lasting(1);
        // Thread 0 locks first, so that it is the one that an asymmetric lock prefers.
        let first_lock: OnceLock<u64> = OnceLock::new();
        let body = |thread: usize| {
            match thread {
                0 => first_lock.get_or_init(|| shared.total()),
                _ => first_lock.wait(),
            };
            self.run_thread(&shared, thread, &clock)
        };
        let now = || (Instant::now(), ProcessTime::now());
        let (mut start, mut end): ((Instant, ProcessTime), Option<_>) = (now(), None);
        let tallies: Vec<Tally> = team::run(threads, &team::own_cpus(threads), &body, || {
            thread::sleep((self.duration / 4).min(Duration::from_millis(50)));
            start = now();
            clock.set(Phase::Timed);
            if self.workload.acquisitions.is_none() {
                thread::sleep(self.duration);
                clock.set(Phase::Over);
                end = Some(now());
                shared.close();
            }
        })
        .with_context(|| format!("could not start {threads} threads"))?;
        let end: (Instant, ProcessTime) = end.unwrap_or_else(now);
        let spent: [Duration; 2] = [end.0 - start.0, end.1.duration_since(start.1)];
        Sample::checked(&tallies, shared.total(), spent)
    }
}

impl Sample {
    /// `counted` is what the protected data says was done.
    fn checked(tallies: &[Tally], counted: u64, [elapsed, cpu]: [Duration; 2]) -> Result<Self> {
        let made: u64 = tallies.iter().map(|it| it.writes).sum();
        ensure!(
            made == counted,
            "the protected counter is {counted} after {made} updates"
        );
        let sum_of = |power: i32| tallies.iter().map(|it| (it.timed as f64).powi(power)).sum();
        let [sum, squares]: [f64; 2] = [1, 2].map(sum_of);
        Ok(Self {
            per_second: sum / elapsed.as_secs_f64(),
            elapsed,
            cores_busy: cpu.div_duration_f64(elapsed),
            fairness: sum * sum / (tallies.len() as f64 * squares).max(1.0),
            waits: (tallies.iter().flat_map(|it| &it.waits))
                .fold(histogram(), |all, own| all + own),
        })
    }
}

/// Nanoseconds up to an hour, to two digits.
fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(3_600_000_000_000, 2).expect("the bounds are valid")
}

/// A thread's part of a counted run. Under a share, thread 0's part paces the others.
fn quota(workload: &Workload, thread: usize) -> u64 {
    let Some(all) = workload.acquisitions else {
        return u64::MAX;
    };
    let split =
        |count: u64, ways: usize, rank: usize| (count + (ways - 1 - rank) as u64) / ways as u64;
    match workload.preferred_share.filter(|_| workload.threads > 1) {
        None => split(all, workload.threads, thread),
        Some(share) if thread == 0 => (all as f64 * share).ceil() as u64,
        Some(share) if share > 0.0 => u64::MAX,
        Some(_) => split(all, workload.threads - 1, thread - 1),
    }
}

/// Counts down a quota, and may time waits.
struct Watched<'a> {
    clock: &'a Clock,
    phase: Phase,
    work: [Spinner; 2],
    left: u64,
    waits: Option<Histogram<u64>>,
    asked: Option<Instant>,
}

impl Executor for Watched<'_> {
    #[inline(always)]
    fn proceed(&mut self) -> bool {
        let more: bool = self.left != 0 && self.clock.is(self.phase);
        self.left = self.left.wrapping_sub(1);
        more
    }

    #[inline(always)]
    fn work_inside(&mut self) {
        self.work[0].run();
    }

    #[inline(always)]
    fn work_outside(&mut self) {
        self.work[1].run();
    }

    #[inline(always)]
    fn requesting(&mut self, _: usize) {
        self.asked = self.waits.is_some().then(Instant::now);
    }

    #[inline(always)]
    fn acquired(&mut self, _: usize, _: bool) {
        if let (Some(asked), Some(waits)) = (self.asked, &mut self.waits)
            && !self.clock.is(Phase::WarmUp)
        {
            waits.saturating_record(asked.elapsed().as_nanos() as u64);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sample_has_its_rates_and_no_lost_update() {
        let tallies = [8, 0, 0, 0].map(|count| Tally {
            timed: count,
            writes: count,
            waits: None,
        });
        let checked = |counted| Sample::checked(&tallies, counted, [2, 3].map(Duration::from_secs));
        let sample = checked(8).unwrap();
        assert_eq!(
            (sample.per_second, sample.cores_busy, sample.fairness),
            (4.0, 1.5, 0.25)
        );
        let error = checked(7).err().unwrap();
        assert_eq!(
            error.to_string(),
            "the protected counter is 7 after 8 updates"
        );
    }

    #[test]
    fn quotas_add_up() {
        let mut workload = Workload::new(3);
        workload.acquisitions = Some(10);
        assert_eq!([0, 1, 2].map(|thread| quota(&workload, thread)), [4, 3, 3]);
        workload.preferred_share = Some(0.0);
        assert_eq!([0, 1, 2].map(|thread| quota(&workload, thread)), [0, 5, 5]);
    }
}
