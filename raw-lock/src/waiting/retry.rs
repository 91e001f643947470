//! Spinning for a step that no one will announce.

use crate::seam::{Gap, Platform, Wait};

/// Paces a loop of attempts.
#[derive(Default)]
pub(crate) struct Retry(u32);

impl Retry {
    pub(crate) fn rest<W: Wait, P: Platform>(&mut self) {
        match W::PACE.gap(self.0) {
            Gap::Pause(count) => P::pause(count),
            Gap::Yield => P::yield_now(),
        }
        self.0 = self.0.saturating_add(1);
    }
}
