//! `bench-suite programs`: the same source, measured on the host and simulated on its calibration.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use lock_harness::crew::{self, Level, Sample};
use lock_harness::output::{Format, json, render};
use lock_harness::plot::{Axis, Plot};
use lock_harness::progress::Progress;
use lock_harness::sweep::sweep;
use lock_harness::table::Table;
use lock_harness::timing::median;
use serde::Serialize;
use serde_json::json;
use sim_cache::{Calibration, Machine};

use super::overhead::{self, SERIAL};
use super::runner::Runner;
use crate::correlation::rank_correlation;
use crate::output::{Output, percent};

const LOCKS: [&str; 10] = [
    "std",
    "parking_lot",
    "usync",
    "mcslock",
    "mcslock-yield",
    "qspinlock-steal",
    "qspinlock-fair",
    "mcs-park",
    "clh-park",
    "qspinlock",
];
/// Dependent multiplications inside the lock and outside.
const WORKLOADS: [(u32, u32); 3] = [(4, 20), (20, 100), (100, 400)];
/// With the microseconds that each runs for. Threads that share CPUs need many time slices.
const THREADS: [(usize, u32); 3] = [(1, 2000), (2, 3000), (8, 60_000)];
const LEAST_SAMPLES: usize = 3;
/// For the short runs of several threads.
const SEEDS: u64 = 3;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How long to measure
    #[arg(long, value_name = "N", default_value_t = 100, allow_negative_numbers = true,
          value_parser = clap::value_parser!(u64).range(1..=3600))]
    pub(super) seconds: u64,

    #[command(flatten)]
    pub(super) output: Output,
}

pub(super) struct Cell {
    /// The arguments of `bench-programs`.
    program: String,
    /// 0 for a program with no lock.
    threads: usize,
    samples: Vec<Sample>,
}

impl Cell {
    pub(super) fn new(program: String, threads: usize) -> Self {
        Self {
            program,
            threads,
            samples: Vec::new(),
        }
    }
}

#[derive(Serialize)]
pub(super) struct Row {
    pub(super) program: String,
    threads: usize,
    is_oversubscribed: bool,
    pub(super) latency_ns: f64,
    samples: usize,
    pub(super) measured_ns: f64,
    pub(super) simulated_ns: f64,
    pub(super) error: f64,
}

#[derive(Serialize)]
struct Agreement {
    cells: &'static str,
    count: usize,
    median_error: f64,
    rank_correlation: f64,
}

pub(crate) fn run(args: &Args) -> Result<String> {
    args.output.with_plot(|| {
        let runner: Runner = Runner::build()?;
        let mut calibration: Calibration = Calibration::start()?;
        let cells: Vec<Cell> = measure(&runner, &mut calibration, cells(), Duration::from_secs(args.seconds))?;
        let rows: Vec<Row> = predict(&runner, &calibration, &cells)?;
        let host: Machine = calibration.machine(calibration.levels().first().copied());
        let (engines, speeds) = (overhead::against_run(&runner)?, overhead::host_time(&runner, &host)?);
        let (exec_gib, native_gib): (f64, f64) = overhead::host_memory(&host)?;
        let summary: Vec<Agreement> = summarize(&rows);
        let text: String = match args.output.printing.format {
            Format::Csv => render(Format::Csv, &(), &[], &rows),
            Format::Json => json(&json!({
                "configuration": { "seconds": args.seconds },
                "summary": summary,
                "results": rows,
                "against_run": engines,
                "host_time": speeds,
                "host_memory": { "exec_gib": exec_gib, "native_gib": native_gib },
            })),
            Format::Table => {
                let mut worst: Vec<&Row> = rows.iter().filter(|row| row.threads > 0).collect();
                worst.sort_by(|a, b| b.distance().total_cmp(&a.distance()));
                worst.truncate(if args.output.printing.markdown { 6 } else { usize::MAX });
                let serial = rows.iter().filter(|row| row.threads == 0);
                format!(
                    "{}\nThe cells with locks that are furthest off:\n\n{}\nCode with no lock, for each item:\n\n{}\n\
                     Simulated nanoseconds per acquisition, by both routes:\n\n{}\nThe host's time:\n\n{}\n\
                     A program that uses {native_gib:.2} GiB of memory natively takes {exec_gib:.2} GiB under `exec`.\n",
                    args.output.printing.table(&summary_table(&summary)),
                    args.output.printing.table(&cells_table(worst)),
                    args.output.printing.table(&cells_table(serial)),
                    args.output.printing.table(&overhead::table(["lock and threads", "exec", "run"], &engines)),
                    args.output.printing.table(&overhead::table(["for each", "under exec, ns", "natively or under run, ns"], &speeds)),
                )
            }
        };
        Ok((text, plot(&rows)))
    })
}

fn cells() -> Vec<Cell> {
    let mut cells: Vec<Cell> = SERIAL.map(|name| Cell::new(format!("{name} 15"), 0)).into();
    for (threads, micros) in THREADS {
        for (inside, outside) in WORKLOADS {
            cells.extend(LOCKS.map(|lock| {
                Cell::new(
                    format!("contend {lock} {threads} {inside} {outside} {micros}"),
                    threads,
                )
            }));
        }
    }
    cells
}

