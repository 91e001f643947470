//! `bench-suite runtimes`, `hand-offs` and `machine`: programs that are measured on the host, and simulated on its
//! calibration.

use std::time::Duration;

use anyhow::{Context, Result};
use lock_harness::output::{Format, json, render};
use lock_harness::timing::median;
use serde_json::json;
use sim_cache::Calibration;

use super::accuracy::{Args, Cell, Row, cells_table, measure, plot, predict};
use super::runner::Runner;
use crate::output::percent;

/// The arguments of `bench-runtimes`, and the threads that are busy. Each runs for 10 to 50 ms.
const PROGRAMS: [(&str, usize); 17] = [
    ("turns-condvar 4000", 2),
    ("turns-park 4000", 2),
    ("turns-barrier 4000", 2),
    ("channel-replies 2000", 2),
    ("channel-stream 200000", 2),
    ("channel-crossbeam 200000", 2),
    ("alloc-boxes 500000", 1),
    ("alloc-batches 300000", 1),
    ("alloc-handed-over 200000", 2),
    ("alloc-pages 32", 1),
    ("socket-tcp 1000", 2),
    ("socket-unix 2000", 2),
    ("socket-bulk 4000", 2),
    ("tokio-echo 4000", 2),
    ("tokio-tasks 20000", 2),
    ("rayon-sort 500000", 2),
    ("rayon-words 200000", 2),
];

/// Programs of `bench-programs machine`, each with its KiB for a thread and its rounds.
const MACHINE: [(&str, usize, usize); 13] = [
    ("stream-read", 4096, 20),
    ("stream-read", 131_072, 1),
    ("stream-update", 131_072, 1),
    ("stream-copy", 131_072, 1),
    ("random-read", 4096, 8),
    ("random-read", 131_072, 1),
    ("random-update", 4096, 4),
    ("random-update", 65_536, 1),
    ("faults", 1024, 20),
    ("large-vectors", 65_536, 1),
    ("mapping", 16_384, 1000),
    ("one-file", 0, 5000),
    ("own-files", 0, 5000),
];

pub(crate) fn runtimes(args: &Args) -> Result<String> {
    let programs = PROGRAMS.map(|(program, threads)| (program.to_owned(), threads));
    compare(args, "bench-runtimes", &programs)
}

pub(crate) fn hand_offs(args: &Args) -> Result<String> {
    let programs = ["written", "updated", "read", "dependent"]
        .map(|way| [1, 2, 4, 8, 16].map(|lines| (format!("hand-off {way} {lines} 2000"), 2)));
    compare(args, "bench-programs", programs.as_flattened())
}

pub(crate) fn machine(args: &Args) -> Result<String> {
    let programs = MACHINE.map(|(name, kib, rounds)| {
        [1, 2].map(|threads| (format!("machine {name} {threads} {kib} {rounds}"), threads))
    });
    compare(args, "bench-programs", programs.as_flattened())
}

/// Each program has its arguments, and its count of busy threads.
fn compare(args: &Args, package: &str, programs: &[(String, usize)]) -> Result<String> {
    args.output.with_plot(|| {
        let runner: Runner = Runner::of(package)?;
        let mut calibration: Calibration = Calibration::start()?;
        let cells = programs
            .iter()
            .map(|(program, threads)| Cell::new(program.clone(), *threads));
        let duration: Duration = Duration::from_secs(args.seconds);
        let cells: Vec<Cell> = measure(&runner, &mut calibration, cells.collect(), duration)?;
        let mut rows: Vec<Row> = predict(&runner, &calibration, &cells)?;
        rows.sort_by_key(|row| programs.iter().position(|it| it.0 == row.program));
        let errors = || rows.iter().map(|row| row.error.abs());
        let (middle, worst): (f64, f64) = (
            median(errors()).context("there are no rows")?,
            errors().fold(0.0, f64::max),
        );
        let text: String = match args.output.printing.format {
            Format::Table => format!(
                "The median error is {}, and the worst {}.\n\n{}",
                percent(middle),
                percent(worst),
                args.output.printing.table(&cells_table(&rows))
            ),
            Format::Json => json(&json!({
                "summary": { "median_error": middle, "worst_error": worst },
                "results": rows,
            })),
            Format::Csv => render(Format::Csv, &(), &[], &rows),
        };
        Ok((text, plot(&rows)))
    })
}
