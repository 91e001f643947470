//! Whether `exec` names planted causes, and those that crates have fixed.

use anyhow::Result;
use lock_harness::sweep::sweep;
use lock_harness::table::Table;
use serde_json::Value;

use super::Args;
use crate::fixes::{Pinned, REGEX, STRING_CACHE, TOKIO};
use crate::packages::MANIFEST;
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

fn row(program: &str, is_cause: impl Fn(&str) -> bool, [before, after]: [Value; 2]) -> [String; 6] {
    let time = |json: &Value| {
        json["results"][0]["simulated_ns"]
            .as_f64()
            .unwrap_or(f64::NAN)
    };
    let first: &Value = &before["findings"][0];
    let mut sources = first["sources"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str);
    let gains_left = after["findings"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|it| it["gain"].as_f64());
    [
        program.to_owned(),
        first["kind"].as_str().unwrap_or("none").to_owned(),
        if sources.any(is_cause) { "yes" } else { "no" }.to_owned(),
        format!("{:.2}", first["gain"].as_f64().unwrap_or(1.0)),
        format!("{:.2}", time(&before) / time(&after)),
        format!("{:.2}", gains_left.fold(1.0, f64::max)),
    ]
}

pub(super) fn figure(args: &Args) -> Result<()> {
    let runner: Runner = Runner::simulating(MANIFEST.into(), "sample-programs")?;
    let marks: Vec<(usize, &str)> = ((1..)
        .zip(PLANTED.lines())
        .filter_map(|(number, line)| Some((number, line.split_once("; // ")?.1))))
    .collect();
    let planted = sweep(&marks, |&(line, name)| {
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
    let fixed = sweep(&FIXED, |([before, after], arguments, file)| {
        let runs: [Value; 2] = [
            study(&before.runner()?, arguments)?,
            study(&after.runner()?, arguments)?,
        ];
        anyhow::Ok(row(before.name, |source| source.contains(file), runs))
    })?;
    let mut table: Table = Table::new([
        "program",
        "first finding",
        "names the cause",
        "its gain",
        "the fix's gain",
        "most promised after the fix",
    ]);
    planted
        .into_iter()
        .chain(fixed)
        .for_each(|row| table.push(row));
    args.publish(table.markdown())
}
