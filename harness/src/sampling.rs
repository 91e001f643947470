//! Pinned threads that take one short sample between two latency probes.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use crossbeam_utils::{Backoff, CachePadded};

use crate::team;
use crate::timing::{PROBED_LINES, latency_ns, median};

/// Probes that differ by more than this ratio show that the host moved a CPU.
const TOLERANCE: f64 = 1.15;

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

/// A core-to-core latency that the host keeps coming back to.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// Its median.
    pub latency_ns: f64,
    /// The share of the samples that it has.
    pub share: f64,
}

impl Sample {
    /// A value that was measured between two probes of the latency.
    pub fn between(value: f64, [before, after]: [f64; 2]) -> Self {
        Self {
            value,
            latency_ns: f64::midpoint(before, after),
            steady: before.max(after) <= before.min(after) * TOLERANCE,
        }
    }
}

impl Level {
    /// Whether `sample` was taken at this level.
    #[doc(hidden)]
    pub fn has(&self, sample: &Sample) -> bool {
        let ratio: f64 = sample.latency_ns / self.latency_ns;
        sample.steady && ratio.max(ratio.recip()) <= TOLERANCE
    }

    /// The levels of `samples`, the commonest first. No sample is at two of them.
    #[doc(hidden)]
    pub fn find<'a>(samples: impl Iterator<Item = &'a Sample> + Clone) -> Vec<Self> {
        const WIDTH: f64 = TOLERANCE * TOLERANCE;
        let all: f64 = samples.clone().count() as f64;
        let mut left: Vec<f64> = samples
            .filter(|sample| sample.steady)
            .map(|sample| sample.latency_ns)
            .collect();
        left.sort_by(f64::total_cmp);
        let mut levels: Vec<Self> = Vec::new();
        loop {
            let window =
                |first: usize| &left[first..left.partition_point(|&ns| ns <= left[first] * WIDTH)];
            let fullest: Option<&[f64]> = (0..left.len())
                .map(window)
                .max_by_key(|window| window.len());
            let Some((latency_ns, count)) =
                fullest.and_then(|window| Some((median(window.iter().copied())?, window.len())))
            else {
                return levels;
            };
            levels.push(Self {
                latency_ns,
                share: count as f64 / all,
            });
            left.retain(|&ns| ns > latency_ns * WIDTH || ns < latency_ns / WIDTH);
        }
    }
}

/// Words on lines of their own, scattered so that no prefetcher guesses the next.
pub struct Lines {
    memory: Box<[CachePadded<AtomicU64>]>,
    /// The position of each line.
    pub order: Vec<usize>,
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

    /// The word of line number `index`.
    #[inline(always)]
    pub fn get(&self, index: usize) -> &AtomicU64 {
        self.at(self.order[index])
    }

    /// The word at a position from `order`.
    #[inline(always)]
    pub fn at(&self, position: usize) -> &AtomicU64 {
        &self.memory[position]
    }
}

/// One of a team's threads.
pub struct Member<'a> {
    /// Its number, from 0.
    pub index: usize,
    size: usize,
    arrivals: &'a AtomicUsize,
    /// Words that the whole team shares, all 0 at first.
    pub lines: &'a Lines,
}

impl Member<'_> {
    /// Waits for the whole team.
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

    /// The latency between members 0 and 1.
    fn probe(&self) -> f64 {
        let flags: [&AtomicU64; _] =
            std::array::from_fn(|line| self.lines.get(Lines::COUNT - PROBED_LINES + line));
        self.sync();
        if self.index == 0 {
            flags.iter().for_each(|flag| flag.store(0, Relaxed));
        }
        self.sync();
        let latency: f64 = if self.index < 2 {
            latency_ns(flags, self.index)
        } else {
            0.0
        };
        self.sync();
        latency
    }
}

/// Runs `body` on a thread pinned to each of two or more `cpus`. The value is member 0's.
pub fn sample(cpus: &[usize], seed: u64, body: &(dyn Fn(&Member<'_>) -> f64 + Sync)) -> Sample {
    // A hypervisor places idle CPUs afresh, so over many samples every placement is seen.
    std::thread::sleep(Duration::from_micros(300));
    let arrivals: CachePadded<AtomicUsize> = CachePadded::default();
    let lines: Lines = Lines::new(seed);
    let member = |index: usize| {
        let member: Member<'_> = Member {
            index,
            size: cpus.len(),
            arrivals: &arrivals,
            lines: &lines,
        };
        let (before, value, after): (f64, f64, f64) =
            (member.probe(), body(&member), member.probe());
        Sample::between(value, [before, after])
    };
    team::run(cpus.len(), cpus, &member, || ()).expect("a few threads can be started")[0]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_are_the_clusters_of_steady_samples() {
        let sample = |latency_ns, steady| Sample {
            value: 0.0,
            latency_ns,
            steady,
        };
        let mut samples = [28.0, 110.0, 30.0, 11.0, 31.0, 112.0, 36.0]
            .map(|ns| sample(ns, true))
            .to_vec();
        samples.push(sample(70.0, false));
        let levels = Level::find(samples.iter());
        assert_eq!(
            levels
                .iter()
                .map(|level| level.latency_ns)
                .collect::<Vec<_>>(),
            [30.5, 111.0, 11.0]
        );
        assert!(levels[0].has(&sample(33.0, true)) && !levels[0].has(&sample(30.0, false)));
    }
}
