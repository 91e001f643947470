//! The comparison as tables and a plot.

use lock_harness::plot::{Axis, GREY, Plot, Series, Stroke};
use lock_harness::table::Table;

use super::predict::Row;
use super::summary::Agreement;
use crate::output::percent;

const WORST_SHOWN: usize = 6;

pub(super) fn cells<'a>(rows: impl IntoIterator<Item = &'a Row>) -> Table {
    let mut table: Table = Table::new([
        "lock",
        "threads",
        "inside ns",
        "outside ns",
        "lines",
        "latency ns",
        "measured ns",
        "simulated ns",
        "error",
        "simulated transfers",
    ]);
    for row in rows {
        table.push([
            row.lock.to_owned(),
            row.threads.to_string(),
            row.inside_ns.to_string(),
            row.outside_ns.to_string(),
            row.shared_lines.to_string(),
            format!("{:.0}", row.latency_ns),
            format!("{:.1}", row.measured_ns),
            format!("{:.1}", row.simulated_ns),
            format!("{:+.0}%", 100.0 * row.error),
            format!("{:.2}", row.transfers_per_acquisition),
        ]);
    }
    table
}

/// The contended cells with the largest errors, worst first.
pub(super) fn worst(rows: &[Row]) -> Vec<&Row> {
    let mut worst: Vec<&Row> = rows.iter().filter(|row| row.is_contended()).collect();
    worst.sort_by(|a, b| b.error.abs().total_cmp(&a.error.abs()));
    worst.truncate(WORST_SHOWN);
    worst
}

pub(super) fn summary(groups: &[Agreement]) -> Table {
    let mut table: Table = Table::new([
        "cells",
        "count",
        "median error",
        "worst",
        "within 30%",
        "rank correlation",
        "noise",
        "free transfers",
        "transfers × latency",
        "its correlation",
    ]);
    let number = |value: f64| {
        if value.is_nan() {
            "-".to_owned()
        } else {
            format!("{value:.3}")
        }
    };
    for group in groups {
        table.push([
            group.cells.clone(),
            group.count.to_string(),
            percent(group.median_error),
            percent(group.worst_error),
            percent(group.within_30_percent),
            number(group.rank_correlation),
            percent(group.noise),
            percent(group.free_transfers_error),
            percent(group.transfers_times_latency_error),
            number(group.transfers_times_latency_correlation),
        ]);
    }
    table
}

pub(super) fn plot(rows: &[Row]) -> String {
    let contended = || rows.iter().filter(|row| row.is_contended());
    let least: f64 = contended()
        .map(|row| row.measured_ns)
        .fold(f64::INFINITY, f64::min);
    let most: f64 = contended().map(|row| row.measured_ns).fold(0.0, f64::max);
    let mut series: Vec<Series> = vec![Series {
        name: "exact".to_owned(),
        colour: GREY,
        stroke: Stroke::Dashed,
        points: vec![(least, least), (most, most)],
    }];
    for row in contended() {
        if series.iter().all(|series| series.name != row.lock) {
            let of_lock = contended().filter(|other| other.lock == row.lock);
            series.push(Series {
                name: row.lock.to_owned(),
                colour: series.len() - 1,
                stroke: Stroke::Dots,
                points: of_lock
                    .map(|row| (row.measured_ns, row.simulated_ns))
                    .collect(),
            });
        }
    }
    let plot: Plot<'_> = Plot {
        title: "Simulated against measured: every contended cell",
        x: Axis::Log("measured ns per acquisition"),
        y: Axis::Log("simulated ns per acquisition"),
        series,
    };
    plot.svg()
}
