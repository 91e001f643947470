//! `bench-suite reported`: predicts what users have reported for whole programs on many cores.
//!
//! Each machine has the default costs, and the median latencies of its matrix in
//! github.com/nviennot/core-to-core-latency (MIT). The Xeon 8580 has no matrix, so it is `generic`.

use anyhow::{Context, Result};
use lock_harness::output::{Format, json, render};
use lock_harness::plot::{Axis, Plot};
use lock_harness::sweep::sweep;
use lock_harness::table::Table;
use lock_harness::timing::median;
use serde::Serialize;
use serde_json::json;
use sim_cache::Machine;

use super::fixes::REGEX;
use super::runner::Runner;
use crate::output::{Output, percent};

const THREADRIPPER: &str = "Threadripper 1950X";
pub(super) const TWO_XEONS: &str = "2 Xeon E5";
const CORE_I9: &str = "Core i9-12900K";
const XEON_8580: &str = "Xeon 8580";
/// The reports are of versions up to this one.
const PARKING_LOT: &str = "parking_lot-0.12";

/// matklad/lock-bench, in parking_lot's issues 201 and 418: the number of locks, and the mean
/// milliseconds of parking_lot, spin and a TTAS lock.
const LOCK_BENCH: [(&str, u32, [f64; 3]); 5] = [
    (THREADRIPPER, 2, [325.0, 98.0, 84.0]),
    (THREADRIPPER, 64, [2.95, 5.1, 4.7]),
    (TWO_XEONS, 2, [303.5, 130.0, 147.5]),
    (TWO_XEONS, 64, [10.1, 10.5, 12.8]),
    (XEON_8580, 2, [404.0, 161.0, 158.0]),
];
const LOCK_BENCH_STD: f64 = 113.0;

/// parking_lot's pull request 419: threads, and thousands of acquisitions a second for each with
/// std and with parking_lot.
const PARKING_LOT_BENCH: [(u32, [f64; 2]); 4] = [
    (9, [699.0, 364.0]),
    (18, [354.0, 26.0]),
    (27, [227.0, 17.0]),
    (36, [168.0, 13.0]),
];

/// folly's SmallLocksBenchmark (commit 886a70d, Apache-2.0): lines, and the nanoseconds of an
/// iteration with 1, 2, 4 and so on threads to a word.
const SMALL_LOCKS: [(u32, [f64; 6]); 2] = [
    (1, [603.0, 661.0, 731.0, 1320.0, 2500.0, 3880.0]),
    (5, [615.0, 998.0, 1320.0, 1490.0, 2480.0, 3330.0]),
];

/// regex's issue 934: the milliseconds of its versions 1.9.4 and 1.9.5, on "a 24-core CPU".
const REGEX_MS: [f64; 2] = [1938.0, 55.0];

#[derive(Clone, Serialize)]
struct Row {
    machine: &'static str,
    /// The arguments of `bench-programs`.
    program: String,
    unit: &'static str,
    reported: f64,
    simulated: f64,
    error: f64,
}

pub(super) fn machine(name: &str) -> Result<(Machine, usize)> {
    let (topology, latency): (&str, &str) = match name {
        THREADRIPPER => (
            "clusters = [4, 4, 4, 4]",
            "same_core = 10.3, same_cluster = 25.1, same_socket = 154.4",
        ),
        TWO_XEONS => (
            "sockets = 2, clusters = [14]",
            "same_core = 8.3, same_cluster = 45.2, cross_socket = 127.5",
        ),
        // It has 8 cores of two threads and 8 of one. Here all have two.
        CORE_I9 => ("clusters = [12]", "same_core = 4.3, same_cluster = 37.0"),
        _ => return Ok((Machine::default(), 120)),
    };
    let machine: Machine = Machine::from_toml(&format!(
        "version = 1\nname = 'reported'\ntopology = {{ {topology}, threads_per_core = 2 }}\nlatency_ns = {{ {latency} }}"
    ))?;
    let cpus: usize = machine.cpus();
    Ok((machine, cpus))
}

