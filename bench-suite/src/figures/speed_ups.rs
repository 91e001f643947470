//! Predicts the published speed-ups of programs that memory, the kernel or a scheduler holds up.
//!
//! The reports say little of their machines. So each has the default costs, and a shape that fits its report.

use anyhow::Result;
use lock_harness::sweep::sweep;
use lock_harness::table::Table;
use sim_cache::Machine;

use super::comparison::{Comparison, median_error, scatter};
use super::request::Request;
use crate::runner::{Runner, Simulated, machine};

struct Report {
    name: &'static str,
    machine: &'static str,
    package: &'static str,
    /// Gives the arguments for so many threads.
    program: fn(usize) -> String,
    /// Threads, and the speed with them.
    speeds: &'static [(usize, f64)],
    cause: &'static str,
}

const REPORTS: [Report; 5] = [
    Report {
        name: "will-it-scale's page_fault1",
        machine: "generic",
        package: "bench-programs",
        program: |threads| format!("machine faults {threads} 131072 3"),
        speeds: &[(1, 459.0), (4, 1562.0), (8, 2370.0), (24, 2253.0)],
        cause: "mapping",
    },
    Report {
        name: "wasmer's instances",
        machine: "generic",
        package: "bench-programs",
        program: |threads| format!("machine mapping {threads} 16384 2000"),
        speeds: &[(1, 1.0), (2, 0.72)],
        cause: "mapping",
    },
    Report {
        name: "xmrig's random updates",
        machine: "zen-2",
        package: "bench-programs",
        program: |threads| format!("machine random-update {threads} 4096 5"),
        speeds: &[(64, 1.0), (120, 0.4)],
        cause: "shared-cache",
    },
    Report {
        name: "rayon's small norm",
        machine: "generic",
        package: "bench-runtimes",
        program: |threads| format!("{}norms 300", if threads > 1 { "parallel-" } else { "" }),
        speeds: &[(1, 21.0), (8, 1.6)],
        cause: "small-tasks",
    },
    Report {
        name: "conc-map-bench's DashMap",
        machine: "two-epycs",
        package: "bench-runtimes",
        program: |_| "map-reads 3000000".to_owned(),
        speeds: &[(1, 17.0), (8, 50.0), (16, 95.0), (32, 140.0), (64, 140.0)],
        cause: "lock-taken",
    },
];

pub(super) fn figure(request: &Request) -> Result<()> {
    let mut rows: Vec<Comparison> = Vec::new();
    let mut table: Table = Table::new([
        "program",
        "threads",
        "published",
        "simulated",
        "verdict",
        "first finding",
        "known cause",
    ]);
    for report in &REPORTS {
        let (runner, machine): (Runner, Machine) =
            (Runner::of(report.package)?, machine(report.machine)?);
        let runs: Vec<Simulated> = sweep(report.speeds, |&(threads, _)| {
            runner.simulate(&machine, threads, 1, &(report.program)(threads))
        })?;
        for (&(threads, speed), run) in report.speeds.iter().zip(&runs).skip(1) {
            let text = |pointer: &str| {
                run.document
                    .pointer(pointer)
                    .and_then(|it| it.as_str())
                    .unwrap_or("-")
            };
            let row: Comparison = Comparison {
                group: report.name,
                case: threads.to_string(),
                real: speed / report.speeds[0].1,
                simulated: runs[0].figure / run.figure,
            };
            table.push([
                row.group,
                &row.case,
                &format!("{:.2}", row.real),
                &format!("{:.2}", row.simulated),
                (text("/verdict")
                    .trim_start_matches("The program ")
                    .split('.')
                    .next())
                .unwrap_or_default(),
                text("/findings/0/kind"),
                report.cause,
            ]);
            rows.push(row);
        }
    }
    request.publish(format!(
        "The median error of {} speed-ups of {} programs is {}.\n\n{}",
        rows.len(),
        REPORTS.len(),
        median_error(&rows),
        table.markdown()
    ))?;
    request.draw(&scatter(
        "Speed-ups, simulated against published",
        "published",
        &rows,
    ))
}
