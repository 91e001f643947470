//! What the harness of a test or a benchmark needs.

use std::process::{Command, Stdio};

use memchr::memmem;

use super::invocation::Invocation;
use super::tools::output_of;
use crate::Error;
use crate::host::layout::PROGRAM_FOLDER;

/// Each is known by a variable that it reads.
pub(super) fn is_libtest(executable: &[u8]) -> bool {
    memmem::find(executable, b"RUST_TEST_THREADS").is_some()
}

pub(super) fn is_criterion(executable: &[u8]) -> bool {
    memmem::find(executable, b"CRITERION_HOME").is_some()
}

/// Returns the names of the tests that will run, unless it is only to tell of itself.
pub(super) fn prepare_libtest(invocation: &mut Invocation) -> Result<Option<Vec<String>>, Error> {
    // Tests that ran side by side would blur each other's results.
    invocation.set_default("RUST_TEST_THREADS", "1");
    if invocation.has_argument(&["--list", "--help", "-h"]) {
        return Ok(None);
    }
    let only_benchmarks: bool = invocation.has_argument(&["--bench"]);
    let list = |flags: &[&str]| {
        let mut command: Command = invocation.command(None);
        let output: Vec<u8> = output_of(command.args(flags).stdin(Stdio::null()))?
            .ok_or_else(|| Error::Program("the tests refuse these arguments".to_owned()))?;
        let name = |line: &str| {
            let test: Option<&str> = line.strip_suffix(": test").filter(|_| !only_benchmarks);
            test.or(line.strip_suffix(": benchmark")).map(str::to_owned)
        };
        let text = String::from_utf8_lossy(&output);
        Ok::<Vec<String>, Error>(text.lines().filter_map(name).collect())
    };
    let mut tests: Vec<String> = list(&["--list"])?;
    if !invocation.has_argument(&["--ignored", "--include-ignored"]) {
        let ignored: Vec<String> = list(&["--list", "--ignored"])?;
        tests.retain(|test| !ignored.contains(test));
    }
    Ok(Some(tests))
}

/// It is to run each benchmark and do nothing else: its statistics would be simulated too.
pub(super) fn prepare_criterion(invocation: &mut Invocation) {
    if !invocation.has_argument(&["--profile-time", "--test", "--list"]) {
        invocation.arguments.push("--profile-time=1".into());
    }
    // Or else it runs cargo to find a folder.
    invocation.set_default("CRITERION_HOME", &format!("/proc/self/fd/{PROGRAM_FOLDER}"));
}
