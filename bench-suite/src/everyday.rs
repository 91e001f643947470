//! `bench-suite everyday`: ordinary programs on each lock beside std's, each in a fresh process.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use anyhow::{Context, Result, bail, ensure};
use bench_everyday::{Figures, LOCKS, Lock, NOT_PERMITTED, Program, programs};
use lock_harness::output::{Format, render};
use lock_harness::progress::Progress;
use lock_harness::table::Column;
use lock_harness::team::host_cpus;
use serde::Serialize;
use serde_json::json;

use crate::names::lock_among;
use crate::packages::build;
use crate::rounds::{Spread, interleave, median};

/// A request that makes no sense, which ends the process with code 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Usage(String);

#[derive(clap::Parser)]
pub(crate) struct Args {
    /// Only the programs whose name contains one of these, separated by commas
    #[arg(long, value_name = "TEXT,..", value_delimiter = ',')]
    case: Vec<String>,

    /// Only half of the programs: tune a change on the first, and then judge it on the second
    #[arg(long, value_enum)]
    half: Option<Half>,

    /// Also run parking_lot, and nsync if it is installed
    #[arg(long)]
    peers: bool,

    /// The locks to run beside std, separated by commas [default: ours]
    #[arg(long, value_name = "NAME,..", value_delimiter = ',', value_parser = lock)]
    lock: Vec<&'static str>,

    /// Processes for each lock and program
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,

    /// How long a process times its waits, and then counts its operations
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    sample_ms: u32,

    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Half {
    Tuning,
    HeldOut,
}

/// One program on one lock: medians over the rounds. The ratios to std are taken within each round.
#[derive(Serialize)]
pub(crate) struct Row {
    pub(crate) program: String,
    pub(crate) lock: &'static str,
    per_second: f64,
    pub(crate) throughput_ratio: f64,
    /// Throughput over that of the best peer that was run.
    pub(crate) best_peer_ratio: f64,
    cpu_ratio: f64,
    median_wait_us: f64,
    pub(crate) p99_wait_us: f64,
    worst_wait_us: f64,
    slowdown: Option<f64>,
    wake_ups_per_second: Option<f64>,
}

pub(crate) const COLUMNS: &[Column] = &[
    Column("program", "program", 0),
    Column("lock", "lock", 0),
    Column("per_second", "a second", 0),
    Column("throughput_ratio", "× std", 2),
    Column("best_peer_ratio", "× best peer", 2),
    Column("cpu_ratio", "CPU × std", 2),
    Column("median_wait_us", "median µs", 1),
    Column("p99_wait_us", "p99 µs", 1),
    Column("worst_wait_us", "worst µs", 0),
    Column("slowdown", "slowdown", 2),
    Column("wake_ups_per_second", "wake-ups/s", 0),
];

fn lock(name: &str) -> Result<&'static str, String> {
    let installed = LOCKS.iter().filter(|it| it.is_installed());
    lock_among(installed.map(|it| it.name), name)
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let configuration: serde_json::Value = json!({
        "kind": "measured",
        "cpus": host_cpus().len(),
        "rounds": args.rounds,
        "sample_ms": args.sample_ms,
    });
    let text: String = render(args.format, &configuration, COLUMNS, &args.rows()?);
    Ok(lock_harness::output::print(&text)?)
}

impl Args {
    /// std's is first.
    fn locks_for(&self, program: &Program) -> Vec<&'static Lock> {
        let is_wanted = |lock: &Lock| match lock.is_peer() {
            true => lock.name == "std" || (self.peers && lock.is_installed()),
            false => self.lock.is_empty(),
        };
        (LOCKS
            .iter()
            .filter(|it| it.has_readers == program.has_readers()))
        .filter(|it| is_wanted(it) || self.lock.contains(&it.name))
        .collect()
    }

    pub(crate) fn rows(&self) -> Result<Vec<Row>> {
        let mut chosen: Vec<Program> = programs();
        chosen.retain(|program| {
            (self.case.is_empty() || self.case.iter().any(|it| program.name().contains(it)))
                && (self.half).is_none_or(|it| program.is_held_out == (it == Half::HeldOut))
                && self.locks_for(program).len() > 1
        });
        if chosen.is_empty() {
            let names: Vec<String> = programs().iter().map(Program::name).collect();
            bail!(Usage(format!(
                "no program has '{}' in its name, is in that half and suits those locks. Those named rw- are for \
                 reader-writer locks. There are {}",
                self.case.join("' or '"),
                names.join(", ")
            )));
        }
        let executable: PathBuf = build("bench-everyday")?;
        let rows = Progress::over(&chosen, "measuring").map(|it| self.compare(&executable, it));
        Ok(rows
            .collect::<Result<Vec<Vec<Row>>>>()?
            .into_iter()
            .flatten()
            .collect())
    }

    /// There are no rows if the system does not allow the program.
    fn compare(&self, executable: &Path, program: &Program) -> Result<Vec<Row>> {
        let locks: Vec<&Lock> = self.locks_for(program);
        // A count of wake-ups takes seconds, and has no noise to even out.
        let rounds: u16 = if program.is_idle() { 1 } else { self.rounds };
        let samples: Vec<Vec<Figures>> = match interleave(&locks, rounds.into(), |lock| {
            measure(executable, &program.name(), lock.name, self.sample_ms)
        }) {
            Err(error) if error.is::<NotPermitted>() => {
                tracing::warn!("{} is left out: {error}", program.name());
                return Ok(Vec::new());
            }
            samples => samples?,
        };
        let over_std = |own: &[Figures], figure: fn(&Figures) -> f64| {
            Spread::of_ratios(own, &samples[0], figure).median
        };
        let peers = locks.iter().zip(&samples).filter(|it| it.0.is_peer());
        let best: f64 = peers
            .map(|it| over_std(it.1, |it| it.rate))
            .fold(1.0, f64::max);
        let row = |(lock, own): (&&Lock, &Vec<Figures>)| Row {
            program: program.name(),
            lock: lock.name,
            per_second: median(own.iter().map(|it| it.rate)),
            throughput_ratio: over_std(own, |it| it.rate),
            best_peer_ratio: over_std(own, |it| it.rate) / best,
            cpu_ratio: over_std(own, |it| it.cpu),
            median_wait_us: median(own.iter().map(|it| it.median)) / 1e3,
            p99_wait_us: median(own.iter().map(|it| it.p99)) / 1e3,
            worst_wait_us: median(own.iter().map(|it| it.worst)) / 1e3,
            slowdown: (own[0].slowdown).map(|_| median(own.iter().filter_map(|it| it.slowdown))),
            wake_ups_per_second: own[0].wake_ups,
        };
        Ok(locks.iter().zip(&samples).map(row).collect())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct NotPermitted(String);

fn measure(executable: &Path, program: &str, lock: &str, millis: u32) -> Result<Figures> {
    let output: Output = Command::new(executable)
        .args([program, lock, &millis.to_string()])
        .output()
        .with_context(|| format!("cannot run {}", executable.display()))?;
    let complaint: String = String::from_utf8_lossy(&output.stderr).trim().to_owned();
    ensure!(
        output.status.code() != Some(NOT_PERMITTED.into()),
        NotPermitted(complaint)
    );
    ensure!(
        output.status.success(),
        "{program} failed on {lock}:\n{complaint}"
    );
    let figures: Figures =
        serde_json::from_slice(&output.stdout).context("the program printed no figures")?;
    tracing::debug!(program, lock, ?figures);
    Ok(figures)
}
