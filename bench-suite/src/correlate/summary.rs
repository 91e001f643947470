//! How well the rows agree.

use lock_harness::timing::median;
use serde::Serialize;

use super::predict::Row;
use crate::correlation::{correlation, rank_correlation};

/// The agreement over one group of cells. Errors are medians of |predicted / measured - 1|.
#[derive(Debug, Serialize)]
pub(super) struct Agreement {
    pub(super) cells: String,
    pub(super) count: usize,
    pub(super) median_error: f64,
    pub(super) worst_error: f64,
    /// The share of the cells whose error is at most 30%.
    pub(super) within_30_percent: f64,
    /// Spearman's.
    pub(super) rank_correlation: f64,
    pub(super) noise: f64,
    pub(super) free_transfers_error: f64,
    /// Of the free-transfer time plus counted transfers times latency.
    pub(super) transfers_times_latency_error: f64,
    /// Between transfers times latency and the measured time beyond the free-transfer time.
    pub(super) transfers_times_latency_correlation: f64,
}

impl Row {
    pub(super) fn is_contended(&self) -> bool {
        self.threads > 1
    }

    /// Whether the work alone would let the threads go at least half as fast again.
    fn is_lock_bound(&self) -> bool {
        let (inside, outside): (f64, f64) =
            (self.timed_inside_ns as f64, self.timed_outside_ns as f64);
        self.is_contended()
            && self.measured_ns >= 1.5 * inside.max((inside + outside) / self.threads as f64)
    }

    fn transfer_time_ns(&self) -> f64 {
        self.transfers_per_acquisition * self.latency_ns
    }
}

/// The contended cells first, then parts of them, then the rest. Empty groups are left out.
pub(super) fn summarize(rows: &[Row]) -> Vec<Agreement> {
    let group = |name: String, belongs: &dyn Fn(&Row) -> bool| {
        agreement(
            name,
            &rows
                .iter()
                .filter(|row| belongs(row))
                .collect::<Vec<&Row>>(),
        )
    };
    // Where `sim-cache run` warns.
    let is_nearly_empty = |row: &Row| row.inside_ns + row.outside_ns < 50;
    let mut levels: Vec<f64> = rows.iter().map(|row| row.latency_ns).collect();
    levels.dedup();
    let at_level = |level: f64| {
        group(format!("contended, at {level:.0} ns"), &|row| {
            row.is_contended() && row.latency_ns == level
        })
    };
    [
        group("contended".to_owned(), &Row::is_contended),
        group("with 50 ns of work or more".to_owned(), &|row| {
            row.is_contended() && !is_nearly_empty(row)
        }),
        group("with less".to_owned(), &|row| {
            row.is_contended() && is_nearly_empty(row)
        }),
        group("lock-bound".to_owned(), &Row::is_lock_bound),
    ]
    .into_iter()
    .chain(levels.into_iter().map(at_level))
    .chain([group("one thread".to_owned(), &|row| !row.is_contended())])
    .flatten()
    .collect()
}

fn agreement(cells: String, rows: &[&Row]) -> Option<Agreement> {
    let column = |figure: fn(&Row) -> f64| rows.iter().map(|row| figure(row)).collect::<Vec<f64>>();
    let error = |predicted: fn(&Row) -> f64| {
        median(
            rows.iter()
                .map(|row| (predicted(row) / row.measured_ns - 1.0).abs()),
        )
    };
    Some(Agreement {
        cells,
        count: rows.len(),
        median_error: error(|row| row.simulated_ns)?,
        worst_error: rows.iter().map(|row| row.error.abs()).fold(0.0, f64::max),
        within_30_percent: rows.iter().filter(|row| row.error.abs() <= 0.3).count() as f64
            / rows.len() as f64,
        rank_correlation: rank_correlation(
            &column(|row| row.simulated_ns),
            &column(|row| row.measured_ns),
        ),
        noise: median(column(|row| row.noise))?,
        free_transfers_error: error(|row| row.free_transfers_ns)?,
        transfers_times_latency_error: error(|row| row.free_transfers_ns + row.transfer_time_ns())?,
        transfers_times_latency_correlation: correlation(
            &column(Row::transfer_time_ns),
            &column(|row| row.measured_ns - row.free_transfers_ns),
        ),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_hold_the_right_cells() {
        let row = |threads, outside_ns, measured_ns: f64, simulated_ns: f64| Row {
            lock: "mcs",
            threads,
            inside_ns: 0,
            outside_ns,
            shared_lines: 0,
            latency_ns: 25.0,
            measured_ns,
            simulated_ns,
            error: simulated_ns / measured_ns - 1.0,
            transfers_per_acquisition: 2.0,
            free_transfers_ns: measured_ns / 2.0,
            noise: 0.0,
            samples: 0,
            timed_inside_ns: 0,
            timed_outside_ns: outside_ns,
            samples_ns: Vec::new(),
        };
        let summary = summarize(&[
            row(1, 0, 4.0, 8.0),
            row(2, 0, 100.0, 75.0),
            row(2, 800, 400.0, 400.0),
        ]);
        let figures: Vec<_> = summary
            .iter()
            .map(|group| (&*group.cells, group.count, group.median_error))
            .collect();
        assert_eq!(
            figures,
            [
                ("contended", 2, 0.125),
                ("with 50 ns of work or more", 1, 0.0),
                ("with less", 1, 0.25),
                ("lock-bound", 1, 0.25),
                ("contended, at 25 ns", 2, 0.125),
                ("one thread", 1, 1.0)
            ]
        );
        assert_eq!(summary[3].free_transfers_error, 0.5);
        assert_eq!(summary[3].transfers_times_latency_error, 0.0);
    }
}
