//! `bench-suite findings`: whether `exec` names planted causes, and those that crates have fixed.

use std::time::Instant;

use anyhow::{Context, Result};
use lock_harness::output::{Format, json, render};
use lock_harness::sweep::sweep;
use lock_harness::table::Table;
use lock_harness::timing::{median, ns_since};
use serde::Serialize;
use serde_json::{Value, json};

use super::fixes::{Pinned, REGEX, STRING_CACHE, TOKIO};
use super::runner::Runner;
use crate::output::Printing;
use crate::packages::MANIFEST;

/// The line to blame in each program ends in a comment with that program's name.
const PLANTED: &str = include_str!("../../../verify/programs/src/causes.rs");
const CPUS: &str = "--cpus=32";

/// With their arguments, and a file in which the fix changed the lock.
const FIXED: [([Pinned; 2], &str, &str); 3] = [
    (REGEX, "32 3000", "src/util/pool.rs"),
    (STRING_CACHE, "", "src/atom.rs"),
    (TOKIO, "", "src/runtime/task/list.rs"),
];

/// Unlike programs, whose host time is taken with findings and without.
const TIMED: [&str; 4] = [
    "frequent-lock",
    "ticket-lock",
    "hot-counter",
    "coarse-tasks",
];

#[derive(Serialize)]
struct Row {
    program: String,
    first_finding: String,
    names_the_cause: bool,
    gain: f64,
    real_gain: f64,
    /// The most that a finding promises after the fix.
    gain_left: f64,
}

fn row(program: &str, blames: &dyn Fn(&str) -> bool, [before, after]: [Value; 2]) -> Row {
    let time = |json: &Value| {
        json["results"][0]["simulated_ns"]
            .as_f64()
            .unwrap_or(f64::NAN)
    };
    let (first, later): (&Value, &[Value]) = (
        &before["findings"][0],
        after["findings"].as_array().map_or(&[], Vec::as_slice),
    );
    let mut sources = first["sources"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str);
    Row {
        program: program.to_owned(),
        first_finding: first["kind"].as_str().unwrap_or("none").to_owned(),
        names_the_cause: sources.any(blames),
        gain: first["gain"].as_f64().unwrap_or(1.0),
        real_gain: time(&before) / time(&after),
        gain_left: later
            .iter()
            .filter_map(|it| it["gain"].as_f64())
            .fold(1.0, f64::max),
    }
}

/// The host's time with findings over that without, from interleaved runs.
fn cost(runner: &Runner, program: &str) -> Result<f64> {
    let timed = |flags: &[&str]| {
        let start: Instant = Instant::now();
        runner.exec(flags, program).map(|_| ns_since(start))
    };
    let ratios = (0..5).map(|_| Ok(timed(&[CPUS])? / timed(&[CPUS, "--no-findings"])?));
    median(ratios.collect::<Result<Vec<f64>>>()?).context("there are no runs")
}

pub(crate) fn run(printing: &Printing) -> Result<String> {
    let runner: Runner = Runner::simulating(MANIFEST.into(), "sample-programs")?;
    let study = |runner: &Runner, arguments: &str| {
        runner.exec(&[CPUS, "--what-if"], arguments).map(|it| it.1)
    };
    let marks = (1..)
        .zip(PLANTED.lines())
        .filter_map(|(number, line): (usize, &str)| Some((number, line.split_once("; // ")?.1)));
    let mut rows: Vec<Row> = sweep(
        &marks.collect::<Vec<(usize, &str)>>(),
        |&(line, name)| -> Result<Row> {
            let runs: [Value; 2] = [
                study(&runner, name)?,
                study(&runner, &format!("{name} fixed"))?,
            ];
            Ok(row(
                name,
                &|source| source.ends_with(&format!("causes.rs:{line}")),
                runs,
            ))
        },
    )?;
    rows.extend(sweep(
        &FIXED,
        |([before, after], arguments, file)| -> Result<Row> {
            let runs: [Value; 2] = [
                study(&before.runner()?, arguments)?,
                study(&after.runner()?, arguments)?,
            ];
            Ok(row(before.name, &|source| source.contains(file), runs))
        },
    )?);
    let costs: Vec<f64> = TIMED
        .iter()
        .map(|program| cost(&runner, program))
        .collect::<Result<_>>()?;
    let table: Table = Table::by(
        &rows,
        &[
            ("program", |row| row.program.clone()),
            ("first finding", |row| row.first_finding.clone()),
            ("names the cause", |row| {
                if row.names_the_cause { "yes" } else { "no" }.to_owned()
            }),
            ("its gain", |row| format!("{:.2}", row.gain)),
            ("the fix's gain", |row| format!("{:.2}", row.real_gain)),
            ("most promised after the fix", |row| {
                format!("{:.2}", row.gain_left)
            }),
        ],
    );
    Ok(match printing.format {
        Format::Table => format!(
            "{}\nIn {} of these programs, findings multiply the host's time by {:.2} to {:.2}.\n",
            printing.table(&table),
            costs.len(),
            costs.iter().copied().fold(f64::MAX, f64::min),
            costs.iter().copied().fold(0.0, f64::max),
        ),
        Format::Json => json(&json!({ "results": rows, "host_time_ratios": costs })),
        Format::Csv => render(Format::Csv, &(), &[], &rows),
    })
}
