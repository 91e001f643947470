//! `bench-suite correlate`: calibrates, measures and simulates the same workloads, and compares.

mod measure;
mod predict;
pub(crate) mod published;
mod report;
pub(crate) mod scaling;
mod summary;

use std::time::Duration;

use anyhow::{Result, ensure};
use lock_harness::lock_flags::{Locks, LocksParser};
use lock_harness::output::{Format, json, render};
use serde_json::{Value, json};
use sim_cache::{Calibration, Lock, Workload};

use crate::output::Output;
use measure::{Cell, Measurements};
use predict::{Host, LEAST_SAMPLES, Row};
use summary::Agreement;

const LOCKS: [Lock; 6] = [
    Lock::Ticket,
    Lock::Ttas,
    Lock::Mcs,
    Lock::Clh,
    Lock::Qspinlock,
    Lock::Asymmetric,
];

/// Nanoseconds inside, nanoseconds outside, and shared lines besides the counter.
const WORKLOADS: [(u64, u64, usize); 6] = [
    (0, 0, 0),
    (20, 20, 1),
    (20, 100, 1),
    (100, 100, 4),
    (50, 300, 8),
    (50, 1000, 2),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Locks, separated by commas [default: ticket,ttas,mcs,clh,qspinlock,asymmetric]
    #[arg(long, value_name = "NAME,..", value_delimiter = ',', value_parser = LocksParser)]
    lock: Vec<Locks>,

    /// How long to measure
    #[arg(long, value_name = "N", default_value_t = 100, allow_negative_numbers = true,
          value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,

    /// Seed of the order of the samples and of the simulation
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    #[command(flatten)]
    output: Output,
}

pub(crate) fn run(args: &Args) -> Result<String> {
    args.output.with_plot(|| {
        let calibration: Calibration = Calibration::start()?;
        let cells: Vec<Cell> = cells(args, calibration.cpus().len());
        let duration: Duration = Duration::from_secs(args.seconds);
        let measurements: Measurements = Measurements::take(calibration, cells, duration, args.seed)?;
        let (hosts, rows): (Vec<Host>, Vec<Row>) = predict::predict(&measurements)?;
        ensure!(
            !rows.is_empty(),
            "no latency level has {LEAST_SAMPLES} steady samples of most cells; give more --seconds, \
             or try again when the host is idle"
        );
        Ok((text(args, &hosts, &rows), report::plot(&rows)))
    })
}

fn cells(args: &Args, cpus: usize) -> Vec<Cell> {
    let locks: Vec<Lock> = Locks::or(&args.lock, &LOCKS);
    let mut cells: Vec<Cell> = Vec::new();
    for threads in 1..=cpus {
        for (inside_ns, outside_ns, shared_lines) in WORKLOADS {
            let mut workload: Workload = Workload::new(threads).with_work(inside_ns, outside_ns);
            (workload.shared_lines, workload.seed) = (shared_lines, args.seed);
            cells.extend(locks.iter().map(|&lock| Cell {
                lock,
                workload,
                samples: Vec::new(),
            }));
        }
    }
    cells
}

fn text(args: &Args, hosts: &[Host], rows: &[Row]) -> String {
    let summary: Vec<Agreement> = summary::summarize(rows);
    let machine = |host: &Host| {
        json!({
            "latency_ns": host.machine.latency_ns(0, 1),
            "share_of_samples": host.level.share,
            "toml": host.machine.to_toml(),
        })
    };
    match args.output.printing.format {
        Format::Csv => render(Format::Csv, &(), &[], rows),
        Format::Json => json(&json!({
            "configuration": {
                "seconds": args.seconds,
                "seed": args.seed,
                "machines": hosts.iter().map(machine).collect::<Value>(),
            },
            "summary": summary,
            "results": rows,
        })),
        Format::Table => {
            let agreement: String = format!(
                "{}\nThe worst contended cells:\n\n{}",
                args.output.printing.table(&report::summary(&summary)),
                args.output
                    .printing
                    .table(&report::cells(report::worst(rows))),
            );
            match args.output.printing.markdown {
                true => agreement,
                false => format!("{}\n{agreement}", report::cells(rows).text()),
            }
        }
    }
}
