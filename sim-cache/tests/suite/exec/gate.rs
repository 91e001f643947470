//! `--baseline` passes only the same job, and only if that is no slower.

use std::fs;
use std::path::Path;

use serde_json::json;
use tempfile::NamedTempFile;

use super::{Exec, Run, marked_line, quoted, sample};

/// By a variable, since the arguments have to stay the same.
fn fixed(flags: &str) -> Run {
    Exec::sample(flags).env("FIXED", "1").run()
}

fn baseline(flags: &str) -> NamedTempFile {
    fixed(flags).exits(0).file
}

fn against(baseline: impl AsRef<Path>, flags: &str) -> String {
    format!("--baseline {} {flags}", quoted(baseline))
}

#[test]
fn a_slower_row_fails() {
    let file = baseline("--cpus=1,4 -- long-hold");
    let run = sample(&against(&file, "-- long-hold"));
    run.exits(3).says("more than 5% slower on 4 CPUs");
    let run = sample(&against(&file, "--tolerance=500% -- long-hold"));
    run.exits(0).says("New: A lock is held too long");

    // As Windows' shell saves it.
    let text = fs::read_to_string(&file).unwrap().replace('\n', "\r\n");
    let units = [0xfeff].into_iter().chain(text.encode_utf16());
    fs::write(&file, Vec::from_iter(units.flat_map(u16::to_le_bytes))).unwrap();
    let run = fixed(&against(&file, "--tolerance=0 -- long-hold"));
    run.exits(0).says("No row");
}

#[test]
fn another_job_is_refused() {
    let file = baseline("--cpus=1,2 -- workers-panic");
    let run = sample(&against(&file, "-- workers-panic"));
    run.exits(1).says("count of panics is 2");
    let run = fixed(&against(&file, "-- nothing"));
    run.exits(2).says("its command is");
    for (flag, cause) in [
        ("--machine=graviton2", "its machine is"),
        ("--no-default-features", "list of features"),
        ("--cpus=1", "every one"),
        ("--cpus=1,2,3", "every one"),
        ("--progress=jobs.rs:1", "without --progress"),
    ] {
        let run = fixed(&against(&file, &format!("{flag} -- workers-panic")));
        run.exits(2).says(cause);
    }
}

#[test]
fn a_program_that_runs_for_a_set_time_is_compared_by_its_work() {
    let flags = "--cpus=2 -- until-told";
    let file = baseline(flags);
    sample(&against(&file, flags)).exits(1).says("set time");

    let line = marked_line("jobs.rs", "until-told");
    let flags = format!("--progress={line} {flags}");
    let file = baseline(&flags);
    let flags = against(&file, &flags);
    fixed(&flags).exits(0).says("for each unit");
    sample(&flags).exits(3).says("slower on 2 CPUs");

    let file = baseline("--cpus=2 -- timing-each-step");
    let run = fixed(&against(&file, "-- timing-each-step"));
    run.exits(0).says("No row");
}

#[test]
fn a_program_that_is_mostly_unseen_does_not_pass() {
    let file = baseline("--cpus=2 -- mostly-in-c");
    let run = fixed(&against(&file, "-- mostly-in-c"));
    run.exits(1).says("slower unseen");
}

#[test]
fn a_failed_run_replaces_no_baseline_and_makes_none() {
    let folder = tempfile::tempdir().unwrap();
    let [good, failed] = ["a.json", "a.failed.json"].map(|name| folder.path().join(name));
    let flags = |program| format!("--cpus=2 --json {} -- {program}", quoted(&good));
    fixed(&flags("workers-panic"));
    let before = fs::read(&good).unwrap();
    for program in ["workers-panic", "no-such-program"] {
        sample(&flags(program));
        assert_eq!(fs::read(&good).unwrap(), before);
    }
    sample(&against(failed, "-- no-such-program")).exits(2);
}

#[test]
fn a_released_file_is_a_baseline_and_other_files_are_refused() {
    let row = json!({ "simulated_ns": 1.0, "transfers": 0, "sleeps": 0 });
    let old = json!({ "version": 1, "configuration": { "machine": "generic", "cpus": 2 }, "results": [row] });
    let released = include_str!("../../fixtures/exec-v1.json")
        .replace("\"orders\"", "\"sample-programs\", \"nothing\"");
    for (text, code, says) in [
        (old.to_string(), 3, "slower on 2 CPUs"),
        (released, 0, "model has changed"),
        (old.to_string().replacen('1', "2", 1), 2, "version 2"),
        ("{\"version\": 1}".to_owned(), 2, "did not write it"),
        ("time,cpus".to_owned(), 2, "not JSON"),
    ] {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, text).unwrap();
        sample(&against(&file, "-- nothing")).exits(code).says(says);
    }
}
