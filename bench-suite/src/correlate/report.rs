//! The comparison as tables and a plot.

use lock_harness::plot::{Axis, Plot};
use lock_harness::table::Table;

use super::predict::Row;
use super::summary::Agreement;
use crate::output::percent;

const WORST_SHOWN: usize = 6;

pub(super) fn cells<'a>(rows: impl IntoIterator<Item = &'a Row>) -> Table {
    Table::by(
        rows,
        &[
            ("lock", |row| row.lock.to_owned()),
            ("threads", |row| row.threads.to_string()),
            ("inside ns", |row| row.inside_ns.to_string()),
            ("outside ns", |row| row.outside_ns.to_string()),
            ("lines", |row| row.shared_lines.to_string()),
            ("latency ns", |row| format!("{:.0}", row.latency_ns)),
            ("measured ns", |row| format!("{:.1}", row.measured_ns)),
            ("simulated ns", |row| format!("{:.1}", row.simulated_ns)),
            ("error", |row| format!("{:+.0}%", 100.0 * row.error)),
            ("simulated transfers", |row| {
                format!("{:.2}", row.transfers_per_acquisition)
            }),
        ],
    )
}

/// The contended cells with the largest errors, worst first.
pub(super) fn worst(rows: &[Row]) -> Vec<&Row> {
    let mut worst: Vec<&Row> = rows.iter().filter(|row| row.is_contended()).collect();
    worst.sort_by(|a, b| b.error.abs().total_cmp(&a.error.abs()));
    worst.truncate(WORST_SHOWN);
    worst
}

fn number(value: f64) -> String {
    if value.is_nan() {
        "-".to_owned()
    } else {
        format!("{value:.3}")
    }
}

pub(super) fn summary(groups: &[Agreement]) -> Table {
    Table::by(
        groups,
        &[
            ("cells", |group| group.cells.clone()),
            ("count", |group| group.count.to_string()),
            ("median error", |group| percent(group.median_error)),
            ("worst", |group| percent(group.worst_error)),
            ("within 30%", |group| percent(group.within_30_percent)),
            ("rank correlation", |group| number(group.rank_correlation)),
            ("noise", |group| percent(group.noise)),
            ("free transfers", |group| {
                percent(group.free_transfers_error)
            }),
            ("transfers × latency", |group| {
                percent(group.transfers_times_latency_error)
            }),
            ("its correlation", |group| {
                number(group.transfers_times_latency_correlation)
            }),
        ],
    )
}

pub(super) fn plot(rows: &[Row]) -> String {
    let cells = rows
        .iter()
        .filter(|row| row.is_contended())
        .map(|row| (row.lock, (row.measured_ns, row.simulated_ns)));
    Plot::new(
        "Simulated against measured: every contended cell",
        Axis::Log("measured ns per acquisition"),
        Axis::Log("simulated ns per acquisition"),
    )
    .scatter(cells)
}
