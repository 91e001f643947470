//! The combining mutex beside others on many cores. Simulated.

use anyhow::{Context, Result};
use lock_harness::sweep::sweep;
use lock_harness::table::{Column, Table};
use serde::Serialize;
use sim_cache::Machine;

use crate::programs::runner::{Runner, Simulated};

pub(super) const COMBINING: &str = "combining";
pub(super) const DEFAULT: &str = "qspinlock-steal";
const MACHINES: [&str; 3] = ["graviton2", "xeon-gold-6242-2s", "epyc-7773x"];
const THREADS: [usize; 2] = [32, 64];
const LOCKS: [&str; 4] = ["std", DEFAULT, "lamlock", COMBINING];
/// A name, the structure in `bench-programs`, and nanoseconds of further work under the lock.
const WORKS: [(&str, &str, u32); 7] = [
    ("4 lines, 10 ns", "lines", 10),
    ("4 lines, 100 ns", "lines", 100),
    ("ordered map", "ordered-map", 0),
    ("LRU cache", "lru-cache", 0),
    ("heap of timers", "heap", 0),
    ("hash map", "hash-map", 0),
    ("queue", "queue", 0),
];
const OUTSIDE_NS: u32 = 500;
/// Long enough for the combiner to change a few times.
const MICROS: u32 = 4000;
/// The case that is shown for each lock.
const DETAILED: (&str, &str, usize) = (WORKS[2].0, MACHINES[1], THREADS[0]);

#[derive(Clone, Default, Serialize)]
pub(super) struct Row {
    work: &'static str,
    machine: &'static str,
    threads: usize,
    lock: &'static str,
    ns_per_turn: f64,
    transfers_per_turn: f64,
    p99_us: f64,
}

pub(super) fn rows(runner: &Runner) -> Result<Vec<Row>> {
    let mut jobs: Vec<(Row, String)> = Vec::new();
    for (work, structure, inside) in WORKS {
        for (machine, threads) in MACHINES
            .iter()
            .flat_map(|&it| THREADS.map(|count| (it, count)))
        {
            jobs.extend(LOCKS.map(|lock| {
                (
                    Row {
                        work,
                        machine,
                        threads,
                        lock,
                        ..Row::default()
                    },
                    format!("share {structure} {lock} {threads} {inside} {OUTSIDE_NS} {MICROS}"),
                )
            }));
        }
    }
    sweep(&jobs, |(row, program)| {
        let machine: Machine = Machine::preset(row.machine).context("it is a preset")?;
        let run: Simulated = runner.simulate(&machine, row.threads, 1, program)?;
        let transfers: f64 =
            (run.document["results"][0]["transfers"].as_f64()).context("no count of transfers")?;
        Ok(Row {
            ns_per_turn: run.figure,
            transfers_per_turn: transfers * run.figure / f64::from(1000 * MICROS),
            p99_us: run.last_figure / 1000.0,
            ..row.clone()
        })
    })
}

/// The rows of one case are in the order of [`LOCKS`].
fn gain([std, default, _, own]: &[Row; 4]) -> f64 {
    std.ns_per_turn.min(default.ns_per_turn) / own.ns_per_turn
}

pub(super) fn tables(rows: &[Row]) -> Vec<Table> {
    let titles = ["simulated gain, 32 and 64 threads"]
        .into_iter()
        .chain(MACHINES);
    let mut gains: Table = Table::new(titles.chain(["slowest 1% no slower in"]));
    let cases: &[[Row; 4]] = rows.as_chunks().0;
    for cases in cases.chunk_by(|a, b| a[0].work == b[0].work) {
        let cell = |cases: &[[Row; 4]]| {
            let gains: Vec<String> = cases.iter().map(|it| format!("{:.1}", gain(it))).collect();
            gains.join(", ")
        };
        let is_no_longer = |[_, default, _, own]: &&[Row; 4]| own.p99_us <= default.p99_us;
        let no_longer: usize = cases.iter().filter(is_no_longer).count();
        gains.push(
            [cases[0][0].work.to_owned()]
                .into_iter()
                .chain(cases.chunks(THREADS.len()).map(cell))
                .chain([format!("{no_longer} of {}", cases.len())]),
        );
    }
    let is_detailed = |row: &&Row| (row.work, row.machine, row.threads) == DETAILED;
    let columns: [Column; 4] = [
        Column("lock", "ordered map, 32 threads on the Xeons", 0),
        Column("ns_per_turn", "simulated ns a turn", 0),
        Column("transfers_per_turn", "transfers a turn", 1),
        Column("p99_us", "p99 µs", 0),
    ];
    let detailed: Vec<&Row> = rows.iter().filter(is_detailed).collect();
    vec![gains, Table::of(&columns, &detailed)]
}
