//! `bench-suite run`: any locks on any workload.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::value_parser;
use lock_harness::files::replace;
use lock_harness::output::{Format, render};
use lock_harness::plot::{Axis, Plot, Stroke};
use lock_harness::progress::Progress;
use lock_harness::table::Column;
use lock_harness::workload::WorkloadFlags;
use serde::Serialize;
use sim_cache::Workload;

use crate::cases::{Case, Sample, Setting};
use crate::host::CPUS;
use crate::rounds::{Series, Spread, interleave};
use crate::{CONTENDERS, Contender};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Locks, separated by commas [default: ours and the peers: mutexes, or with --read-share
    /// reader-writer locks]
    #[arg(long, value_name = "NAME,..", value_delimiter = ',', value_parser = Contender::named)]
    lock: Vec<&'static Contender>,

    /// The lock that ratios are to [default: std if it runs, or else the first]
    #[arg(long, value_name = "NAME", value_parser = Contender::named)]
    baseline: Option<&'static Contender>,

    /// Samples of each lock
    #[arg(long, value_name = "N", default_value_t = 7, allow_negative_numbers = true,
          value_parser = value_parser!(u16).range(1..=1000))]
    rounds: u16,

    /// Length of a sample, unless --acquisitions is given
    #[arg(long, value_name = "N", default_value_t = 20, allow_negative_numbers = true,
          value_parser = value_parser!(u64).range(1..=60_000))]
    sample_ms: u64,

    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    format: Format,

    /// Write a plot of throughput against threads, for the first workload
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,

    #[command(flatten)]
    workload: WorkloadFlags,
}

#[derive(Serialize)]
struct Configuration {
    kind: &'static str,
    cpus: usize,
    rounds: u16,
    sample_ms: u64,
    baseline: &'static str,
}

#[derive(Serialize)]
struct Row {
    lock: &'static str,
    #[serde(flatten)]
    workload: Workload,
    ns_per_acquisition: f64,
    million_per_second: f64,
    ratio: f64,
    ratio_low: f64,
    ratio_high: f64,
    cores_busy: f64,
    fairness: f64,
    wait_p50_ns: Option<u64>,
    wait_p99_ns: Option<u64>,
    wait_max_ns: Option<u64>,
    samples_per_second: Vec<f64>,
}

const COLUMNS: &[Column] = &[
    Column("lock", "lock", 0),
    Column("threads", "threads", 0),
    Column("inside_ns", "inside", 0),
    Column("outside_ns", "outside", 0),
    Column("ns_per_acquisition", "ns/acq", 1),
    Column("million_per_second", "M/s", 2),
    Column("ratio", "ratio", 2),
    Column("ratio_low", "q1", 2),
    Column("ratio_high", "q3", 2),
    Column("cores_busy", "cores", 2),
    Column("fairness", "fairness", 2),
    Column("wait_p50_ns", "wait p50", 0),
    Column("wait_p99_ns", "p99", 0),
    Column("wait_max_ns", "max", 0),
];

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut locks: Vec<&Contender> = args.lock.clone();
    if locks.is_empty() {
        locks.extend(
            CONTENDERS
                .iter()
                .filter(|lock| match args.workload.read_share {
                    Some(_) => lock.has_readers(),
                    None => lock.by_default,
                }),
        );
    }
    let std: Option<&&Contender> = locks.iter().find(|lock| lock.name.starts_with("std"));
    let wanted: &str = args.baseline.or(std.copied()).map_or("", |lock| lock.name);
    if !locks.iter().any(|lock| lock.name == wanted) {
        locks.extend(args.baseline);
    }
    let baseline: usize = locks
        .iter()
        .position(|lock| lock.name == wanted)
        .unwrap_or(0);

    let workloads: Vec<Workload> = workloads(&args.workload)?;
    let mut rows: Vec<Row> = Vec::new();
    for &workload in Progress::over(&workloads, "measuring") {
        let timing: Setting =
            Setting::new(Case::Loop, workload, Duration::from_millis(args.sample_ms));
        let series: Vec<Series> = interleave(&locks, &timing, args.rounds.into())?;
        let waits: Vec<Series> = interleave(
            &locks,
            &Setting {
                case: Case::LoopWithWaits,
                ..timing
            },
            1,
        )?;
        let row = |(own, waits)| row(workload, own, &series[baseline], waits);
        rows.extend(series.iter().zip(&waits).map(row));
    }

    let configuration: Configuration = Configuration {
        kind: "measured",
        cpus: CPUS.len(),
        rounds: args.rounds,
        sample_ms: args.sample_ms,
        baseline: locks[baseline].name,
    };
    let heading: String = match args.format {
        Format::Table => format!(
            "Measured on {} CPUs: medians of {} interleaved rounds, times in ns.\n\
             Ratios are of throughput to {}, with their quartiles. Fairness is Jain's index.\n\n",
            configuration.cpus, configuration.rounds, configuration.baseline,
        ),
        _ => String::new(),
    };
    lock_harness::output::print(&(heading + &render(args.format, &configuration, COLUMNS, &rows)))?;
    // After the results, so that a bad path does not lose them.
    if let Some(path) = &args.plot {
        replace(path, |file| file.write_all(plot(&locks, &rows).as_bytes()))?;
    }
    Ok(())
}

fn plot(locks: &[&Contender], rows: &[Row]) -> String {
    let Workload {
        inside_ns,
        outside_ns,
        ..
    } = rows[0].workload;
    let series = locks
        .iter()
        .enumerate()
        .map(|(colour, lock)| lock_harness::plot::Series {
            name: lock.name.to_owned(),
            colour,
            stroke: Stroke::Solid,
            points: rows
                .iter()
                .filter(|row| row.lock == lock.name && row.workload.outside_ns == outside_ns)
                .map(|row| (row.workload.threads as f64, row.million_per_second))
                .collect(),
        });
    Plot {
        title: &format!(
            "Measured on {} CPUs: {inside_ns} ns inside, {outside_ns} ns outside",
            CPUS.len()
        ),
        x: Axis::Log2("threads"),
        y: Axis::Log("million acquisitions a second"),
        series: series.collect(),
    }
    .svg()
}

/// With no workload flag at all, both empty sections and some work.
fn workloads(flags: &WorkloadFlags) -> Result<Vec<Workload>> {
    let mut workloads: Vec<Workload> = flags.sweep(Workload::new(1), &[1, 2, 8])?;
    if *flags == WorkloadFlags::default() {
        workloads.extend([2, 8].map(|threads| Workload::new(threads).with_work(20, 100)));
    }
    Ok(workloads)
}

fn row(workload: Workload, own: &Series, baseline: &Series, waits: &Series) -> Row {
    let per_second: f64 = own.median(Sample::per_second);
    let ratio: Spread = own.ratio_to(baseline);
    Row {
        lock: own.name,
        workload,
        ns_per_acquisition: 1e9 / per_second,
        million_per_second: per_second / 1e6,
        ratio: ratio.median,
        ratio_low: ratio.low,
        ratio_high: ratio.high,
        cores_busy: own.median(Sample::cores_busy),
        fairness: own.median(|sample| sample.fairness),
        wait_p50_ns: waits.wait(0.5),
        wait_p99_ns: waits.wait(0.99),
        wait_max_ns: waits.wait(1.0),
        samples_per_second: own.samples.iter().map(Sample::per_second).collect(),
    }
}
