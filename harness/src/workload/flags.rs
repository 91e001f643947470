//! The workload's command-line flags.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::{
    ACQUISITIONS, InvalidWorkload, LOCKS, SHARE, SHARED_LINES, THREADS, WORK_NS, Workload,
};

/// Flags that are left out keep the command's own defaults.
#[derive(clap::Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Workload")]
pub struct WorkloadFlags {
    /// Thread counts, separated by commas
    #[arg(long, value_name = "N,..", value_delimiter = ',', allow_negative_numbers = true,
          value_parser = whole(THREADS))]
    pub threads: Vec<usize>,

    /// Nanoseconds of work while holding the lock
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(WORK_NS))]
    pub inside_ns: Option<u64>,

    /// Nanoseconds of work between acquisitions
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(WORK_NS))]
    pub outside_ns: Option<u64>,

    /// Cache lines written under the lock, besides the counter inside the mutex
    #[arg(long, value_name = "N", allow_negative_numbers = true,
          value_parser = whole(SHARED_LINES))]
    pub shared_lines: Option<usize>,

    /// Locks, one of which is picked at random for each acquisition
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(LOCKS))]
    pub locks: Option<usize>,

    /// Acquisitions to count, over all threads and after warm-up
    #[arg(long, value_name = "N", allow_negative_numbers = true,
          value_parser = whole(ACQUISITIONS))]
    pub acquisitions: Option<u64>,

    /// Seed of every random choice
    #[arg(long, value_name = "N", allow_negative_numbers = true,
          value_parser = whole(0..=u64::MAX))]
    pub seed: Option<u64>,

    /// Share of the acquisitions that thread 0 makes, from 0 to 1
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true,
          value_parser = ranged("a fraction", SHARE))]
    pub preferred_share: Option<f64>,

    /// Share of the acquisitions that only read, from 0 to 1
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true,
          value_parser = ranged("a fraction", SHARE))]
    pub read_share: Option<f64>,
}

impl WorkloadFlags {
    /// `base`, with every flag that was given except `--threads`.
    pub fn apply(&self, base: Workload) -> Result<Workload, InvalidWorkload> {
        let workload: Workload = Workload {
            threads: base.threads,
            inside_ns: self.inside_ns.unwrap_or(base.inside_ns),
            outside_ns: self.outside_ns.unwrap_or(base.outside_ns),
            shared_lines: self.shared_lines.unwrap_or(base.shared_lines),
            locks: self.locks.unwrap_or(base.locks),
            acquisitions: self.acquisitions.or(base.acquisitions),
            seed: self.seed.unwrap_or(base.seed),
            preferred_share: self.preferred_share.or(base.preferred_share),
            read_share: self.read_share.unwrap_or(base.read_share),
        };
        workload.validate().map(|()| workload)
    }

    /// One workload for each thread count given, or else for each of `threads`.
    pub fn sweep(
        &self,
        base: Workload,
        threads: &[usize],
    ) -> Result<Vec<Workload>, InvalidWorkload> {
        let counts: &[usize] = if self.threads.is_empty() {
            threads
        } else {
            &self.threads
        };
        counts
            .iter()
            .map(|&threads| self.apply(Workload { threads, ..base }))
            .collect()
    }
}

/// A parser of whole numbers whose error says what is allowed.
pub fn whole<T>(range: RangeInclusive<T>) -> impl Fn(&str) -> Result<T, String> + Clone
where
    T: FromStr + PartialOrd + Display + Clone,
{
    ranged("a whole number", range)
}

fn ranged<T>(
    kind: &'static str,
    range: RangeInclusive<T>,
) -> impl Fn(&str) -> Result<T, String> + Clone
where
    T: FromStr + PartialOrd + Display + Clone,
{
    move |text: &str| {
        let value: Option<T> = text.trim().parse().ok();
        value
            .filter(|value| range.contains(value))
            .ok_or_else(|| format!("expected {kind} from {} to {}", range.start(), range.end()))
    }
}
