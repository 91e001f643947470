//! `bench-suite runtimes`: programs that spend their time in the kernel, the allocator or a runtime,
//! measured on the host and simulated on its calibration.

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

pub(crate) fn run(args: &Args) -> Result<String> {
    args.output.with_plot(|| {
        let runner: Runner = Runner::of("bench-runtimes", "alloc-boxes 1")?;
        let mut calibration: Calibration = Calibration::start()?;
        let cells = PROGRAMS.map(|(program, threads)| Cell::new(program.to_owned(), threads));
        let duration: Duration = Duration::from_secs(args.seconds);
        let cells: Vec<Cell> = measure(&runner, &mut calibration, cells.into(), duration)?;
        let mut rows: Vec<Row> = predict(&runner, &calibration, &cells)?;
        rows.sort_by_key(|row| PROGRAMS.iter().position(|it| it.0 == row.program));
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
