//! Waiting for a step that no one will announce.

use core::time::Duration;

use super::deadline::nap;
use crate::seam::{Gap, Platform, Wait};

/// Paces a loop of attempts.
#[derive(Default)]
pub struct Retry(u32);

impl Retry {
    /// A yield does nothing for a thread of lower priority, so a sleeping lock naps in the end.
    const NAP_AFTER: u32 = 128;
    const NAP: Duration = Duration::from_micros(200);

    pub fn rest<W: Wait, P: Platform>(&mut self) {
        match W::PACE.gap(self.0) {
            _ if W::SLEEPS && self.0 >= Self::NAP_AFTER => nap::<P>(Self::NAP, None),
            Gap::Pause(count) => P::pause(count),
            Gap::Yield => P::yield_now(),
        }
        self.0 = self.0.saturating_add(1);
    }
}