fn reports() -> Vec<Row> {
    let mut rows: Vec<Row> = Vec::new();
    let mut add = |machine: &'static str, program: String, unit: &'static str, reported: f64| {
        rows.push(Row {
            machine,
            program,
            unit,
            reported,
            simulated: 0.0,
            error: 0.0,
        });
    };
    for (machine, locks, times) in LOCK_BENCH {
        for (lock, ms) in [PARKING_LOT, "spin", "ttas"].into_iter().zip(times) {
            add(
                machine,
                format!("lock-bench {lock} {locks} 10000"),
                "ms",
                ms,
            );
        }
    }
    add(
        XEON_8580,
        "lock-bench std 2 10000".to_owned(),
        "ms",
        LOCK_BENCH_STD,
    );
    for (index, lock) in ["std", PARKING_LOT].into_iter().enumerate() {
        for (threads, rates) in PARKING_LOT_BENCH {
            add(
                XEON_8580,
                format!("parking-lot {lock} {threads} 20000"),
                "k/s",
                rates[index],
            );
        }
    }
    for (lines, times) in SMALL_LOCKS {
        for (power, ns) in times.into_iter().enumerate() {
            add(
                TWO_XEONS,
                format!("small-atomics {lines} {} 500", 1 << power),
                "ns",
                ns,
            );
        }
    }
    for (version, ms) in REGEX.into_iter().zip(REGEX_MS) {
        add(CORE_I9, format!("{} 64 100000", version.name), "ms", ms);
    }
    rows
}

pub(crate) fn run(output: &Output) -> Result<String> {
    output.with_plot(|| {
        let runner: Runner = Runner::build()?;
        let rows: Vec<Row> = sweep(&reports(), |report| -> Result<Row> {
            let (machine, cpus): (Machine, usize) = machine(report.machine)?;
            let (name, rest): (&str, &str) = report.program.split_once(' ').unwrap_or_default();
            let simulated: f64 = match REGEX.iter().find(|version| version.name == name) {
                Some(version) => version.runner()?.simulate(&machine, cpus, 1, rest)?.figure,
                None => runner.simulate(&machine, cpus, 1, &report.program)?.figure,
            };
            Ok(Row {
                simulated,
                error: simulated / report.reported - 1.0,
                ..report.clone()
            })
        })?;
        let error: f64 =
            median(rows.iter().map(|row| row.error.abs())).context("there are no reports")?;
        let text: String = match output.printing.format {
            Format::Table => format!(
                "The median error of {} figures is {}.\n\n{}",
                rows.len(),
                percent(error),
                output.printing.table(&table(&rows))
            ),
            Format::Json => json(&json!({ "summary": { "median_error": error }, "results": rows })),
            Format::Csv => render(Format::Csv, &(), &[], &rows),
        };
        Ok((text, plot(&rows)))
    })
}

/// One line for each series of reports.
fn table(rows: &[Row]) -> Table {
    let series = |row: &Row| {
        let words: Vec<&str> = row.program.split(' ').collect();
        match words[0] {
            "lock-bench" => format!("lock-bench, {} locks", words[2]),
            "parking-lot" => format!("parking_lot's, {}", words[1]),
            name if name.starts_with("regex") => "regex 1.9.4 and 1.9.5".to_owned(),
            _ => format!("folly's, {}-line update", words[1]),
        }
    };
    let mut table: Table = Table::new(["program", "machine", "unit", "reported", "simulated"]);
    for group in rows.chunk_by(|a, b| (a.machine, series(a)) == (b.machine, series(b))) {
        let list = |figure: fn(&Row) -> f64| {
            let figures = group
                .iter()
                .map(figure)
                .map(|it| format!("{it:.*}", usize::from(it < 20.0)));
            figures.collect::<Vec<String>>().join(", ")
        };
        table.push([
            series(&group[0]),
            group[0].machine.to_owned(),
            group[0].unit.to_owned(),
            list(|row| row.reported),
            list(|row| row.simulated),
        ]);
    }
    table
}

fn plot(rows: &[Row]) -> String {
    let cells = rows
        .iter()
        .map(|row| (row.machine, (row.reported, row.simulated)));
    Plot::new(
        "Whole programs, simulated against reported",
        Axis::Log("reported, in each program's unit"),
        Axis::Log("simulated"),
    )
    .scatter(cells)
}
