//! Whether `exec` names planted causes, and those that crates have fixed.

use anyhow::Result;
use lock_harness::output::print;
use lock_harness::sweep::sweep;
use lock_harness::table::{Cells, Table};
use serde_json::Value;

use super::request::Request;
use crate::fixes::{Pinned, REGEX, STRING_CACHE, TOKIO};
use crate::packages::MANIFEST;
use crate::rounds::median;
use crate::runner::Runner;

/// The line to blame in each program ends in a comment with that program's name.
const PLANTED: &str = include_str!("../../../verify/programs/src/causes.rs");

/// With their arguments, and a file in which the fix changed the lock.
const FIXED: [([Pinned; 2], &str, &str); 3] = [
    (REGEX, "32 3000", "src/util/pool.rs"),
    (STRING_CACHE, "", "src/atom.rs"),
    (TOKIO, "", "src/runtime/task/list.rs"),
];

fn study(runner: &Runner, arguments: &str) -> Result<Value> {
    Ok(runner.exec(&["--cpus=32", "--what-if"], arguments)?.1)
}

/// One program, before and after its fix.
struct Row {
    program: &'static str,
    kind: String,
    names_cause: bool,
    promised: f64,
    gained: f64,
    /// The largest gain that a finding promises after the fix.
    left: f64,
}

const COLUMNS: &[Cells<'static, Row>] = &[
    ("program", |row| row.program.to_owned()),
    ("first finding", |row| row.kind.clone()),
    ("names the cause", |row| {
        if row.names_cause { "yes" } else { "no" }.to_owned()
    }),
    ("its gain", |row| format!("{:.2}", row.promised)),
    ("the fix's gain", |row| format!("{:.2}", row.gained)),
    ("most promised after the fix", |row| {
        format!("{:.2}", row.left)
    }),
];

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn row(program: &'static str, is_cause: impl Fn(&str) -> bool, [before, after]: [Value; 2]) -> Row {
    let time = |json: &Value| {
        json["results"][0]["simulated_ns"]
            .as_f64()
            .unwrap_or(f64::NAN)
    };
    let first: &Value = &before["findings"][0];
    let gains_left = items(&after["findings"]).filter_map(|it| it["gain"].as_f64());
    Row {
        program,
        kind: first["kind"].as_str().unwrap_or("none").to_owned(),
        names_cause: items(&first["sources"])
            .filter_map(Value::as_str)
            .any(is_cause),
        promised: first["gain"].as_f64().unwrap_or(1.0),
        gained: time(&before) / time(&after),
        left: gains_left.fold(1.0, f64::max),
    }
}

pub(super) fn figure(request: &Request) -> Result<()> {
    let runner: Runner = Runner::simulating(MANIFEST.into(), "sample-programs")?;
    let marks: Vec<(usize, &str)> = ((1..)
        .zip(PLANTED.lines())
        .filter_map(|(number, line)| Some((number, line.split_once("; // ")?.1))))
    .collect();
    let planted: Vec<Row> = sweep(&marks, |&(line, name)| {
        let runs: [Value; 2] = [
            study(&runner, name)?,
            study(&runner, &format!("{name} fixed"))?,
        ];
        anyhow::Ok(row(
            name,
            |source| source.ends_with(&format!("causes.rs:{line}")),
            runs,
        ))
    })?;
    let fixed: Vec<Row> = sweep(&FIXED, |([before, after], arguments, file)| {
        let runs: [Value; 2] = [
            study(&before.runner()?, arguments)?,
            study(&after.runner()?, arguments)?,
        ];
        anyhow::Ok(row(before.name, |source| source.contains(file), runs))
    })?;
    print(&Table::by(&planted, COLUMNS).markdown())?;
    let errors = || {
        planted
            .iter()
            .map(|it| 100.0 * (it.promised / it.gained - 1.0).abs())
    };
    request.publish(format!(
        "The first finding names the cause in {} of the {} programs with a planted one. \
         The gain that it promises is off by {:.0}% at the median, and by {:.0}% at worst.\n\n{}",
        planted.iter().filter(|it| it.names_cause).count(),
        planted.len(),
        median(errors()),
        errors().fold(0.0, f64::max),
        Table::by(&fixed, COLUMNS).markdown()
    ))
}
