//! `bench-suite speed-ups`: predicts the published speed-ups of programs that memory, the kernel or a scheduler holds up.
//!
//! The reports say little of their machines. So each has the default costs, and a shape that fits its report.

use anyhow::{Context, Result};
use lock_harness::output::{Format, json, render};
use lock_harness::plot::{Axis, Plot};
use lock_harness::sweep::sweep;
use lock_harness::table::Table;
use lock_harness::timing::median;
use serde::Serialize;
use serde_json::json;
use sim_cache::Machine;

use super::runner::{Runner, Simulated};
use crate::output::{Output, percent};

/// Its last-level caches hold 4 MiB for each of 64 threads.
const ZEN_2: &str = "topology = { clusters = [4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4], threads_per_core = 2 }
    latency_ns = { same_core = 10.1, same_cluster = 26.1, same_socket = 116.6 }
    cache = { size_kib = 512, shared_kib = 16384 }";
/// With the latencies of two EPYC 7R13, and the bandwidths of the Zen 3 preset.
const TWO_EPYCS: &str = "topology = { sockets = 2, clusters = [6, 6, 6, 6, 6, 6, 6, 6], threads_per_core = 2 }
    latency_ns = { same_core = 10.0, same_cluster = 23.0, same_socket = 107.0, cross_socket = 201.0 }
    cache = { size_kib = 512 }
    bandwidth_gb_s = { core = 32.0, cluster = 41.0, node = 135.0 }";

struct Report {
    name: &'static str,
    /// The tables of a machine file. With none it is `generic`.
    machine: Option<&'static str>,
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
        machine: None,
        package: "bench-programs",
        program: |threads| format!("machine faults {threads} 131072 3"),
        speeds: &[(1, 459.0), (4, 1562.0), (8, 2370.0), (24, 2253.0)],
        cause: "mapping",
    },
    Report {
        name: "wasmer's instances",
        machine: None,
        package: "bench-programs",
        program: |threads| format!("machine mapping {threads} 16384 2000"),
        speeds: &[(1, 1.0), (2, 0.72)],
        cause: "mapping",
    },
    Report {
        name: "xmrig's random updates",
        machine: Some(ZEN_2),
        package: "bench-programs",
        program: |threads| format!("machine random-update {threads} 4096 5"),
        speeds: &[(64, 1.0), (120, 0.4)],
        cause: "shared-cache",
    },
    Report {
        name: "rayon's small norm",
        machine: None,
        package: "bench-runtimes",
        program: |threads| format!("{}norms 300", if threads > 1 { "parallel-" } else { "" }),
        speeds: &[(1, 21.0), (8, 1.6)],
        cause: "small-tasks",
    },
    Report {
        name: "conc-map-bench's DashMap",
        machine: Some(TWO_EPYCS),
        package: "bench-runtimes",
        program: |_| "map-reads 3000000".to_owned(),
        speeds: &[(1, 17.0), (8, 50.0), (16, 95.0), (32, 140.0), (64, 140.0)],
        cause: "lock-taken",
    },
];

#[derive(Serialize)]
struct Row {
    program: &'static str,
    threads: usize,
    published: f64,
    simulated: f64,
    cause: &'static str,
    first_finding: String,
    verdict: String,
}

fn predict(report: &Report) -> Result<Vec<Row>> {
    let runner: Runner = Runner::of(report.package)?;
    let machine: Machine = match report.machine {
        Some(tables) => Machine::from_toml(&format!("version = 1\nname = 'reported'\n{tables}"))?,
        None => Machine::default(),
    };
    let runs: Vec<Simulated> = sweep(report.speeds, |&(threads, _)| {
        runner.simulate(&machine, threads, 1, &(report.program)(threads))
    })?;
    let row = |(&(threads, speed), run): (&(usize, f64), &Simulated)| {
        let text = |pointer: &str| run.document.pointer(pointer)?.as_str();
        Row {
            program: report.name,
            threads,
            published: speed / report.speeds[0].1,
            simulated: runs[0].figure / run.figure,
            cause: report.cause,
            first_finding: text("/findings/0/kind").unwrap_or("-").to_owned(),
            verdict: (text("/verdict").and_then(|it| it.split('.').next()))
                .map_or_else(String::new, |it| it.replace("The program ", "")),
        }
    };
    Ok(report.speeds.iter().zip(&runs).skip(1).map(row).collect())
}

pub(crate) fn run(output: &Output) -> Result<String> {
    output.with_plot(|| {
        let mut rows: Vec<Row> = Vec::new();
        for report in &REPORTS {
            rows.extend(predict(report)?);
        }
        let errors = rows
            .iter()
            .map(|it| (it.simulated / it.published - 1.0).abs());
        let error: f64 = median(errors).context("there are no reports")?;
        let table: Table = Table::by(
            &rows,
            &[
                ("program", |row| row.program.to_owned()),
                ("threads", |row| row.threads.to_string()),
                ("published", |row| format!("{:.2}", row.published)),
                ("simulated", |row| format!("{:.2}", row.simulated)),
                ("verdict", |row| row.verdict.clone()),
                ("first finding", |row| row.first_finding.clone()),
                ("known cause", |row| row.cause.to_owned()),
            ],
        );
        let text: String = match output.printing.format {
            Format::Table => format!(
                "The median error of {} speed-ups of {} programs is {}.\n\n{}",
                rows.len(),
                REPORTS.len(),
                percent(error),
                output.printing.table(&table)
            ),
            Format::Json => json(&json!({ "summary": { "median_error": error }, "results": rows })),
            Format::Csv => render(Format::Csv, &(), &[], &rows),
        };
        let plot: String = Plot::new(
            "Speed-ups, simulated against published",
            Axis::Log("published"),
            Axis::Log("simulated"),
        )
        .scatter(
            rows.iter()
                .map(|it| (it.program, (it.published, it.simulated))),
        );
        Ok((text, plot))
    })
}
