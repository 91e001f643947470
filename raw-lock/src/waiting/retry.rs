//! Waiting for a step that no one will announce.

use core::time::Duration;

use super::deadline::nap;
use super::policy::{BRIEFLY, PATIENCE, SPIN};
use crate::seam::{Gap, Limit, Platform, Wait};

/// Paces a loop of attempts.
#[derive(Default)]
pub struct Retry(u32);

impl Retry {
    /// After a brief spin the other thread has lost its processor, so a sleeping lock naps, twice as
    /// long each time.
    pub fn rest<W: Wait, P: Platform>(&mut self) {
        match (W::PACE.gap(self.0), BRIEFLY.limit()) {
            (_, Limit::Reads(reads)) if W::SLEEPS && P::HAS_CLOCK && self.0 >= reads => {
                let time: Duration = SPIN * 2u32.saturating_pow(self.0 - reads);
                nap::<P>(time.min(PATIENCE), None);
            }
            (Gap::Pause(count), _) => P::pause(count),
            (Gap::Yield, _) => P::yield_now(),
        }
        self.0 = self.0.saturating_add(1);
    }
}
