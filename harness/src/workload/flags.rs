//! The workload's command-line flags.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::{
    ACQUISITIONS, InvalidWorkload, LOCKS, SHARE, SHARED_LINES, THREADS, WORK_NS, Workload, within,
};

/// Flags that are left out keep the command's own defaults.
#[derive(clap::Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Workload")]
pub struct WorkloadFlags {
    /// Thread counts, separated by commas
    #[arg(long, value_name = "N,..", value_delimiter = ',', allow_negative_numbers = true,
          value_parser = whole(THREADS))]
    pub threads: Vec<usize>,

    /// Nanoseconds of work while holding the lock, separated by commas
    #[arg(long, value_name = "N,..", value_delimiter = ',', allow_negative_numbers = true,
          value_parser = whole(WORK_NS))]
    pub inside_ns: Vec<u64>,

    /// Nanoseconds of work between acquisitions, separated by commas
    #[arg(long, value_name = "N,..", value_delimiter = ',', allow_negative_numbers = true,
          value_parser = whole(WORK_NS))]
    pub outside_ns: Vec<u64>,

    /// Cache lines written under the lock, besides the counter inside the mutex, separated by commas
    #[arg(long, value_name = "N,..", value_delimiter = ',', allow_negative_numbers = true,
          value_parser = whole(SHARED_LINES))]
    pub shared_lines: Vec<usize>,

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
    /// One workload for each combination of the work and thread counts given, with the threads
    /// changing fastest. What is not given comes from `base`, and the thread counts from `threads`.
    pub fn sweep(
        &self,
        base: Workload,
        threads: &[usize],
    ) -> Result<Vec<Workload>, InvalidWorkload> {
        let mut workloads: Vec<Workload> = vec![Workload {
            locks: self.locks.unwrap_or(base.locks),
            acquisitions: self.acquisitions.or(base.acquisitions),
            seed: self.seed.unwrap_or(base.seed),
            preferred_share: self.preferred_share.or(base.preferred_share),
            read_share: self.read_share.unwrap_or(base.read_share),
            ..base
        }];
        let counts: &[usize] = if self.threads.is_empty() {
            threads
        } else {
            &self.threads
        };
        let lists: [usize; 4] = [
            self.inside_ns.len(),
            self.outside_ns.len(),
            self.shared_lines.len(),
            counts.len(),
        ];
        let cases: usize = lists
            .iter()
            .fold(1, |cases, &length| length.max(1).saturating_mul(cases));
        within("the number of workloads", cases, 1..=10_000)?;
        vary(&mut workloads, &self.inside_ns, |it| &mut it.inside_ns);
        vary(&mut workloads, &self.outside_ns, |it| &mut it.outside_ns);
        vary(&mut workloads, &self.shared_lines, |it| {
            &mut it.shared_lines
        });
        vary(&mut workloads, counts, |it| &mut it.threads);
        workloads.iter().try_for_each(Workload::validate)?;
        Ok(workloads)
    }

    /// Whether more than one amount of work was given.
    pub fn sweeps_work(&self) -> bool {
        self.inside_ns.len() > 1 || self.outside_ns.len() > 1 || self.shared_lines.len() > 1
    }
}

fn vary<T: Copy>(workloads: &mut Vec<Workload>, values: &[T], field: fn(&mut Workload) -> &mut T) {
    let with = |(mut workload, &value): (Workload, &T)| {
        *field(&mut workload) = value;
        workload
    };
    if !values.is_empty() {
        let pairs = workloads
            .iter()
            .flat_map(|&it| values.iter().map(move |value| (it, value)));
        *workloads = pairs.map(with).collect();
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
