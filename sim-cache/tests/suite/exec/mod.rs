//! `sim-cache exec`, on the programs in `verify/programs`.

mod behaviour;
mod c_code;
mod causes;
mod daily;
mod deadlocks;
mod endings;
mod findings;
mod host;
mod refusals;
mod schedules;
mod unseen;

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

struct Run {
    code: Option<i32>,
    out: String,
    err: String,
}

fn command(flags: &[&str]) -> Command {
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
