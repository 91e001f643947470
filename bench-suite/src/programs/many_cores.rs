//! `bench-suite many-cores`: our mutexes beside their peers on the presets. Simulated.

use anyhow::{Context, Result};
use lock_harness::output::{Format, render};
use lock_harness::plot::{Axis, Plot, Stroke};
use lock_harness::sweep::sweep;
use lock_harness::table::Table;
use lock_harness::timing::median;
use serde::Serialize;
use serde_json::json;
use sim_cache::Machine;

use super::runner::Runner;
use crate::output::Output;

const PEERS: [&str; 3] = ["std", "parking_lot", "usync"];
const OURS: [&str; 5] = [
    "qspinlock-steal",
    "qspinlock-fair",
    "mcs-park",
    "clh-park",
    "qspinlock",
];
const THREADS: [usize; 7] = [1, 2, 4, 8, 16, 32, 64];
const TABULATED: [usize; 3] = [1, 8, 64];
const PLOTTED: &str = "xeon-gold-6242-2s";
const INSIDE_NS: u64 = 20;
const OUTSIDE_NS: u64 = 100;
const MICROS: u64 = 3000;
const SEEDS: u64 = 3;

#[derive(Serialize)]
struct Row {
    machine: &'static str,
    lock: &'static str,
    threads: usize,
    /// The median of the seeds.
    ns_per_acquisition: f64,
}

fn locks() -> impl Iterator<Item = &'static str> {
    PEERS.into_iter().chain(OURS)
}

pub(crate) fn run(output: &Output) -> Result<String> {
    output.with_plot(|| {
        let runner: Runner = Runner::build()?;
        let mut jobs: Vec<(&'static str, Machine, usize, &'static str)> = Vec::new();
        for name in Machine::presets() {
            let machine: Machine = Machine::preset(name).context("it is a preset")?;
            for threads in THREADS
                .into_iter()
                .filter(|&threads| threads <= machine.cpus())
            {
                jobs.extend(locks().map(|lock| (name, machine.clone(), threads, lock)));
            }
        }
        let rows: Vec<Row> = sweep(
            &jobs,
            |&(name, ref machine, threads, lock)| -> Result<Row> {
                let program: String =
                    format!("workload {lock} {threads} {INSIDE_NS} {OUTSIDE_NS} {MICROS}");
                let simulate =
                    |seed: u64| Ok(runner.simulate(machine, threads, seed, &program)?.figure);
                let figures: Vec<f64> = (1..=if threads == 1 { 1 } else { SEEDS })
                    .map(simulate)
                    .collect::<Result<_>>()?;
                Ok(Row {
                    machine: name,
                    lock,
                    threads,
                    ns_per_acquisition: median(figures).context("there are no seeds")?,
                })
            },
        )?;
        let text: String = match output.printing.format {
            Format::Table => format!(
                "Simulated nanoseconds per acquisition.\n\n{}",
                output.printing.table(&table(&rows))
            ),
            format => render(
                format,
                &json!({ "inside_ns": INSIDE_NS, "outside_ns": OUTSIDE_NS, "seeds": SEEDS }),
                &[],
                &rows,
            ),
        };
        Ok((text, plot(&rows)))
    })
}

fn table(rows: &[Row]) -> Table {
    let mut table: Table = Table::new(["machine", "threads"].into_iter().chain(locks()));
    for line in rows.chunk_by(|a, b| (a.machine, a.threads) == (b.machine, b.threads)) {
        if TABULATED.contains(&line[0].threads) {
            let figures = line
                .iter()
                .map(|row| format!("{:.0}", row.ns_per_acquisition));
            table.push(
                [line[0].machine.to_owned(), line[0].threads.to_string()]
                    .into_iter()
                    .chain(figures),
            );
        }
    }
    table
}

fn plot(rows: &[Row]) -> String {
    let mut plot: Plot<'_> = Plot::new(
        "Simulated: beside std, on two Xeon sockets of 16 cores",
        Axis::Log2("threads"),
        Axis::Linear("million acquisitions a second"),
    );
    for row in rows.iter().filter(|row| row.machine == PLOTTED) {
        let stroke: Stroke = if PEERS.contains(&row.lock) {
            Stroke::Dashed
        } else {
            Stroke::Solid
        };
        plot.add(
            row.lock,
            "",
            stroke,
            (row.threads as f64, 1000.0 / row.ns_per_acquisition),
        );
    }
    plot.svg()
}
