//! How a thread waits.

use core::time::Duration;

use super::time::Moment;

/// A way to wait: [`Spin`], [`Backoff`], [`Yield`] or [`Park`].
///
/// A strategy is data, not code, so it cannot panic while its thread is in a queue.
pub trait Wait: sealed::Sealed + 'static {
    /// The rhythm of a wait that does not sleep.
    const PACE: Pace;
    /// Whether long waits sleep. Only such locks have timeouts.
    const SLEEPS: bool = false;
    /// Whether a waiter may leave the middle of a queue.
    #[doc(hidden)]
    const MAY_LEAVE: bool = Self::SLEEPS;
}

/// Pause once between reads. The fastest hand-off, for threads with a core each.
#[derive(Clone, Copy, Debug)]
pub struct Spin;

/// Double the pauses between reads, up to 64. Gentler on a shared line or a sibling hyperthread.
#[derive(Clone, Copy, Debug)]
pub struct Backoff;

/// Spin for 32 reads, then yield to the scheduler between reads.
#[derive(Clone, Copy, Debug)]
pub struct Yield;

/// Spin for a while, then sleep. It never yields.
#[derive(Clone, Copy, Debug)]
pub struct Park;

impl Wait for Spin {
    const PACE: Pace = Pace::pausing(1, 1);
}

impl Wait for Backoff {
    const PACE: Pace = Pace::pausing(1, 64);
}

impl Wait for Yield {
    const PACE: Pace = Spin::PACE.yielding_after(32);
}

impl Wait for Park {
    const PACE: Pace = Yield::PACE;
    const SLEEPS: bool = true;
}

/// `W`, in a queue that waiters may leave.
#[doc(hidden)]
pub struct Leaving<W>(W);

impl<W: Wait> Wait for Leaving<W> {
    const PACE: Pace = W::PACE;
    const SLEEPS: bool = W::SLEEPS;
    const MAY_LEAVE: bool = true;
}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::Spin {}
    impl Sealed for super::Backoff {}
    impl Sealed for super::Yield {}
    impl Sealed for super::Park {}
    impl<W> Sealed for super::Leaving<W> {}
}

/// What a polling thread does between reads, and when it gives up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pace {
    first: u32,
    longest: u32,
    yield_after: Option<u32>,
    limit: Limit,
}

/// When a poll gives up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    /// It does not.
    Never,
    /// After this many failed reads.
    Reads(u32),
    /// After about this long.
    Time(Duration),
}

/// What follows a failed read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gap {
    /// [`Platform::pause`](crate::Platform::pause) with this count.
    Pause(u32),
    /// [`Platform::yield_now`](crate::Platform::yield_now).
    Yield,
}

impl Pace {
    /// Pause `first` times after the first read, doubling up to `longest`, without limit.
    pub const fn pausing(first: u32, longest: u32) -> Self {
        Self {
            first,
            longest,
            yield_after: None,
            limit: Limit::Never,
        }
    }

    /// Yield in place of pausing once `reads` reads have failed.
    const fn yielding_after(self, reads: u32) -> Self {
        Self {
            yield_after: Some(reads),
            ..self
        }
    }

    /// Give up at `limit`.
    pub const fn until(self, limit: Limit) -> Self {
        Self { limit, ..self }
    }

    /// When the poll gives up.
    pub const fn limit(self) -> Limit {
        self.limit
    }

    /// What follows failed read number `read`, counted from 0. Doubling is over by read 32.
    #[inline(always)]
    pub fn gap(self, read: u32) -> Gap {
        match self.yield_after {
            Some(reads) if read >= reads => Gap::Yield,
            _ if self.first >= self.longest => Gap::Pause(self.longest),
            _ => {
                let doubled: u64 = u64::from(self.first) << read.min(32);
                Gap::Pause(doubled.min(self.longest.into()) as u32)
            }
        }
    }
}

/// Reading the clock costs about a pause, and most waits end before the first look at it.
const PAUSES_PER_CLOCK_READ: u32 = 16;

/// Keeps a [`Pace`] in real time.
pub(super) struct Pacer<I> {
    pace: Pace,
    reads: u32,
    unclocked_pauses: u32,
    end: Option<I>,
}

impl<I: Moment> Pacer<I> {
    #[inline(always)]
    pub(super) fn new(pace: Pace) -> Self {
        Self {
            pace,
            reads: 0,
            unclocked_pauses: 0,
            end: None,
        }
    }

    /// What follows a failed read, or `None` at the limit. With no clock, a time is soon up.
    #[inline(always)]
    pub(super) fn next(&mut self, now: impl FnOnce() -> Option<I>) -> Option<Gap> {
        let gap: Gap = self.pace.gap(self.reads);
        self.reads = self.reads.saturating_add(1);
        let spent: bool = match self.pace.limit {
            Limit::Never => false,
            Limit::Reads(reads) => self.reads >= reads,
            Limit::Time(time) => self.out_of_time(time, gap, now),
        };
        (!spent).then_some(gap)
    }

    #[inline]
    fn out_of_time(&mut self, time: Duration, gap: Gap, now: impl FnOnce() -> Option<I>) -> bool {
        if let Gap::Pause(count) = gap {
            self.unclocked_pauses = self.unclocked_pauses.saturating_add(count.max(1));
            if self.unclocked_pauses < PAUSES_PER_CLOCK_READ {
                return false;
            }
        }
        self.unclocked_pauses = 0;
        let Some(now) = now() else { return true };
        self.end = self.end.or_else(|| now.after(time));
        self.end.is_some_and(|end| now >= end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn backoff_doubles_to_its_cap_and_stays_there() {
        let gaps = [0, 1, 5, 6, 7, 40, u32::MAX].map(|read| Backoff::PACE.gap(read));
        assert_eq!(gaps, [1, 2, 32, 64, 64, 64, 64].map(Gap::Pause));
    }

    #[test]
    fn yield_spins_first() {
        assert_eq!(Yield::PACE.gap(31), Gap::Pause(1));
        assert_eq!(Yield::PACE.gap(32), Gap::Yield);
    }
}
