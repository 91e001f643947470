//! Our simulated gain beside the one that folly measured, on two Xeon E5-2680 v4.

use anyhow::Result;
use lock_harness::sweep::sweep;
use lock_harness::table::{Column, Table};
use serde::Serialize;
use sim_cache::Machine;

use super::gain::{COMBINING, DEFAULT};
use crate::programs::reported::{TWO_XEONS, machine};
use crate::programs::runner::Runner;

/// From folly's SmallLocksBenchmark (commit 22073b2, Apache-2.0): threads to a lock, and the
/// nanoseconds of an iteration with `std::mutex`, `DistributedMutex`, and the same combining.
const REPORTED: [(usize, [f64; 3]); 6] = [
    (1, [900.0, 695.0, 689.0]),
    (2, [1270.0, 938.0, 977.0]),
    (4, [2400.0, 1900.0, 1440.0]),
    (8, [4850.0, 2990.0, 1920.0]),
    (16, [11360.0, 6840.0, 3220.0]),
    (32, [32120.0, 17830.0, 8150.0]),
];
const ITERATIONS: u32 = 500;

/// Each gain is that of combining, over the standard library's mutex or over the project's own.
#[derive(Serialize)]
pub(super) struct Row {
    threads_per_lock: usize,
    reported_ns: f64,
    simulated_ns: f64,
    reported_over_std: f64,
    simulated_over_std: f64,
    reported_over_own: f64,
    simulated_over_own: f64,
}

pub(super) fn rows(runner: &Runner) -> Result<Vec<Row>> {
    let (machine, cpus): (Machine, usize) = machine(TWO_XEONS)?;
    sweep(&REPORTED, |&(threads_per_lock, [std, own, reported_ns])| {
        let simulate = |lock: &str| -> Result<f64> {
            let program: String = format!("small-locks {lock} {threads_per_lock} {ITERATIONS}");
            Ok(runner.simulate(&machine, cpus, 1, &program)?.figure)
        };
        let simulated_ns: f64 = simulate(COMBINING)?;
        Ok(Row {
            threads_per_lock,
            reported_ns,
            simulated_ns,
            reported_over_std: std / reported_ns,
            simulated_over_std: simulate("std")? / simulated_ns,
            reported_over_own: own / reported_ns,
            simulated_over_own: simulate(DEFAULT)? / simulated_ns,
        })
    })
}

pub(super) fn tables(rows: &[Row]) -> Vec<Table> {
    const COLUMNS: &[Column] = &[
        Column("threads_per_lock", "N", 0),
        Column("reported_ns", "folly's ns", 0),
        Column("simulated_ns", "ours, simulated", 0),
        Column("reported_over_std", "folly's gain over std::mutex", 2),
        Column("simulated_over_std", "ours over std", 2),
        Column("reported_over_own", "folly's over its plain lock", 2),
        Column("simulated_over_own", "ours over qspinlock", 2),
    ];
    vec![Table::of(COLUMNS, rows)]
}
