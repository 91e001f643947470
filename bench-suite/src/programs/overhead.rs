//! `exec` beside `run` and beside native code: in its results, and in the host's time.

use std::time::Instant;

use anyhow::{Context, Result};
use lock_harness::table::Table;
use lock_harness::timing::{median, ns_since};
use serde::Serialize;
use sim_cache::{Lock, Machine, Outcome, Simulation, Workload};

use super::runner::{Runner, Simulated};

/// Nanoseconds inside the lock and outside.
type Work = [u64; 2];
const USUAL: Work = [20, 100];
/// Work costs `run` nothing, so it would hide the cost of the accesses.
const NONE: Work = [0, 0];
pub(super) const SERIAL: [&str; 9] = [
    "arithmetic",
    "sort",
    "map",
    "tree",
    "text",
    "matrix",
    "stencil",
    "bodies",
    "triad",
];
const REPEATS: usize = 3;

#[derive(Serialize)]
pub(super) struct Comparison {
    case: String,
    exec_ns: f64,
    other_ns: f64,
}

fn by_exec(
    runner: &Runner,
    lock: Lock,
    threads: usize,
    [inside, outside]: Work,
    micros: u64,
) -> Result<Simulated> {
    let program: String = format!("workload {lock} {threads} {inside} {outside} {micros}");
    runner.simulate(&Machine::default(), threads, 1, &program)
}

fn by_run(
    lock: Lock,
    threads: usize,
    [inside, outside]: Work,
    acquisitions: u64,
) -> Result<Outcome> {
    let mut workload: Workload = Workload::new(threads).with_work(inside, outside);
    workload.acquisitions = Some(acquisitions);
    Ok(Simulation::new(&Machine::default(), workload).run(lock)?)
}

pub(super) fn against_run(runner: &Runner) -> Result<Vec<Comparison>> {
    let mut rows: Vec<Comparison> = Vec::new();
    for lock in [Lock::Mcs, Lock::Qspinlock, Lock::QspinlockSteal] {
        for threads in [1, 4, 16] {
            rows.push(Comparison {
                case: format!("{lock}, {threads}"),
                exec_ns: by_exec(runner, lock, threads, USUAL, 3000)?.figure,
                other_ns: by_run(lock, threads, USUAL, 20_000)?.ns_per_acquisition,
            });
        }
    }
    Ok(rows)
}

/// The host's time for each further unit of work in a long run, over a short one. `run` says how
/// many units it did.
fn marginal_ns(run: impl Fn(u64) -> Result<f64>, sizes: [u64; 2]) -> Result<f64> {
    let timed = |size: u64| {
        let start: Instant = Instant::now();
        run(size).map(|units| (units, ns_since(start)))
    };
    let (short, long): ((f64, f64), (f64, f64)) = (timed(sizes[0])?, timed(sizes[1])?);
    Ok((long.1 - short.1) / (long.0 - short.0))
}

/// Medians of interleaved runs.
fn compare(
    case: String,
    exec: impl Fn() -> Result<f64>,
    other: impl Fn() -> Result<f64>,
) -> Result<Comparison> {
    let pairs = (0..REPEATS).map(|_| Ok((exec()?, other()?)));
    let (exec, other): (Vec<f64>, Vec<f64>) = pairs.collect::<Result<_>>()?;
    let (exec_ns, other_ns): (f64, f64) = median(exec)
        .zip(median(other))
        .context("there are no runs")?;
    Ok(Comparison {
        case,
        exec_ns,
        other_ns,
    })
}

pub(super) fn host_time(runner: &Runner, host: &Machine) -> Result<Vec<Comparison>> {
    /// The long run has about so much native work, so that it stands out from the start-up.
    const NATIVE_NS: f64 = 6e7;
    let mut rows: Vec<Comparison> = Vec::new();
    for name in SERIAL {
        let items = |rounds: u64| (rounds * bench_programs::ITEMS as u64) as f64;
        let exec = |rounds: u64| {
            runner
                .simulate(host, 1, 1, &format!("{name} {rounds}"))
                .map(|_| items(rounds))
        };
        let native = |rounds: u64| {
            runner
                .measure(&format!("{name} {rounds}"))
                .map(|_| items(rounds))
        };
        let round_ns: f64 = items(1) * runner.measure(&format!("{name} 3"))?[0];
        let rounds: [u64; 2] = [1, 2 + (NATIVE_NS / round_ns) as u64];
        rows.push(compare(
            format!("item of {name}"),
            || marginal_ns(exec, rounds),
            || marginal_ns(native, rounds),
        )?);
    }
    for (lock, threads) in [(Lock::Mcs, 32), (Lock::Ttas, 32)] {
        let exec = |micros: u64| {
            by_exec(runner, lock, threads, NONE, micros)?.document["results"][0]["ordered_accesses"]
                .as_f64()
                .context("no count of accesses")
        };
        let run = |count: u64| by_run(lock, threads, NONE, count).map(|it| it.accesses as f64);
        rows.push(compare(
            format!("access of {lock}, {threads} threads"),
            || marginal_ns(exec, [1000, 21_000]),
            || marginal_ns(run, [2000, 52_000]),
        )?);
    }
    Ok(rows)
}

/// The most memory in use with a working set of 1 GiB, in GiB: under `exec`, and natively.
pub(super) fn host_memory(host: &Machine) -> Result<(f64, f64)> {
    const PROGRAM: &str = "memory 1024";
    let runner: Runner = Runner::of("bench-runtimes")?;
    let native: Vec<f64> = runner.measure(PROGRAM)?;
    Ok((
        runner.simulate(host, 2, 1, PROGRAM)?.last_figure,
        native[native.len() - 1],
    ))
}

pub(super) fn table([case, exec, other]: [&str; 3], rows: &[Comparison]) -> Table {
    Table::by(
        rows,
        &[
            (case, |row| row.case.clone()),
            (exec, |row| format!("{:.1}", row.exec_ns)),
            (other, |row| format!("{:.1}", row.other_ns)),
            ("ratio", |row| format!("{:.2}", row.exec_ns / row.other_ns)),
        ],
    )
}
