//! `bench-suite scaling`: every lock on the presets, from 8 cores to all that each has. Simulated.

use anyhow::Result;
use lock_harness::output::{Format, render};
use lock_harness::plot::{Axis, Plot, Stroke};
use lock_harness::sweep::sweep;
use lock_harness::table::Table;
use serde::Serialize;
use serde_json::json;
use sim_cache::{Lock, Machine, Outcome, Simulation, Workload};

use crate::output::Output;

const WORKLOAD: Workload = Workload::new(1).with_work(20, 100);
const PLOTTED: &str = "xeon-gold-6242-2s";

/// The columns of the table.
const SIZES: [(&str, &[usize]); 5] = [
    ("generic", &[8, 32, 128]),
    ("graviton2", &[8, 64]),
    (PLOTTED, &[16, 32, 64]),
    ("epyc-7773x", &[8, 64, 128]),
    ("apple-m1-pro", &[8]),
];
/// Further points of the plot.
const PLOTTED_TOO: &[usize] = &[1, 2, 4, 8, 12, 20, 24, 48];

#[derive(Serialize)]
struct Row {
    machine: &'static str,
    #[serde(flatten)]
    outcome: Outcome,
}

pub(crate) fn run(output: &Output) -> Result<String> {
    output.with_plot(|| {
        let mut jobs: Vec<(&'static str, usize, Lock)> = Vec::new();
        for (machine, counts) in SIZES.into_iter().chain([(PLOTTED, PLOTTED_TOO)]) {
            jobs.extend(
                counts.iter().flat_map(|&threads| {
                    Lock::ALL.iter().map(move |&lock| (machine, threads, lock))
                }),
            );
        }
        jobs.sort();
        let rows: Vec<Row> = sweep(&jobs, |&(machine, threads, lock)| -> Result<Row> {
            let mut workload: Workload = WORKLOAD;
            workload.threads = threads;
            let preset: Machine = Machine::preset(machine).expect("it is a preset");
            Ok(Row {
                machine,
                outcome: Simulation::new(&preset, workload).run_over_orders(lock, None)?,
            })
        })?;
        let text: String = match output.printing.format {
            Format::Table => format!(
                "Simulated nanoseconds per acquisition, with the transfers in brackets.\n\n{}",
                output.printing.table(&table(&rows))
            ),
            format => {
                let Workload {
                    inside_ns,
                    outside_ns,
                    ..
                } = WORKLOAD;
                render(
                    format,
                    &json!({ "inside_ns": inside_ns, "outside_ns": outside_ns }),
                    &[],
                    &rows,
                )
            }
        };
        Ok((text, plot(&rows)))
    })
}

fn table(rows: &[Row]) -> Table {
    let columns = || {
        SIZES
            .iter()
            .flat_map(|&(machine, counts)| counts.iter().map(move |&threads| (machine, threads)))
    };
    let title = |(machine, threads): (&str, usize)| {
        format!("{} {threads}", machine.split('-').next().unwrap_or(machine))
    };
    let mut table: Table =
        Table::new(std::iter::once("lock".to_owned()).chain(columns().map(title)));
    for lock in Lock::ALL {
        let cells = columns().filter_map(|column| {
            let is_cell = |row: &&Row| {
                (row.machine, row.outcome.threads) == column && row.outcome.lock == lock.name()
            };
            let outcome: &Outcome = &rows.iter().find(is_cell)?.outcome;
            Some(format!(
                "{:.0} ({:.1})",
                outcome.ns_per_acquisition, outcome.transfers_per_acquisition
            ))
        });
        table.push(std::iter::once(lock.to_string()).chain(cells));
    }
    table
}

fn plot(rows: &[Row]) -> String {
    const LOCKS: [&str; 6] = [
        "ticket",
        "ttas",
        "mcs",
        "clh",
        "qspinlock",
        "qspinlock-steal",
    ];
    let mut plot: Plot<'_> = Plot::new(
        "Simulated: two Xeon sockets of 16 cores",
        Axis::Log2("threads"),
        Axis::Linear("million acquisitions a second"),
    );
    for Row { machine, outcome } in rows {
        if *machine == PLOTTED && LOCKS.contains(&outcome.lock) {
            let rate: f64 = 1000.0 / outcome.ns_per_acquisition;
            plot.add(
                outcome.lock,
                "",
                Stroke::Solid,
                (outcome.threads as f64, rate),
            );
        }
    }
    plot.svg()
}
