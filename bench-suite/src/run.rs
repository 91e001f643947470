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
use lock_harness::verdict::{self, Entry};
use lock_harness::workload::WorkloadFlags;
use serde::Serialize;
use sim_cache::Workload;

use crate::cases::{Case, Sample, Setting};
use crate::host::{CPUS, watched};
use crate::rounds::{Series, Spread, interleave};
use crate::{CONTENDERS, Contender};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Locks, separated by commas, or `all` [default: ours and the peers: mutexes, or with --read-share
    /// reader-writer locks]
    #[arg(long, value_name = "NAME,..", value_delimiter = ',', value_parser = Contender::named_or_all)]
    lock: Vec<&'static [Contender]>,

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
    Column("shared_lines", "lines", 0),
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
    let mut locks: Vec<&Contender> = args.lock.iter().copied().flatten().collect();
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
    let (mut rows, mut doubts): (Vec<Row>, Vec<String>) = (Vec::new(), Vec::new());
    for &workload in Progress::over(&workloads, "measuring") {
        let timing: Setting =
            Setting::new(Case::Loop, workload, Duration::from_millis(args.sample_ms));
        let (series, doubt) = watched(workload.threads, || {
            interleave(&locks, &timing, args.rounds.into())
        });
        let series: Vec<Series> = series?;
        doubts.extend(doubt);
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
             Ratios are of throughput to {}, with their quartiles. Fairness is Jain's index.\n\
             Waits are from one more round, which reads the clock around every acquisition.\n\n",
            configuration.cpus, configuration.rounds, configuration.baseline,
        ),
        _ => String::new(),
    };
    let mut text: String = heading + &render(args.format, &configuration, COLUMNS, &rows);
    if args.format == Format::Table {
        text += &answer(&rows, doubts);
    }
    lock_harness::output::print(&text)?;
    // After the results, so that a bad path does not lose them.
    if let Some(path) = &args.plot {
        replace(path, |file| file.write_all(plot(&rows).as_bytes()))?;
    }
    Ok(())
}

/// Who won, and what to distrust.
fn answer(rows: &[Row], mut doubts: Vec<String>) -> String {
    /// Below this, most of a sample's acquisitions are one thread's of two.
    const UNFAIR: f64 = 0.6;
    let names_work: bool = rows.iter().any(|row| !has_same_work(row, &rows[0]));
    let entry = |row: &Row| {
        let rates: Spread = Spread::of(row.samples_per_second.iter().copied());
        let rounds: f64 = row.samples_per_second.len() as f64;
        let spread: f64 = ((row.ratio_high - row.ratio_low) / row.ratio)
            .min((rates.high - rates.low) / rates.median);
        Entry {
            work: if names_work {
                format!("With {}", row.workload.describe_work())
            } else {
                String::new()
            },
            threads: row.workload.threads,
            lock: row.lock,
            rate: row.ratio,
            // About two standard errors of a median.
            doubt: 2.0 * spread / rounds.sqrt(),
            starved: 0,
        }
    };
    let is_unfair_lead = |row: &&Row| {
        let is_rival = |other: &&Row| other.workload == row.workload;
        row.fairness < UNFAIR
            && rows
                .iter()
                .filter(is_rival)
                .all(|other| other.ratio <= row.ratio)
    };
    doubts.extend(rows.iter().filter(is_unfair_lead).min_by(|a, b| a.fairness.total_cmp(&b.fairness)).map(|row| {
        format!(
            "a rate with low fairness: {}'s {:.2} at {} threads means that few of them made the acquisitions.",
            row.lock, row.fairness, row.workload.threads
        )
    }));
    if rows.iter().any(|row| row.workload.threads > CPUS.len()) {
        doubts.push(format!(
            "rows with over {} threads as a guide to a larger machine: here they share CPUs. sim-cache \
             simulates more.",
            CPUS.len()
        ));
    }
    verdict::text(&rows.iter().map(entry).collect::<Vec<Entry>>(), &doubts)
}

fn has_same_work(a: &Row, b: &Row) -> bool {
    a.workload.describe_work() == b.workload.describe_work()
}

/// mcslock and clhlock come in forms that spin or yield, and no one form is their best everywhere.
fn family(lock: &'static str) -> &'static str {
    let families: [&str; 2] = ["mcslock", "clhlock"];
    families
        .into_iter()
        .find(|it| lock.starts_with(it))
        .unwrap_or(lock)
}

fn plot(rows: &[Row]) -> String {
    let Workload {
        inside_ns,
        outside_ns,
        ..
    } = rows[0].workload;
    let title: String = format!(
        "Measured on {} CPUs: {inside_ns} ns inside, {outside_ns} ns outside",
        CPUS.len()
    );
    let mut plot: Plot<'_> = Plot::new(
        &title,
        Axis::Log2("threads"),
        Axis::Log("million acquisitions a second"),
    );
    for row in rows.iter().filter(|row| has_same_work(row, &rows[0])) {
        let forms = || {
            rows.iter()
                .filter(|it| family(it.lock) == family(row.lock) && it.workload == row.workload)
        };
        let point: (f64, f64) = (row.workload.threads as f64, row.million_per_second);
        if forms().count() == 1 {
            plot.add(row.lock, "", Stroke::Solid, point);
        } else if forms().all(|it| it.million_per_second <= point.1) {
            plot.add(family(row.lock), ", best form", Stroke::Solid, point);
        }
    }
    plot.svg()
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
