//! Time, as a platform tells it.

use core::time::Duration;

/// A platform's point in time.
pub trait Moment: Copy + Ord {
    /// The time `duration` later, or `None` if the clock cannot express it.
    fn after(self, duration: Duration) -> Option<Self>;
}

/// The time since some fixed start, such as boot.
impl Moment for Duration {
    fn after(self, duration: Duration) -> Option<Self> {
        self.checked_add(duration)
    }
}

#[cfg(feature = "std")]
impl Moment for std::time::Instant {
    #[inline]
    fn after(self, duration: Duration) -> Option<Self> {
        self.checked_add(duration)
    }
}
