//! A link or a socket's memory, which carries lines at a limited rate.

use crate::time::{NANOSECOND, Time};

/// Many times as long as a thread runs ahead of the others.
const LOAD_WINDOW: Time = 20_000 * NANOSECOND;

#[derive(Clone, Default)]
pub(super) struct Channel {
    line_time: Time,
    free_at: Time,
    /// The time for which it has been busy since `window_start`, and its share of the window before.
    busy: Time,
    window_start: Time,
    load: f32,
}

impl Channel {
    pub(super) fn new(line_time: Time) -> Self {
        Self {
            line_time,
            ..Self::default()
        }
    }

    /// Returns when it will have carried one more line.
    #[inline]
    pub(super) fn carry(&mut self, now: Time) -> Time {
        self.busy += self.line_time;
        self.free_at = self.free_at.max(now) + self.line_time;
        self.free_at
    }

    /// Its recent traffic, as a share of its limit.
    pub(super) fn load(&mut self, now: Time) -> f32 {
        if let elapsed @ LOAD_WINDOW.. = now.saturating_sub(self.window_start) {
            self.load = (std::mem::take(&mut self.busy) as f32 / elapsed as f32).min(1.0);
            self.window_start = now;
        }
        self.load
    }
}

/// What a load adds to the latency, as a share of it. A curve stands for the queues, as in the Mess
/// simulator (Esmaili-Dokht and others, 2024). This one goes through Arm's figures for a Graviton2.
pub(super) fn queueing(load: f32) -> f32 {
    0.18 * load / (1.0 - 0.9 * load)
}
