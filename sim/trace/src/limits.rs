//! How much can be recorded.

use lock_harness::workload::Workload;

pub const MOST_THREADS: usize = 512;
pub const DEFAULT_ACQUISITIONS: u64 = 20_000;

/// The logs stay in memory until the run ends. This many entries take about 3 GB.
pub(super) const MOST_ENTRIES: u64 = 50_000_000;

/// What a contended acquisition logs, roughly.
pub(super) fn entries_per_acquisition(workload: &Workload) -> u64 {
    16 + 2 * workload.shared_lines as u64
}

/// The most acquisitions of this workload that can be recorded.
pub fn most_acquisitions(workload: &Workload) -> u64 {
    MOST_ENTRIES / entries_per_acquisition(workload)
}
