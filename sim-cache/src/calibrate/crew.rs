//! Pinned threads that take one short sample between two latency probes.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use crossbeam_utils::{Backoff, CachePadded};

/// Probes that differ by more than this ratio show that the host moved a CPU.
pub(super) const TOLERANCE: f64 = 1.15;

/// The CPUs that this process may use.
pub(super) fn host_cpus() -> Vec<usize> {
    let cpus: Vec<CoreId> = core_affinity::get_core_ids().unwrap_or_default();
    cpus.into_iter().map(|cpu| cpu.id).collect()
}

/// A measurement, and the core-to-core latency around it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    /// What was measured.
    pub value: f64,
    /// The mean of the probes before and after, between the first two CPUs.
    pub latency_ns: f64,
    /// Whether the two probes agreed.
    pub steady: bool,
}

/// Words on lines of their own, scattered so that no prefetcher guesses the next.
pub(super) struct Lines {
    memory: Box<[CachePadded<AtomicU64>]>,
    pub(super) order: Vec<usize>,
}

impl Lines {
    const COUNT: usize = 64;

    fn new(seed: u64) -> Self {
        const SPACING: usize = 32;
        let mut random: fastrand::Rng = fastrand::Rng::with_seed(seed);
        let mut order: Vec<usize> = (0..Self::COUNT)
            .map(|line| line * SPACING + random.usize(..SPACING))
            .collect();
        random.shuffle(&mut order);
        let memory = (0..Self::COUNT * SPACING)
            .map(|_| CachePadded::default())
            .collect();
        Self { memory, order }
    }

    #[inline(always)]
    pub(super) fn get(&self, index: usize) -> &AtomicU64 {
        self.at(self.order[index])
    }

    #[inline(always)]
    pub(super) fn at(&self, position: usize) -> &AtomicU64 {
        &self.memory[position]
    }
}

/// One of a crew's threads.
pub struct Member<'a> {
    /// Its number, from 0.
    pub index: usize,
    size: usize,
    arrivals: &'a AtomicUsize,
    pub(super) lines: &'a Lines,
}

impl Member<'_> {
    /// Waits for the whole crew.
    pub fn sync(&self) {
        // AcqRel and Acquire pair with each other member's, as in any barrier.
        let all: usize = (self.arrivals.fetch_add(1, AcqRel) + 1).next_multiple_of(self.size);
        let backoff: Backoff = Backoff::new();
        while self.arrivals.load(Acquire) < all {
            if backoff.is_completed() {
                std::thread::yield_now()
            } else {
                backoff.snooze()
            }
        }
    }

    /// The one-way time of a compare-and-swap bounced between members 0 and 1, as the
    /// core-to-core-latency tool measures it: here the median over several lines.
    fn probe(&self) -> f64 {
        const BOUNCES: u64 = 100;
        const FLAGS: usize = 9;
        let flags = || (Lines::COUNT - FLAGS..Lines::COUNT).map(|line| self.lines.get(line));
        self.sync();
        if self.index == 0 {
            flags().for_each(|flag| flag.store(0, Relaxed));
        }
        self.sync();
        let bounce = |flag: &AtomicU64| {
            let start: Instant = Instant::now();
            for turn in (self.index as u64..2 * BOUNCES).step_by(2) {
                wait_for(|| {
                    flag.compare_exchange(turn, turn + 1, Relaxed, Relaxed)
                        .is_ok()
                });
            }
            ns_since(start) / (2 * BOUNCES - 2) as f64
        };
        let latency: Option<f64> = (self.index < 2)
            .then(|| median(flags().map(bounce)))
            .flatten();
        self.sync();
        latency.unwrap_or(0.0)
    }
}

/// Spins without pausing, but lets a partner run that turns out to share the CPU.
#[inline(always)]
pub(super) fn wait_for(mut done: impl FnMut() -> bool) {
    while !(0..20_000).any(|_| done()) {
        std::thread::yield_now();
    }
}

/// Runs `body` on a thread pinned to each of two or more `cpus`. The value is member 0's.
pub fn sample(cpus: &[usize], seed: u64, body: &(dyn Fn(&Member<'_>) -> f64 + Sync)) -> Sample {
    // A hypervisor places idle CPUs afresh, so over many samples every placement is seen.
    std::thread::sleep(Duration::from_micros(300));
    let arrivals: CachePadded<AtomicUsize> = CachePadded::default();
    let lines: Lines = Lines::new(seed);
    let member = |index: usize| {
        if !core_affinity::set_for_current(CoreId { id: cpus[index] }) {
            tracing::debug!(cpu = cpus[index], "a thread could not be pinned");
        }
        let member: Member<'_> = Member {
            index,
            size: cpus.len(),
            arrivals: &arrivals,
            lines: &lines,
        };
        let (before, value, after): (f64, f64, f64) =
            (member.probe(), body(&member), member.probe());
        Sample {
            value,
            latency_ns: f64::midpoint(before, after),
            steady: before.max(after) <= before.min(after) * TOLERANCE,
        }
    };
    std::thread::scope(|scope| {
        for index in 1..cpus.len() {
            scope.spawn(move || member(index));
        }
        let first: std::thread::Result<Sample> = scope.spawn(move || member(0)).join();
        first.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

pub(super) fn ns_since(start: Instant) -> f64 {
    start.elapsed().as_nanos() as f64
}

/// `None` if there are no values.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    let last: usize = values.len().checked_sub(1)?;
    Some(f64::midpoint(values[last / 2], values[last.div_ceil(2)]))
}
