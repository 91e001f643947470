//! `sim-cache exec`, on the programs in `verify/programs`.

mod behaviour;
mod findings;
mod refusals;

use std::io::Write;
use std::process::{Command, Stdio};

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

/// What a program that succeeds prints.
#[track_caller]
fn printed(flags: &[&str], arguments: &[&str]) -> String {
    let run = sample(flags, arguments);
    assert_eq!(run.code, Some(0), "{arguments:?}: {}", run.err);
    run.out.trim().to_owned()
}