/// Samples every cell once in each round, in a fresh order and a fresh process.
pub(super) fn measure(
    runner: &Runner,
    calibration: &mut Calibration,
    mut cells: Vec<Cell>,
    duration: Duration,
) -> Result<Vec<Cell>> {
    let pair: Vec<usize> = calibration.cpus()[..2].to_vec();
    let probe = || crew::sample(&pair, 0, &|_| 0.0).latency_ns;
    let (bar, start): (Progress, Instant) = (
        Progress::new(duration.as_millis() as u64, "measuring"),
        Instant::now(),
    );
    let (mut order, mut random): (Vec<usize>, fastrand::Rng) =
        ((0..cells.len()).collect(), fastrand::Rng::with_seed(1));
    while start.elapsed() < duration {
        random.shuffle(&mut order);
        for (step, &index) in order.iter().enumerate() {
            if step % 30 == 0 {
                calibration.add_round();
            }
            let before: f64 = probe();
            let figures: Vec<f64> = runner.measure(&cells[index].program)?;
            cells[index].samples.push(match figures[..] {
                // Two pinned threads probe for themselves.
                [value, before, after] if before > 0.0 => Sample::between(value, [before, after]),
                _ => Sample::between(figures[0], [before, probe()]),
            });
            bar.reach(start.elapsed().as_millis() as u64);
        }
    }
    Ok(cells)
}

/// A row for each cell at each level where it has enough samples. Latency is nothing to one thread,
/// so all its samples count, at the commonest level.
pub(super) fn predict(
    runner: &Runner,
    calibration: &Calibration,
    cells: &[Cell],
) -> Result<Vec<Row>> {
    let mut jobs: Vec<(&Cell, Level, Machine, Vec<f64>)> = Vec::new();
    for (rank, level) in calibration.levels().into_iter().enumerate() {
        for cell in cells {
            let counts = |sample: &&Sample| {
                if cell.threads > 1 {
                    level.has(sample)
                } else {
                    rank == 0
                }
            };
            let values: Vec<f64> = cell
                .samples
                .iter()
                .filter(counts)
                .map(|sample| sample.value)
                .collect();
            if values.len() >= LEAST_SAMPLES {
                jobs.push((cell, level, calibration.machine(Some(level)), values));
            }
        }
    }
    ensure!(
        !jobs.is_empty(),
        "no cell has {LEAST_SAMPLES} steady samples; give more --seconds"
    );
    sweep(&jobs, |(cell, level, machine, values)| {
        let simulate = |seed: u64| {
            Ok(runner
                .simulate(machine, machine.cpus(), seed, &cell.program)?
                .figure)
        };
        let seeds: u64 = if (2..=machine.cpus()).contains(&cell.threads) {
            SEEDS
        } else {
            1
        };
        let simulated: Vec<f64> = (1..=seeds).map(simulate).collect::<Result<_>>()?;
        let (simulated_ns, measured_ns): (f64, f64) = median(simulated)
            .zip(median(values.iter().copied()))
            .context("a cell has no figure")?;
        Ok(Row {
            program: cell.program.clone(),
            threads: cell.threads,
            is_oversubscribed: cell.threads > machine.cpus(),
            latency_ns: level.latency_ns,
            samples: values.len(),
            measured_ns,
            simulated_ns,
            error: simulated_ns / measured_ns - 1.0,
        })
    })
}

impl Row {
    fn distance(&self) -> f64 {
        (self.simulated_ns / self.measured_ns).ln().abs()
    }

    fn group(&self) -> usize {
        match self.threads {
            0 => 0,
            _ if self.is_oversubscribed => 3,
            threads => threads.min(2),
        }
    }
}

const GROUPS: [&str; 4] = [
    "no lock",
    "one thread",
    "a CPU for each thread",
    "oversubscribed",
];

fn summarize(rows: &[Row]) -> Vec<Agreement> {
    let agreement = |cells: &'static str, belongs: &dyn Fn(usize) -> bool| {
        let column = |figure: fn(&Row) -> f64| {
            rows.iter()
                .filter(|row| belongs(row.group()))
                .map(figure)
                .collect::<Vec<f64>>()
        };
        let errors: Vec<f64> = column(|row| row.error.abs());
        Some(Agreement {
            cells,
            count: errors.len(),
            median_error: median(errors)?,
            rank_correlation: rank_correlation(
                &column(|row| row.simulated_ns),
                &column(|row| row.measured_ns),
            ),
        })
    };
    let parts = (1..GROUPS.len()).map(|part| agreement(GROUPS[part], &|group| group == part));
    [agreement("all with a lock", &|group| group > 0)]
        .into_iter()
        .chain(parts)
        .flatten()
        .collect()
}

fn summary_table(summary: &[Agreement]) -> Table {
    Table::by(
        summary,
        &[
            ("cells", |group| group.cells.to_owned()),
            ("count", |group| group.count.to_string()),
            ("median error", |group| percent(group.median_error)),
            ("rank correlation", |group| {
                format!("{:.2}", group.rank_correlation)
            }),
        ],
    )
}

pub(super) fn cells_table<'a>(rows: impl IntoIterator<Item = &'a Row>) -> Table {
    Table::by(
        rows,
        &[
            ("program", |row| row.program.clone()),
            ("latency ns", |row| format!("{:.0}", row.latency_ns)),
            ("measured ns", |row| format!("{:.1}", row.measured_ns)),
            ("simulated ns", |row| format!("{:.1}", row.simulated_ns)),
            ("error", |row| format!("{:+.0}%", 100.0 * row.error)),
        ],
    )
}

pub(super) fn plot(rows: &[Row]) -> String {
    let cells = rows
        .iter()
        .map(|row| (GROUPS[row.group()], (row.measured_ns, row.simulated_ns)));
    Plot::new(
        "Whole programs, simulated against measured",
        Axis::Log("measured ns"),
        Axis::Log("simulated ns"),
    )
    .scatter(cells)
}
