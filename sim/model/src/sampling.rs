//! Times long runs of private work by sampling, as SMARTS does (Wunderlich and others, ISCA 2003).
//!
//! A thread that has long had nothing to do with the others goes through the pipeline for only a
//! part of its steps. In the rest it *fast-forwards*: each step takes as long as it lately has on average.

use std::cell::Cell;

use crate::time::Time;

/// In steps. The first fill the pipeline, and teach nothing.
const WARM_UP: u32 = 128;
const WINDOW: u32 = 2048;
/// Fast-forwarding lasts so many times as long as the window before it.
const FAST_FORWARD: Time = 31;

/// How long one kind of step takes. All zeros is the default.
#[derive(Default)]
pub struct Mean {
    time: Cell<u32>,
    count: Cell<u32>,
    sum: Cell<Time>,
}

impl Mean {
    const LEAST_SAMPLES: u32 = 64;
    /// Older ones fade, so that the mean follows a program's phases.
    const MOST_SAMPLES: u32 = 1024;

    /// 0 until there are enough samples.
    #[inline(always)]
    pub fn time(&self) -> u32 {
        self.time.get()
    }

    fn add(&self, time: Time) {
        if self.count.get() == Self::MOST_SAMPLES {
            self.sum.update(|sum| sum / 2);
            self.count.update(|count| count / 2);
        }
        self.sum.update(|sum| sum + time);
        self.count.update(|count| count + 1);
        if self.count.get().is_multiple_of(Self::LEAST_SAMPLES) {
            let mean: Time = self.sum.get() / Time::from(self.count.get());
            self.time.set(u32::try_from(mean.max(1)).unwrap_or(0));
        }
    }
}

#[derive(Default)]
pub struct Sampler {
    /// Those of the window so far, and their time.
    steps: u32,
    time: Time,
    instructions: u32,
    fast_until: Time,
    /// The instructions for each unit of time in the window before.
    rate: f32,
}

impl Sampler {
    /// Steps that begin before this time can be fast-forwarded.
    #[inline(always)]
    pub fn fast_until(&self) -> Time {
        self.fast_until
    }

    /// The instructions that fast-forwarding for so long stands for.
    pub fn instructions_in(&self, time: Time) -> u64 {
        (self.rate * time as f32) as u64
    }

    /// Follows a step that went through the pipeline, between two times.
    #[inline(always)]
    pub fn observe(&mut self, mean: &Mean, instructions: u32, start: Time, end: Time) {
        if start < self.fast_until {
            return mean.add(end - start);
        }
        self.steps += 1;
        if self.steps > WARM_UP {
            mean.add(end - start);
            self.time += end - start;
            self.instructions += instructions;
        }
        if self.steps == WINDOW {
            *self = Self {
                fast_until: end.saturating_add(self.time.saturating_mul(FAST_FORWARD)),
                rate: self.instructions as f32 / self.time.max(1) as f32,
                ..Self::default()
            };
        }
    }

    /// The thread deals with others, so each step counts.
    #[inline(always)]
    pub fn restart(&mut self) {
        *self = Self::default();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The total time, and the share of steps that were fast-forwarded.
    fn run(steps: u64, restart_every: u64, time: impl Fn(u64) -> Time) -> (Time, f64) {
        let (mut sampler, mean) = (Sampler::default(), Mean::default());
        let (mut total, mut fast) = (0, 0);
        for step in 0..steps {
            if step % restart_every == 0 {
                sampler.restart();
            }
            if total < sampler.fast_until() && mean.time() != 0 {
                total += Time::from(mean.time());
                fast += 1;
            } else {
                sampler.observe(&mean, 1, total, total + time(step));
                total += time(step);
            }
        }
        (total, f64::from(fast) / steps as f64)
    }

    #[test]
    fn fast_forwarding_keeps_the_total_through_a_change_of_phase() {
        let time = |step| if step < 2_000_000 { 100 } else { 300 } + step % 2 * 1000;
        let (total, fast) = run(4_000_000, u64::MAX, time);
        assert!((2_770_000_000..2_830_000_000).contains(&total), "{total}");
        assert!(fast > 0.95);
    }

    #[test]
    fn a_thread_that_deals_with_others_never_fast_forwards() {
        assert_eq!(run(100_000, 2000, |step| step % 2), (50_000, 0.0));
    }
}
