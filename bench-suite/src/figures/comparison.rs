//! Simulated figures beside real ones, and how well they agree.

use lock_harness::plot::{Axis, Plot};
use lock_harness::table::Table;

use crate::rounds::median;

/// One figure. Those of one group stand together.
pub(super) struct Comparison {
    pub(super) group: &'static str,
    pub(super) case: String,
    pub(super) real: f64,
    pub(super) simulated: f64,
}

impl Comparison {
    fn error(&self) -> f64 {
        self.simulated / self.real - 1.0
    }
}

pub(super) fn median_error<'a>(rows: impl IntoIterator<Item = &'a Comparison>) -> String {
    format!(
        "{:.1}%",
        100.0 * median(rows.into_iter().map(|it| it.error().abs()))
    )
}

pub(super) fn cases(rows: &[Comparison]) -> String {
    let table: Table = Table::by(
        rows,
        &[
            ("case", |row| row.case.clone()),
            ("real", |row| format!("{:.2}", row.real)),
            ("simulated", |row| format!("{:.2}", row.simulated)),
            ("error", |row| format!("{:+.0}%", 100.0 * row.error())),
        ],
    );
    table.markdown()
}

pub(super) fn summary(rows: &[Comparison]) -> String {
    let mut table: Table = Table::new([
        "cases",
        "count",
        "median error",
        "worst",
        "rank correlation",
    ]);
    for rows in rows.chunk_by(|a, b| a.group == b.group) {
        let errors = rows.iter().map(Comparison::error);
        let worst: f64 = errors
            .max_by(|a, b| a.abs().total_cmp(&b.abs()))
            .unwrap_or_default();
        let (real, simulated): (Vec<f64>, Vec<f64>) =
            rows.iter().map(|it| (it.real, it.simulated)).unzip();
        table.push([
            rows[0].group.to_owned(),
            rows.len().to_string(),
            median_error(rows),
            format!("{:+.0}%", 100.0 * worst),
            format!("{:.2}", rank_correlation(&real, &simulated)),
        ]);
    }
    table.markdown()
}

/// `real` is the label of the real figures.
pub(super) fn scatter(title: &str, real: &str, rows: &[Comparison]) -> String {
    Plot::new(title, Axis::Log(real), Axis::Log("simulated"))
        .scatter(rows.iter().map(|it| (it.group, (it.real, it.simulated))))
}

/// Spearman's. Not a number if either side is constant.
fn rank_correlation(xs: &[f64], ys: &[f64]) -> f64 {
    // Their mean is zero, and ties share theirs.
    let ranks = |values: &[f64]| -> Vec<f64> {
        let rank = |value: &f64| {
            values
                .iter()
                .map(|other| f64::from(value.total_cmp(other) as i8))
                .sum()
        };
        values.iter().map(rank).collect()
    };
    let product = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (xs, ys): (Vec<f64>, Vec<f64>) = (ranks(xs), ranks(ys));
    product(&xs, &ys) / (product(&xs, &xs) * product(&ys, &ys)).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rank_correlation_sees_only_the_order() {
        let xs = [1.0, 2.0, 3.0, 4.0];
        assert_eq!(rank_correlation(&xs, &[1.0, 10.0, 11.0, 500.0]), 1.0);
        assert_eq!(rank_correlation(&xs, &[9.0, 3.0, 2.0, 1.0]), -1.0);
        // 1 - 6 * 2 / (4 * 15)
        assert_eq!(rank_correlation(&xs, &[1.0, 3.0, 2.0, 4.0]), 0.8);
        assert_eq!(rank_correlation(&xs, &[1.0, 2.0, 2.0, 1.0]), 0.0);
    }

    #[test]
    fn a_summary_has_the_errors_of_each_group() {
        let rows = [("a", 100.0, 75.0), ("a", 400.0, 400.0), ("b", 4.0, 8.0)].map(
            |(group, real, simulated)| Comparison {
                group,
                case: String::new(),
                real,
                simulated,
            },
        );
        assert!(
            summary(&rows).contains("| a | 2 | 12.5% | -25% | 1.00 |\n| b | 1 | 100.0% | +100% |")
        );
    }
}
