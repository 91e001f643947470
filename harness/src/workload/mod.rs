//! The one workload that is both measured and simulated.

mod body;
#[cfg(feature = "cli")]
mod flags;
mod share;
mod spin;

use std::fmt::Display;
use std::ops::RangeInclusive;

pub use body::{Executor, Real, Shared, Subject, Worker};
#[cfg(feature = "cli")]
pub use flags::{WorkloadFlags, whole};
use serde::{Deserialize, Serialize};
pub use spin::{Spinner, opaque};

/// What the threads do. Each repeats: pick a lock, take it, add one to the counter inside the
/// mutex, write the lock's shared lines, work, unlock, work. A *read* only looks at the counter and
/// the lines.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Workload {
    /// Threads, from 1 to 4,096.
    pub threads: usize,
    /// Work while holding the lock, up to a second.
    pub inside_ns: u64,
    /// Work between acquisitions, up to a second.
    pub outside_ns: u64,
    /// Cache lines written under each lock besides its counter, up to 4,096.
    pub shared_lines: usize,
    /// Locks, one of which is picked at random for each acquisition. Up to 65,536.
    pub locks: usize,
    /// Acquisitions to count, over all threads and after warm-up. `None` leaves it to the runner.
    pub acquisitions: Option<u64>,
    /// Decides every random choice.
    pub seed: u64,
    /// The share of acquisitions that thread 0 makes, from 0 to 1. The others spread theirs
    /// evenly among its own. With `None`, every thread runs freely.
    pub preferred_share: Option<f64>,
    /// The share of acquisitions that are reads, from 0 to 1. Each is picked at random.
    #[serde(default)]
    pub read_share: f64,
}

/// A [`Workload`] with a value out of range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{name} is {value}, but must be from {least} to {most}")]
pub struct InvalidWorkload {
    name: &'static str,
    value: String,
    least: String,
    most: String,
}

const THREADS: RangeInclusive<usize> = 1..=4096;
const WORK_NS: RangeInclusive<u64> = 0..=1_000_000_000;
const SHARED_LINES: RangeInclusive<usize> = 0..=4096;
const LOCKS: RangeInclusive<usize> = 1..=65_536;
const ALL_LINES: RangeInclusive<usize> = 0..=1 << 20;
const ACQUISITIONS: RangeInclusive<u64> = 1..=1_000_000_000;
const SHARE: RangeInclusive<f64> = 0.0..=1.0;

impl Workload {
    /// `threads` threads on one lock, with no work inside or outside it.
    pub const fn new(threads: usize) -> Self {
        Self {
            threads,
            inside_ns: 0,
            outside_ns: 0,
            shared_lines: 0,
            locks: 1,
            acquisitions: None,
            seed: 1,
            preferred_share: None,
            read_share: 0.0,
        }
    }

    /// The same, with this much work inside and outside the lock.
    #[must_use]
    pub const fn with_work(self, inside_ns: u64, outside_ns: u64) -> Self {
        Self {
            inside_ns,
            outside_ns,
            ..self
        }
    }

    /// Its work in words, as in `20 ns inside, 100 ns outside and 2 shared lines`.
    #[doc(hidden)]
    pub fn describe_work(&self) -> String {
        let (inside, outside): (u64, u64) = (self.inside_ns, self.outside_ns);
        match self.shared_lines {
            0 => format!("{inside} ns inside and {outside} ns outside"),
            lines => format!(
                "{inside} ns inside, {outside} ns outside and {}",
                crate::verdict::plural(lines, "shared line")
            ),
        }
    }

    /// Checks every value against its limits.
    pub fn validate(&self) -> Result<(), InvalidWorkload> {
        within("threads", self.threads, THREADS)?;
        within("inside-ns", self.inside_ns, WORK_NS)?;
        within("outside-ns", self.outside_ns, WORK_NS)?;
        within("shared-lines", self.shared_lines, SHARED_LINES)?;
        within("locks", self.locks, LOCKS)?;
        let lines: usize = self.locks * self.shared_lines;
        within("locks times shared-lines", lines, ALL_LINES)?;
        within("acquisitions", self.acquisitions.unwrap_or(1), ACQUISITIONS)?;
        within("read-share", self.read_share, SHARE)?;
        within(
            "preferred-share",
            self.preferred_share.unwrap_or(1.0),
            SHARE,
        )
    }
}

fn within<T: PartialOrd + Display>(
    name: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), InvalidWorkload> {
    if range.contains(&value) {
        return Ok(());
    }
    Err(InvalidWorkload {
        name,
        value: value.to_string(),
        least: range.start().to_string(),
        most: range.end().to_string(),
    })
}
