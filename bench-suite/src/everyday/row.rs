//! One program on one lock.

use serde::Serialize;

pub(super) const BASELINE: &str = "std";
pub(super) const OURS: [&str; 8] = [
    "qspinlock-steal",
    "qspinlock-fair",
    "mcs-park",
    "clh-park",
    "asymmetric",
    "combining",
    "qspinlock-rw",
    "asymmetric-rw",
];

/// Medians over the rounds. The ratios to std are taken within each round.
#[derive(Serialize)]
pub(super) struct Row {
    pub(super) program: String,
    pub(super) lock: String,
    pub(super) per_second: f64,
    pub(super) throughput_ratio: f64,
    /// Throughput over that of the best of std, parking_lot and nsync, as far as they were run.
    pub(super) best_peer_ratio: f64,
    pub(super) cpu_ratio: f64,
    pub(super) median_wait_us: f64,
    pub(super) p99_wait_us: f64,
    pub(super) worst_wait_us: f64,
    pub(super) slowdown: Option<f64>,
    pub(super) wake_ups_per_second: Option<f64>,
    pub(super) held_out: bool,
    /// The bounds that it broke.
    pub(super) missed: String,
    #[serde(skip)]
    pub(super) has_readers: bool,
    #[serde(skip)]
    pub(super) is_about_waits: bool,
}
