//! Measures how far a thread's misses overlap.

use sim_model::time::{NANOSECOND, Time};

/// Older misses fade once the latencies add up to this.
const MEMORY: Time = 20_000 * NANOSECOND;

#[derive(Default)]
pub(super) struct Exposure {
    /// The sum of the latencies, and the time in which any miss was under way.
    latencies: Time,
    covered: Time,
    covered_until: Time,
}

impl Exposure {
    #[inline(always)]
    pub(super) fn add(&mut self, latency: Time, end: Time) {
        if self.latencies > MEMORY {
            (self.latencies, self.covered) = (self.latencies / 2, self.covered / 2);
        }
        self.latencies += latency;
        self.covered += latency.min(end.saturating_sub(self.covered_until));
        self.covered_until = self.covered_until.max(end);
    }

    #[inline(always)]
    pub(super) fn shift(&mut self, time: Time) {
        self.covered_until += time;
    }

    /// The share of a miss's latency that no other miss hides.
    #[inline(always)]
    pub(super) fn share(&self) -> f32 {
        (self.covered + 1) as f32 / (self.latencies + 1) as f32
    }
}
