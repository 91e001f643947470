//! `sim-cache exec`, on the programs in `verify/programs`.

mod behaviour;
mod blocking;
mod bottlenecks;
mod c_code;
mod cargo;
mod causes;
mod deadlocks;
mod endings;
mod files;
mod findings;
mod gate;
mod host;
mod orderings;
mod refusals;
mod report;
mod schedules;
mod suites;
mod unseen;
mod verdicts;

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

struct Run {
    code: Option<i32>,
    out: String,
    err: String,
}

/// With seed 1, unless the flags give one.
fn command(flags: &[&str]) -> Command {
    match flags.iter().any(|it| it.starts_with("--seed")) {
        true => unseeded(flags),
        false => unseeded(&[&["--seed=1"], flags].concat()),
    }
}

/// Where a sample program's file has this text, as findings name it.
fn line_in(file: &str, text: &str) -> String {
    let source = std::fs::read_to_string(format!("../verify/programs/src/{file}")).unwrap();
    let number = 1 + source.lines().position(|line| line.contains(text)).unwrap();
    format!("programs/src/{file}:{number}")
}

fn unseeded(flags: &[&str]) -> Command {
    let mut command = crate::command();
    command
        .arg("exec")
        .args(flags)
        .env("CARGO_TARGET_DIR", env!("CARGO_TARGET_TMPDIR"));
    command
}

fn finish(command: &mut Command, input: &str) -> Run {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(input.as_bytes())
        .unwrap();
    let output = child.wait_with_output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Run {
        code: output.status.code(),
        out,
        err,
    }
}

fn sample(flags: &[&str], arguments: &[&str]) -> Run {
    finish(
        command(flags)
            .args(["-p", "sample-programs", "--"])
            .args(arguments),
        "",
    )
}

/// What `run` makes of the command, and the JSON that it writes.
fn json_of(flags: &[&str], run: impl FnOnce(&mut Command) -> Run) -> (Run, Value) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let run = run(command(flags).arg("--json").arg(file.path()));
    let text = std::fs::read_to_string(&file).unwrap();
    let json = serde_json::from_str(&text).unwrap_or_else(|_| panic!("{}", run.err));
    (run, json)
}

/// A sample program's run and its JSON, after `prepare` has added to the command.
fn sample_json(program: &str, prepare: impl FnOnce(&mut Command) -> &mut Command) -> (Run, Value) {
    json_of(&["-p", "sample-programs"], |command| {
        finish(prepare(command).args(["--", program]), "")
    })
}

/// What a program that succeeds prints.
#[track_caller]
fn printed(flags: &[&str], arguments: &[&str]) -> String {
    let run = sample(flags, arguments);
    assert_eq!(run.code, Some(0), "{arguments:?}: {}", run.err);
    run.out.trim().to_owned()
}
