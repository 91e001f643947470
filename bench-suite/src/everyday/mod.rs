//! `bench-suite everyday`: ordinary programs on each lock beside std's, each in a fresh process.

mod bounds;
mod digest;
mod row;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use anyhow::{Context, Result, ensure};
use bench_everyday::{Figures, NOT_PERMITTED, Program, Script, nsync, programs};
use lock_harness::output::{Format, render};
use lock_harness::progress::Progress;
use lock_harness::table::Column;
use serde_json::json;

use crate::host::CPUS;
use crate::output::{Printing, Usage};
use crate::packages::build;
use crate::rounds::Spread;
use row::{BASELINE, OURS, Row};

/// Each program is compared with the best of these.
const RIVALS: [&str; 3] = [BASELINE, "parking_lot", "nsync"];
const PEERS: [&str; 3] = ["parking_lot", "parking_lot-fair", "nsync"];

#[derive(clap::Args)]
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

    /// The locks to run beside std, separated by commas
    #[arg(long, value_name = "NAME,..", value_delimiter = ',', default_values = OURS,
        value_parser = clap::builder::PossibleValuesParser::new(OURS.into_iter().chain(PEERS)))]
    lock: Vec<String>,

    /// Processes for each lock and program
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,

    /// How long a process times its waits, and then counts its operations
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    sample_ms: u32,

    #[command(flatten)]
    printing: Printing,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Half {
    Tuning,
    HeldOut,
}

const COLUMNS: &[Column] = &[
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
    Column("missed", "missed", 0),
];

pub(crate) fn run(args: &Args) -> Result<String> {
    let mut chosen: Vec<Program> = programs();
    let is_wanted = |name: String| args.case.iter().any(|text| name.contains(text));
    chosen.retain(|program| args.case.is_empty() || is_wanted(program.name()));
    if chosen.is_empty() {
        let names: Vec<String> = programs().iter().map(Program::name).collect();
        let (wanted, names): (String, String) = (args.case.join("' or '"), names.join(", "));
        return Err(Usage(format!("no program contains '{wanted}'; there are {names}")).into());
    }
    chosen.retain(|program| args.lock.iter().any(|lock| suits(lock, program)));
    if chosen.is_empty() {
        let cause: &str =
            "the programs named rw- are for the locks named -rw, and the rest for mutexes";
        return Err(Usage(format!("none of those programs suits those locks: {cause}")).into());
    }
    let is_held_out: Option<bool> = args.half.map(|half| half == Half::HeldOut);
    chosen.retain(|program| is_held_out.is_none_or(|wanted| program.is_held_out == wanted));
    if chosen.is_empty() {
        return Err(Usage("those programs are all in the other half".to_owned()).into());
    }
    if args.lock.iter().any(|lock| lock == "nsync") && !nsync::is_installed() {
        let cause: &str = "nsync is not installed: libnsync.so.1 is in Debian's libnsync1";
        return Err(Usage(cause.to_owned()).into());
    }
    let executable: PathBuf = build("bench-everyday")?;
    let mut rows: Vec<Row> = Vec::new();
    for program in Progress::over(&chosen, "measuring") {
        rows.extend(compare(&executable, program, args)?);
    }
    let configuration: serde_json::Value = json!({
        "kind": "measured",
        "cpus": CPUS.len(),
        "rounds": args.rounds,
        "sample_ms": args.sample_ms,
    });
    Ok(match args.printing.format {
        Format::Table if args.printing.markdown => digest::markdown(&rows),
        format => render(format, &configuration, COLUMNS, &rows),
    })
}

fn suits(lock: &str, program: &Program) -> bool {
    RIVALS.contains(&lock) || lock.ends_with("-rw") == program.has_readers()
}

fn compare(executable: &Path, program: &Program, args: &Args) -> Result<Vec<Row>> {
    let mut locks: Vec<&str> = vec![BASELINE];
    let is_run = |&lock: &&str| args.peers && (lock != "nsync" || nsync::is_installed());
    let peers = (RIVALS.into_iter().filter(is_run)).chain(bounds::second_peer(program));
    for lock in args.lock.iter().map(String::as_str).chain(peers) {
        if suits(lock, program) && !locks.contains(&lock) {
            locks.push(lock);
        }
    }
    let mut samples: Vec<Vec<Figures>> = vec![Vec::new(); locks.len()];
    let mut order: Vec<usize> = (0..locks.len()).collect();
    // A count of wake-ups takes seconds, and has no noise to even out.
    let rounds: u16 = match program.script {
        Script::Idle => 1,
        _ => args.rounds,
    };
    for round in 0..rounds {
        fastrand::Rng::with_seed(round.into()).shuffle(&mut order);
        for &index in &order {
            let Some(figures) = measure(executable, program, locks[index], args.sample_ms)? else {
                return Ok(Vec::new());
            };
            samples[index].push(figures);
        }
    }
    let summarise = |(lock, own): (&&str, &Vec<Figures>)| {
        let median = |figure: fn(&Figures) -> f64| Spread::of(own.iter().map(figure)).median;
        let median_if_any = |figure: fn(&Figures) -> Option<f64>| {
            figure(&own[0]).map(|_| Spread::of(own.iter().filter_map(figure)).median)
        };
        let ratio = |figure: fn(&Figures) -> f64| {
            let rounds = own.iter().zip(&samples[0]);
            Spread::of(rounds.map(|(own, std)| figure(own) / figure(std))).median
        };
        Row {
            program: program.name(),
            lock: (*lock).to_owned(),
            per_second: median(|it| it.rate),
            throughput_ratio: ratio(|it| it.rate),
            best_peer_ratio: f64::NAN,
            cpu_ratio: ratio(|it| it.cpu),
            median_wait_us: median(|it| it.median) / 1e3,
            p99_wait_us: median(|it| it.p99) / 1e3,
            worst_wait_us: median(|it| it.worst) / 1e3,
            slowdown: median_if_any(|it| it.slowdown),
            wake_ups_per_second: median_if_any(|it| it.wake_ups),
            held_out: program.is_held_out,
            missed: String::new(),
            has_readers: program.has_readers(),
            is_about_waits: bounds::is_about_waits(program),
        }
    };
    let mut rows: Vec<Row> = locks.iter().zip(&samples).map(summarise).collect();
    let rivals = rows
        .iter()
        .filter(|row| RIVALS.contains(&row.lock.as_str()));
    let best: f64 = rivals.map(|row| row.throughput_ratio).fold(1.0, f64::max);
    for index in 0..rows.len() {
        rows[index].best_peer_ratio = rows[index].throughput_ratio / best;
        rows[index].missed = bounds::missed(program, &rows[index], &rows).join(", ");
    }
    Ok(rows)
}

/// `None` if the system does not allow the program.
fn measure(executable: &Path, program: &Program, lock: &str, ms: u32) -> Result<Option<Figures>> {
    let name: String = program.name();
    let output: Output = Command::new(executable)
        .args([&name, lock, &ms.to_string()])
        .output()
        .with_context(|| format!("cannot run {}", executable.display()))?;
    let [printed, complaint] =
        [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    if output.status.code() == Some(NOT_PERMITTED.into()) {
        tracing::warn!("{name} is left out: {}", complaint.trim());
        return Ok(None);
    }
    ensure!(
        output.status.success(),
        "{name} failed on {lock}:\n{complaint}"
    );
    tracing::debug!(name, lock, figures = printed.trim());
    let figures: Figures =
        serde_json::from_str(&printed).context("the program printed no figures")?;
    Ok(Some(figures))
}
