//! Predicts what users have reported for programs with locks, on many cores.

use anyhow::Result;
use lock_harness::output::print;
use lock_harness::sweep::sweep;
use lock_harness::table::Table;
use sim_cache::Machine;

use super::comparison::{Comparison, cases, median_error, summary};
use super::request::{Request, publish};
use crate::fixes::REGEX;
use crate::runner::{Runner, machine};

const THREADRIPPER: &str = "threadripper-1950x";
const TWO_XEONS: &str = "two-xeon-e5";
const CORE_I9: &str = "core-i9-12900k";
/// No one has published its latencies.
const XEON_8580: &str = "generic";
const MOST_CPUS: usize = 120;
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

/// The same benchmark of folly's (commit 22073b2): threads to a lock, and the nanoseconds of an iteration
/// with `std::mutex`, `DistributedMutex`, and the same combining.
const COMBINING: [(usize, [f64; 3]); 6] = [
    (1, [900.0, 695.0, 689.0]),
    (2, [1270.0, 938.0, 977.0]),
    (4, [2400.0, 1900.0, 1440.0]),
    (8, [4850.0, 2990.0, 1920.0]),
    (16, [11360.0, 6840.0, 3220.0]),
    (32, [32120.0, 17830.0, 8150.0]),
];

struct Report {
    source: &'static str,
    machine: &'static str,
    arguments: String,
    figure: f64,
}

fn reports() -> Vec<Report> {
    let mut reports: Vec<Report> = Vec::new();
    let mut add = |source: &'static str, machine: &'static str, arguments: String, figure: f64| {
        reports.push(Report {
            source,
            machine,
            arguments,
            figure,
        })
    };
    for (machine, locks, times) in LOCK_BENCH {
        for (lock, ms) in [PARKING_LOT, "spin", "ttas"].into_iter().zip(times) {
            add(
                "lock-bench",
                machine,
                format!("lock-bench {lock} {locks} 10000"),
                ms,
            );
        }
    }
    add(
        "lock-bench",
        XEON_8580,
        "lock-bench std 2 10000".to_owned(),
        LOCK_BENCH_STD,
    );
    for (threads, rates) in PARKING_LOT_BENCH {
        for (lock, rate) in ["std", PARKING_LOT].into_iter().zip(rates) {
            add(
                "parking_lot's",
                XEON_8580,
                format!("parking-lot {lock} {threads} 20000"),
                rate,
            );
        }
    }
    for (lines, times) in SMALL_LOCKS {
        for (power, ns) in times.into_iter().enumerate() {
            add(
                "folly's",
                TWO_XEONS,
                format!("small-atomics {lines} {} 500", 1 << power),
                ns,
            );
        }
    }
    for (version, ms) in REGEX.into_iter().zip(REGEX_MS) {
        add(
            "regex's",
            CORE_I9,
            format!("{} 64 100000", version.name),
            ms,
        );
    }
    reports
}

pub(super) fn locks(request: &Request) -> Result<()> {
    let runner: Runner = Runner::of("bench-programs")?;
    let rows: Vec<Comparison> = sweep(&reports(), |report| -> Result<Comparison> {
        let machine: Machine = machine(report.machine)?;
        let cpus: usize = machine.cpus().min(MOST_CPUS);
        let (name, rest): (&str, &str) = report.arguments.split_once(' ').unwrap_or_default();
        Ok(Comparison {
            group: report.source,
            case: format!("{} on {}", report.arguments, report.machine),
            real: report.figure,
            simulated: match REGEX.iter().find(|version| version.name == name) {
                Some(version) => version.runner()?.median_figure(&machine, cpus, 1, rest)?,
                None => runner.median_figure(&machine, cpus, 1, &report.arguments)?,
            },
        })
    })?;
    print(&cases(&rows))?;
    request.publish(summary(&rows))?;
    let error: String = format!(
        "On machines of this size, `exec` has a median error of {} over {} timings that others have published of 4 programs. \
         The model was built with those in view, so expect more on yours.",
        median_error(&rows),
        rows.len()
    );
    publish("many-core-error", error)
}

pub(super) fn combining(request: &Request) -> Result<()> {
    let (runner, machine): (Runner, Machine) = (Runner::of("bench-programs")?, machine(TWO_XEONS)?);
    let rows = sweep(
        &COMBINING,
        |&(threads, [std, plain, combined])| -> Result<[String; 7]> {
            let simulate = |lock: &str| {
                runner.median_figure(
                    &machine,
                    machine.cpus(),
                    1,
                    &format!("small-locks {lock} {threads} 500"),
                )
            };
            let ours: f64 = simulate("combining::Mutex")?;
            Ok([
                threads.to_string(),
                format!("{combined:.0}"),
                format!("{ours:.0}"),
                format!("{:.2}", std / combined),
                format!("{:.2}", simulate("std")? / ours),
                format!("{:.2}", plain / combined),
                format!("{:.2}", simulate("qspinlock::Mutex")? / ours),
            ])
        },
    )?;
    let mut table: Table = Table::new([
        "N",
        "folly's ns",
        "ours, simulated",
        "folly's gain over std::mutex",
        "ours over std",
        "folly's over its plain lock",
        "ours over qspinlock::Mutex",
    ]);
    rows.into_iter().for_each(|row| table.push(row));
    request.publish(table.markdown())
}
