//! The cases of `crowds`, and the two ways to simulate one.

use std::fmt;

use anyhow::Result;
use lock_harness::sweep::sweep;
use sim_cache::{Lock, Machine, Outcome, Simulation, Workload};

use crate::programs::runner::Runner;

pub(super) const SEEDS: u64 = 3;
/// A program runs for a few turns of its queue, or for some time slices if threads share CPUs.
const MICROS: [u64; 2] = [2000, 6000];
const ACQUISITIONS: u64 = 10_000;

/// Nanoseconds inside and outside the lock, and shared lines.
#[derive(Clone, Copy)]
pub(super) struct Work(u64, u64, usize);

pub(super) const LIGHT: Work = Work(20, 100, 0);
pub(super) const MEDIUM: Work = Work(200, 1000, 0);
pub(super) const WORKS: [Work; 7] = [
    Work(0, 0, 0),
    LIGHT,
    Work(20, 100, 8),
    MEDIUM,
    Work(100, 5000, 1),
    Work(1000, 200, 2),
    Work(5000, 5000, 0),
];

#[derive(Clone)]
pub(super) struct Cell {
    name: &'static str,
    machine: Machine,
    threads: usize,
    cpus: usize,
    work: Work,
}

/// Each work on each preset, for each count of threads and of threads to a CPU that fits it.
pub(super) fn cells(works: &[Work], crowds: &[(usize, usize)]) -> Vec<Cell> {
    let mut cells: Vec<Cell> = Vec::new();
    for name in Machine::presets() {
        let machine: Machine = Machine::preset(name).expect("it is a preset");
        for &(threads, sharing) in crowds {
            let cell = |&work: &Work| Cell {
                name,
                machine: machine.clone(),
                threads,
                cpus: threads / sharing,
                work,
            };
            cells.extend(
                works
                    .iter()
                    .map(cell)
                    .filter(|cell| cell.cpus <= machine.cpus()),
            );
        }
    }
    cells
}

impl Cell {
    pub(super) fn alone(&self) -> Self {
        Self {
            threads: 1,
            cpus: 1,
            ..self.clone()
        }
    }

    pub(super) fn is_divided(&self) -> bool {
        matches!(self.name, "xeon-gold-6242-2s" | "epyc-7773x")
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            name,
            threads,
            cpus,
            work: Work(inside, outside, lines),
            ..
        } = self;
        write!(f, "{name}, {threads} on {cpus}, {inside}/{outside}/{lines}")
    }
}

/// For each cell, the run with the median time, but with the worst longest wait and fairness.
pub(super) fn run(lock: Lock, cells: &[Cell]) -> Result<Vec<Outcome>> {
    sweep(cells, |cell: &Cell| {
        let Work(inside, outside, lines) = cell.work;
        let mut workload: Workload = Workload::new(cell.threads).with_work(inside, outside);
        (workload.shared_lines, workload.acquisitions) = (lines, Some(ACQUISITIONS));
        let mut runs: Vec<Outcome> = Vec::new();
        for seed in 1..=SEEDS {
            workload.seed = seed;
            runs.push(Simulation::new(&cell.machine, workload).run(lock)?);
        }
        runs.sort_by(|a, b| a.ns_per_acquisition.total_cmp(&b.ns_per_acquisition));
        let mut middle: Outcome = runs.swap_remove(runs.len() / 2);
        for run in runs {
            middle.wait_max_ns = middle.wait_max_ns.max(run.wait_max_ns);
            middle.fairness = middle.fairness.min(run.fairness);
        }
        Ok(middle)
    })
}

/// For each cell, the least of the locks' times for an acquisition, under `exec`. That is slow,
/// so the cells take the seeds in turn.
pub(super) fn best_time(runner: &Runner, locks: &[&str], cells: &[Cell]) -> Result<Vec<f64>> {
    let jobs: Vec<(&Cell, u64)> = cells.iter().zip((1..=SEEDS).cycle()).collect();
    sweep(&jobs, |&(cell, seed): &(&Cell, u64)| {
        let least = |best: f64, lock: &&str| Ok(best.min(time(runner, lock, cell, seed)?));
        locks.iter().try_fold(f64::INFINITY, least)
    })
}

fn time(runner: &Runner, lock: &str, cell: &Cell, seed: u64) -> Result<f64> {
    let (Work(inside, outside, lines), threads): (Work, usize) = (cell.work, cell.threads);
    let micros: u64 = MICROS[usize::from(threads > cell.cpus)];
    let program: String = format!("workload {lock} {threads} {inside} {outside} {micros} {lines}");
    Ok(runner
        .simulate(&cell.machine, cell.cpus, seed, &program)?
        .figure)
}
