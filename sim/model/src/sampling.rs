//! Times long runs of private work by sampling, as SMARTS does (Wunderlich and others, ISCA 2003).
//!
//! A thread that has long had nothing to do with the others goes through the pipeline for only a
//! part of its steps. In the rest it *skims*: each step takes as long as it lately has on average.

use std::cell::Cell;

use crate::time::Time;

/// In steps. The first fill the pipeline, and teach nothing.
const WARM_UP: i32 = 128;
const WINDOW: i32 = 2048;
const SKIM: i32 = 31 * WINDOW;

/// How long one kind of step takes.
#[derive(Default)]
pub struct Mean {
    /// 0 until there are enough samples.
    time: Cell<u32>,
    sum: Cell<Time>,
    count: Cell<u32>,
}

impl Mean {
    const LEAST_SAMPLES: u32 = 64;
    /// Older ones fade, so that the mean follows a program's phases.
    const MOST_SAMPLES: u32 = 1024;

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

/// Counts a window's steps up from 0, and then a skim's up to 0.
#[derive(Default)]
pub struct Sampler(i32);

impl Sampler {
    #[inline(always)]
    pub fn is_skimming(&self) -> bool {
        self.0 < 0
    }

    /// The time of a step, if it can be skimmed.
    #[inline(always)]
    pub fn skim(&mut self, mean: &Mean) -> Option<Time> {
        (self.is_skimming() && mean.time.get() != 0).then(|| {
            self.0 += 1;
            mean.time.get().into()
        })
    }

    /// Follows a step that went through the pipeline.
    #[inline(always)]
    pub fn observe(&mut self, mean: &Mean, time: Time) {
        if !(0..WARM_UP).contains(&self.0) {
            mean.add(time);
        }
        self.0 = if self.0 == WINDOW { -SKIM } else { self.0 + 1 };
    }

    /// The thread deals with others, so each step counts.
    #[inline(always)]
    pub fn restart(&mut self) {
        self.0 = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The total time, and the share of steps that were skimmed.
    fn run(steps: u64, restart_every: u64, time: impl Fn(u64) -> Time) -> (Time, f64) {
        let (mut sampler, mean) = (Sampler::default(), Mean::default());
        let (mut total, mut skimmed) = (0, 0);
        for step in 0..steps {
            if step % restart_every == 0 {
                sampler.restart();
            }
            total += sampler
                .skim(&mean)
                .inspect(|_| skimmed += 1)
                .unwrap_or_else(|| {
                    sampler.observe(&mean, time(step));
                    time(step)
                });
        }
        (total, f64::from(skimmed) / steps as f64)
    }

    #[test]
    fn skimming_keeps_the_total_through_a_change_of_phase() {
        let time = |step| if step < 2_000_000 { 100 } else { 300 } + step % 2 * 1000;
        let (total, skimmed) = run(4_000_000, u64::MAX, time);
        assert!((2_770_000_000..2_830_000_000).contains(&total), "{total}");
        assert!(skimmed > 0.95);
    }

    #[test]
    fn a_thread_that_deals_with_others_never_skims() {
        assert_eq!(run(100_000, 2000, |step| step % 2), (50_000, 0.0));
    }
}
