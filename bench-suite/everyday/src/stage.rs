//! Runs a program's threads in their company, and keeps their figures.

use std::hint::black_box;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use cpu_time::ThreadTime;
use crossbeam_utils::CachePadded;
use hdrhistogram::Histogram;
use lock_harness::team;
use serde::{Deserialize, Serialize};

use crate::kit::Kit;
use crate::system::Quota;

/// What else a program's threads must share the machine with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Company {
    /// Nothing.
    Idle,
    /// One thread for each CPU that only computes.
    Busy,
    /// Each other, on one CPU.
    OneCpu,
    /// Each other, in a cgroup with half a CPU.
    Quota,
}

/// What a run measured. Times are in nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Figures {
    /// Operations a second, by all threads.
    pub rate: f64,
    /// The CPU time of the program's own threads, for each operation.
    pub cpu: f64,
    /// The median wait.
    pub median: f64,
    /// The 99th percentile of the waits.
    pub p99: f64,
    /// The longest wait.
    pub worst: f64,
    /// Its time beside blocked threads, over its time alone.
    pub slowdown: Option<f64>,
    /// How often a second its blocked threads woke.
    pub wake_ups: Option<f64>,
}

pub(crate) struct Stage {
    pub(crate) company: Company,
    pub(crate) duration: Duration,
    /// Whether every wait is timed. Two clock reads would swamp the shortest operations.
    pub(crate) times_waits: bool,
}

/// One thread's part in a run.
pub(crate) struct Actor<'a> {
    pub(crate) number: usize,
    pub(crate) random: fastrand::Rng,
    is_over: &'a AtomicBool,
    pub(crate) times_waits: bool,
    /// Whether its part counts in the figures.
    pub(crate) is_measured: bool,
    operations: u64,
    waits: Histogram<u64>,
}

impl<'a> Actor<'a> {
    #[inline(always)]
    pub(crate) fn is_running(&self) -> bool {
        !self.is_over.load(Relaxed)
    }

    /// `is_running`, for use within a turn.
    pub(crate) fn watch(&self) -> impl Fn() -> bool + use<'a> {
        let is_over: &'a AtomicBool = self.is_over;
        move || !is_over.load(Relaxed)
    }

    /// One operation: waits for `lock`, and runs `section` with what it gives.
    #[inline(always)]
    pub(crate) fn turn<T>(&mut self, lock: impl FnOnce() -> T, section: impl FnOnce(&mut T)) {
        let start: Option<Instant> = self.times_waits.then(Instant::now);
        let mut guard: T = lock();
        let wait: Option<Duration> = start.map(|start| start.elapsed());
        section(&mut guard);
        drop(guard);
        self.count(wait);
    }

    /// One operation that needs no guard, and so can be left to a combining mutex's holder.
    #[inline(always)]
    pub(crate) fn with<K: Kit, T: Send>(
        &mut self,
        mutex: &K::Mutex<T>,
        section: impl FnOnce(&mut T) + Send,
    ) {
        self.count(K::with(mutex, self.times_waits.then(Instant::now), section));
    }

    #[inline(always)]
    fn count(&mut self, wait: Option<Duration>) {
        match wait {
            Some(wait) => self.waited(wait),
            None => self.operations += 1,
        }
    }

    /// One operation, whose wait has been timed.
    pub(crate) fn waited(&mut self, time: Duration) {
        self.operations += 1;
        self.waits.saturating_record(time.as_nanos() as u64);
    }
}

fn histogram() -> Histogram<u64> {
    const A_MINUTE: u64 = 60_000_000_000;
    Histogram::new_with_max(A_MINUTE, 2).expect("the bounds are valid")
}

impl Stage {
    /// Runs `part` on each of `threads` threads. It returns soon after the actor stops running.
    pub(crate) fn run(&self, threads: usize, part: impl Fn(&mut Actor<'_>) + Sync) -> Figures {
        let cpus: Vec<usize> = team::host_cpus();
        let busy: usize = match self.company {
            Company::Busy => cpus.len(),
            Company::Idle | Company::OneCpu | Company::Quota => 0,
        };
        let _quota: Option<Quota> = (self.company == Company::Quota).then(Quota::begin);
        let is_over: CachePadded<AtomicBool> = CachePadded::default();
        let running: CachePadded<AtomicUsize> = AtomicUsize::new(threads).into();
        let act = |number: usize| {
            if number >= threads {
                while running.load(Relaxed) != 0 {
                    black_box(());
                }
                return None;
            }
            let mut actor: Actor<'_> = Actor {
                number,
                random: fastrand::Rng::with_seed(number as u64),
                is_over: &is_over,
                times_waits: self.times_waits,
                is_measured: true,
                operations: 0,
                waits: histogram(),
            };
            let _leave = scopeguard::guard((), |()| _ = running.fetch_sub(1, Relaxed));
            let (start, cpu): (Instant, ThreadTime) = (Instant::now(), ThreadTime::now());
            part(&mut actor);
            let span: [Instant; 2] = [start, Instant::now()];
            (actor.is_measured).then(|| (span, cpu.elapsed(), actor.operations, actor.waits))
        };
        let pinned: &[usize] = &cpus[..usize::from(self.company == Company::OneCpu)];
        let parts = team::run(threads + busy, pinned, &act, || {
            thread::sleep(self.duration);
            is_over.store(true, Relaxed);
        });
        let parts: Vec<([Instant; 2], Duration, u64, Histogram<u64>)> =
            (parts.expect("the threads start").into_iter().flatten()).collect();

        let moments = || parts.iter().flat_map(|part| part.0);
        let time: Option<Duration> = (moments().max().zip(moments().min())).map(|(a, b)| a - b);
        let operations: f64 = parts.iter().map(|part| part.2).sum::<u64>() as f64;
        let cpu: Duration = parts.iter().map(|part| part.1).sum();
        let mut waits: Histogram<u64> = histogram();
        parts.iter().for_each(|part| waits += &part.3);
        Figures {
            rate: operations / time.expect("there is a thread").as_secs_f64(),
            cpu: cpu.as_nanos() as f64 / operations.max(1.0),
            median: waits.value_at_quantile(0.5) as f64,
            p99: waits.value_at_quantile(0.99) as f64,
            worst: waits.max() as f64,
            ..Figures::default()
        }
    }
}
