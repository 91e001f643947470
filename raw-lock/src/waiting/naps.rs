//! Sleeping with a timer, in case a wake-up goes missing.

use core::time::Duration;

use super::deadline::{Deadline, expired, within};
use super::policy::{FIRST_NAP, LONGEST_NAP};
use crate::seam::Platform;

/// The ends of a wait's naps, each twice as long as the last.
pub(crate) struct Naps<P: Platform> {
    length: Duration,
    longest: Duration,
    deadline: Deadline<P>,
    /// When the present nap ends.
    pub(crate) limit: Deadline<P>,
}

impl<P: Platform> Naps<P> {
    /// For a wait whose wake-up can be missed in a race.
    pub(crate) fn short(deadline: Deadline<P>) -> Self {
        Self::new(FIRST_NAP, LONGEST_NAP, deadline)
    }

    /// For a wait that may rightly last for days, and whose wake-up only a leak can lose.
    pub(crate) fn long(deadline: Deadline<P>) -> Self {
        Self::new(LONGEST_NAP, Duration::from_hours(24), deadline)
    }

    fn new(length: Duration, longest: Duration, deadline: Deadline<P>) -> Self {
        Self {
            length,
            longest,
            deadline,
            limit: within::<P>(length, deadline),
        }
    }

    /// Follows a sleep until `limit` that was not woken. Returns `false` at the deadline.
    pub(crate) fn go_on(&mut self) -> bool {
        if !expired::<P>(self.limit) {
            return true;
        }
        if self.limit == self.deadline {
            return false;
        }
        self.length = self.longest.min(2 * self.length);
        // Pairs with the hook in `Sleepers::of`.
        self.limit = match P::after_nap() {
            true => self.deadline,
            false => within::<P>(self.length, self.deadline),
        };
        true
    }
}
