//! `bench-suite run`: any locks on any workload.

use std::path::PathBuf;

use anyhow::Result;
use bench_programs::locks;
use clap::value_parser;
use lock_harness::catalogue::rust_name;
use lock_harness::files::replace;
use lock_harness::output::{Format, render};
use lock_harness::plot::{Axis, Plot, Stroke};
use lock_harness::progress::Progress;
use lock_harness::table::Column;
use lock_harness::team::host_cpus;
use lock_harness::verdict::{self, Entry};
use lock_harness::workload::WorkloadFlags;
use serde::Serialize;
use serde_json::json;
use sim_cache::Workload;

use crate::names::lock_among;
use crate::rounds::{Spread, interleave, median, shortfall};
use crate::sample::{Sample, Setting};

const ALL: &str = "all";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Locks, separated by commas, or `all` [default: the mutexes, or with --read-share the reader-writer
    /// locks]
    #[arg(long, value_name = "NAME,..", value_delimiter = ',', value_parser = lock_or_all)]
    lock: Vec<&'static str>,

    /// The lock that ratios are to [default: std if it runs, or else the first]
    #[arg(long, value_name = "NAME", value_parser = lock)]
    baseline: Option<&'static str>,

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

fn lock(name: &str) -> Result<&'static str, String> {
    lock_among(locks::names(), name)
}

fn lock_or_all(name: &str) -> Result<&'static str, String> {
    match name.trim().eq_ignore_ascii_case(ALL) {
        true => Ok(ALL),
        false => lock(name),
    }
}

/// The locks to run, and which of them is the baseline.
fn chosen_locks(args: &Args) -> (Vec<&'static str>, usize) {
    let suits = |name: &&str| name.contains("-rw") == args.workload.read_share.is_some();
    let mut locks: Vec<&str> = match &args.lock[..] {
        [] => locks::names().filter(suits).collect(),
        named if named.contains(&ALL) => locks::names().collect(),
        named => named.to_vec(),
    };
    locks.extend(args.baseline.filter(|it| !locks.contains(it)));
    let is_baseline = |&it: &&str| {
        args.baseline
            .map_or(it.starts_with("std"), |name| name == it)
    };
    let baseline: usize = locks.iter().position(is_baseline).unwrap_or(0);
    (locks, baseline)
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let (locks, baseline): (Vec<&str>, usize) = chosen_locks(args);
    let (mut rows, mut doubts): (Vec<Row>, Vec<String>) = (Vec::new(), Vec::new());
    for &workload in Progress::over(&workloads(&args.workload)?, "measuring") {
        let setting: Setting = Setting::new(workload, args.sample_ms);
        let doubt: Option<String> = shortfall(workload.threads);
        let samples: Vec<Vec<Sample>> =
            interleave(&locks, args.rounds.into(), |lock| setting.measure(lock))?;
        doubts.extend(doubt.or_else(|| shortfall(workload.threads)));
        for (&lock, own) in locks.iter().zip(&samples) {
            let watched: Sample = Setting {
                times_waits: true,
                ..setting
            }
            .measure(lock)?;
            let name: &str = if args.format == Format::Table {
                rust_name(lock)
            } else {
                lock
            };
            rows.push(row(name, workload, [own, &samples[baseline]], &watched));
        }
    }
    let (cpus, baseline): (usize, &str) = (host_cpus().len(), locks[baseline]);
    let configuration: serde_json::Value = json!({
        "kind": "measured",
        "cpus": cpus,
        "rounds": args.rounds,
        "sample_ms": args.sample_ms,
        "baseline": baseline,
    });
    let results: String = render(args.format, &configuration, COLUMNS, &rows);
    lock_harness::output::print(&match args.format {
        Format::Table => format!(
            "Measured on {cpus} CPUs: medians of {} interleaved rounds, times in ns.\n\
             Ratios are of throughput to {}, with their quartiles. Fairness is Jain's index.\n\
             Waits are from one more round, which reads the clock around every acquisition.\n\n{results}{}",
            args.rounds,
            rust_name(baseline),
            answer(&rows, doubts)
        ),
        _ => results,
    })?;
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
            rust_name(row.lock), row.fairness, row.workload.threads
        )
    }));
    if rows
        .iter()
        .any(|row| row.workload.threads > host_cpus().len())
    {
        doubts.push(format!(
            "rows with over {} threads as a guide to a larger machine: here they share CPUs. sim-cache \
             simulates more.",
            host_cpus().len()
        ));
    }
    verdict::text(&rows.iter().map(entry).collect::<Vec<Entry>>(), &doubts)
}

fn has_same_work(a: &Row, b: &Row) -> bool {
    a.workload.describe_work() == b.workload.describe_work()
}

fn plot(rows: &[Row]) -> String {
    let work: String = rows[0].workload.describe_work();
    let title: String = format!("Measured on {} CPUs: {work}", host_cpus().len());
    let mut plot: Plot<'_> = Plot::new(
        &title,
        Axis::Log2("threads"),
        Axis::Log("million acquisitions a second"),
    );
    for row in rows.iter().filter(|row| has_same_work(row, &rows[0])) {
        let point: (f64, f64) = (row.workload.threads as f64, row.million_per_second);
        plot.add(rust_name(row.lock), "", Stroke::Solid, point);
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

fn row(
    lock: &'static str,
    workload: Workload,
    [own, baseline]: [&[Sample]; 2],
    watched: &Sample,
) -> Row {
    let rates: Vec<f64> = own.iter().map(|it| it.per_second).collect();
    let per_second: f64 = median(rates.clone());
    let ratio: Spread = Spread::of_ratios(own, baseline, |it| it.per_second);
    let wait = |quantile: f64| {
        (!watched.waits.is_empty()).then(|| watched.waits.value_at_quantile(quantile))
    };
    Row {
        lock,
        workload,
        ns_per_acquisition: 1e9 / per_second,
        million_per_second: per_second / 1e6,
        ratio: ratio.median,
        ratio_low: ratio.low,
        ratio_high: ratio.high,
        cores_busy: median(own.iter().map(|it| it.cores_busy)),
        fairness: median(own.iter().map(|it| it.fairness)),
        wait_p50_ns: wait(0.5),
        wait_p99_ns: wait(0.99),
        wait_max_ns: wait(1.0),
        samples_per_second: rates,
    }
}
