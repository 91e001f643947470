//! `bench-suite published`: predicts lock timings that others measured on a Graviton2.
//!
//! The prediction gets the `graviton2` preset, whose costs come from the one-thread and atomic-add
//! timings, and the latency between the 16 cores that were used. It gets no contended lock timing.

use anyhow::Result;
use lock_harness::output::{Format, json, render};
use lock_harness::plot::{Axis, Plot, Stroke};
use lock_harness::sweep::sweep;
use lock_harness::table::Table;
use lock_harness::timing::median;
use serde::Serialize;
use serde_json::json;
use sim_cache::{Lock, Machine, Parameters, Simulation, Workload};

use crate::correlation::rank_correlation;
use crate::output::{Output, percent};

const CREDIT: &str = "published by Travis Downs in github.com/travisdowns/concurrency-hierarchy-bench \
                      (commit 1b3f7f8, results/g2-16, Unlicense)";

/// The median nanoseconds per acquisition with 2 to 16 threads.
const PUBLISHED: [(Lock, [f64; 15]); 2] = [
    (
        Lock::Ticket,
        [
            132.8, 156.6, 170.4, 191.6, 210.7, 231.7, 249.4, 266.5, 278.8, 308.3, 337.2, 362.4,
            385.8, 407.3, 427.6,
        ],
    ),
    (
        Lock::Ttas,
        [
            50.9, 67.6, 82.4, 96.4, 108.0, 118.7, 128.4, 141.1, 152.0, 160.8, 169.9, 177.4, 183.7,
            191.5, 198.1,
        ],
    ),
];

/// The median between CPUs 0 to 15 in the matrix that the preset comes from.
const LATENCY_NS: f64 = 40.4;

#[derive(Serialize)]
struct Row {
    lock: &'static str,
    threads: usize,
    published_ns: f64,
    simulated_ns: f64,
    error: f64,
}

#[derive(Serialize)]
struct Summary {
    assumptions: &'static str,
    median_error: f64,
    worst_error: f64,
    rank_correlation: f64,
}

/// A name, the share of the latency that a Shared read takes, and the lines besides the lock's.
type Variant = (&'static str, Option<f64>, usize);

/// The prediction, and then what becomes of it if what the source does not say is otherwise.
const VARIANTS: [Variant; 4] = [
    ("the preset, with the counter on the lock's line", None, 0),
    ("protected data on a line of its own too", None, 1),
    ("`shared_read` 0.25 in place of 0.5", Some(0.25), 0),
    ("`shared_read` 0.75 in place of 0.5", Some(0.75), 0),
];

fn predict((_, shared_read, shared_lines): Variant) -> Result<Vec<Row>> {
    let preset: Machine = Machine::preset("graviton2").expect("it is a preset");
    let mut parameters: Parameters = preset.parameters();
    // Neither published lock pauses.
    parameters.cost_ns.pause = 0.0;
    parameters.interconnect.shared_read =
        shared_read.unwrap_or(parameters.interconnect.shared_read);
    let mut machine: Machine = Machine::from_matrix(
        "graviton2",
        (0..16).map(|cpu| vec![LATENCY_NS; cpu]).collect(),
    )?;
    machine.set_parameters(parameters)?;

    let cells: Vec<(Lock, usize, f64)> = (PUBLISHED.into_iter())
        .flat_map(|(lock, times)| {
            (2..)
                .zip(times)
                .map(move |(threads, ns)| (lock, threads, ns))
        })
        .collect();
    sweep(&cells, |&(lock, threads, published_ns)| {
        let mut workload: Workload = Workload::new(threads);
        workload.shared_lines = shared_lines;
        let simulated_ns: f64 = Simulation::new(&machine, workload)
            .run(lock)?
            .ns_per_acquisition;
        Ok(Row {
            lock: lock.name(),
            threads,
            published_ns,
            simulated_ns,
            error: simulated_ns / published_ns - 1.0,
        })
    })
}

fn summarize(assumptions: &'static str, rows: &[Row]) -> Summary {
    let errors = || rows.iter().map(|row| row.error.abs());
    let (simulated, published): (Vec<f64>, Vec<f64>) = rows
        .iter()
        .map(|row| (row.simulated_ns, row.published_ns))
        .unzip();
    Summary {
        assumptions,
        median_error: median(errors()).unwrap_or(f64::NAN),
        worst_error: errors().fold(0.0, f64::max),
        rank_correlation: rank_correlation(&simulated, &published),
    }
}

pub(crate) fn run(output: &Output) -> Result<String> {
    output.with_plot(|| {
        let predictions: Vec<Vec<Row>> =
            VARIANTS.into_iter().map(predict).collect::<Result<_>>()?;
        let summaries: Vec<Summary> = VARIANTS
            .iter()
            .zip(&predictions)
            .map(|(variant, rows)| summarize(variant.0, rows))
            .collect();
        let rows: &[Row] = &predictions[0];
        let text: String = match output.printing.format {
            Format::Csv => render(Format::Csv, &(), &[], rows),
            Format::Json => json(&json!({
                "configuration": { "credit": CREDIT, "latency_ns": LATENCY_NS },
                "summary": summaries,
                "results": rows,
            })),
            Format::Table => tables(output, rows, &summaries),
        };
        Ok((text, plot(rows)))
    })
}

fn tables(output: &Output, rows: &[Row], summaries: &[Summary]) -> String {
    let curves: Table = Table::by(
        rows.iter()
            .filter(|row| row.threads.is_power_of_two() || !output.printing.markdown),
        &[
            ("lock", |row| row.lock.to_owned()),
            ("threads", |row| row.threads.to_string()),
            ("published ns", |row| format!("{:.1}", row.published_ns)),
            ("simulated ns", |row| format!("{:.1}", row.simulated_ns)),
            ("error", |row| format!("{:+.0}%", 100.0 * row.error)),
        ],
    );
    let all: String = format!("all {} points, with", rows.len());
    let errors: Table = Table::by(
        summaries,
        &[
            (&all, |summary| summary.assumptions.to_owned()),
            ("median error", |summary| percent(summary.median_error)),
            ("worst", |summary| percent(summary.worst_error)),
            ("rank correlation", |summary| {
                format!("{:.3}", summary.rank_correlation)
            }),
        ],
    );
    format!(
        "Timings {CREDIT}.\n\n{}\n{}",
        output.printing.table(&curves),
        output.printing.table(&errors)
    )
}

fn plot(rows: &[Row]) -> String {
    let mut plot: Plot<'_> = Plot::new(
        "Graviton2: published against simulated",
        Axis::Linear("threads"),
        Axis::Linear("ns per acquisition"),
    );
    for row in rows {
        let at = |ns: f64| (row.threads as f64, ns);
        plot.add(row.lock, ", published", Stroke::Solid, at(row.published_ns));
        plot.add(
            row.lock,
            ", simulated",
            Stroke::Dashed,
            at(row.simulated_ns),
        );
    }
    plot.svg()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_prediction_is_within_a_quarter_and_in_the_right_order() {
        let rows = predict(VARIANTS[0]).unwrap();
        assert!(summarize("", &rows).median_error <= 0.25);
        let (ticket, ttas) = rows.split_at(15);
        assert!(
            ticket
                .iter()
                .zip(ttas)
                .all(|(ticket, ttas)| ticket.simulated_ns > ttas.simulated_ns)
        );
        assert!(
            [ticket, ttas]
                .iter()
                .all(|curve| curve.is_sorted_by_key(|row| row.simulated_ns))
        );
    }
}
