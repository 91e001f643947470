//! `--baseline` passes only the same job, and only if that is no slower.

use std::fs;

use serde_json::json;
use tempfile::NamedTempFile;

use super::{Run, command, finish, line_in, sample};

struct Baseline(NamedTempFile);

fn run(flags: &[&str], program: &str, is_fixed: bool) -> Run {
    let mut command = command(&["-p", "sample-programs"]);
    command.args(flags).args(["--", program]);
    finish(command.envs(is_fixed.then_some(("FIXED", "1"))), "")
}

impl Baseline {
    fn of(flags: &[&str], program: &str) -> Self {
        let baseline = Self(NamedTempFile::new().unwrap());
        let run = run(
            &[flags, &["--json", baseline.path()]].concat(),
            program,
            true,
        );
        assert_eq!(run.code, Some(0), "{}", run.err);
        baseline
    }

    fn path(&self) -> &str {
        self.0.path().to_str().unwrap()
    }

    #[track_caller]
    fn expect(&self, flags: &[&str], program: &str, is_fixed: bool, code: i32, says: &str) {
        let run = run(
            &[&["--baseline", self.path()], flags].concat(),
            program,
            is_fixed,
        );
        assert!(
            run.code == Some(code) && run.err.contains(says),
            "{:?} {}",
            run.code,
            run.err
        );
    }
}

#[test]
fn a_slower_row_fails() {
    let baseline = Baseline::of(&["--cpus=1,4"], "long-hold");
    baseline.expect(&[], "long-hold", false, 3, "more than 5% slower on 4 CPUs");
    baseline.expect(
        &["--tolerance=500%"],
        "long-hold",
        false,
        0,
        "New: A lock is held too long",
    );

    // As Windows' shell saves it.
    let text = format!(
        "\u{feff}{}",
        fs::read_to_string(&baseline.0)
            .unwrap()
            .replace('\n', "\r\n")
    );
    fs::write(
        &baseline.0,
        Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)),
    )
    .unwrap();
    baseline.expect(&["--tolerance=0"], "long-hold", true, 0, "No row");
}

#[test]
fn another_job_is_refused() {
    let baseline = Baseline::of(&["--cpus=1,2"], "workers-panic");
    baseline.expect(&[], "workers-panic", false, 1, "count of panics is 2");
    baseline.expect(&[], "nothing", true, 2, "its command is");
    for (flag, says) in [
        ("--machine=graviton2", "its machine is"),
        ("--no-default-features", "list of features"),
        ("--cpus=1", "every one"),
        ("--cpus=1,2,3", "every one"),
        ("--progress=jobs.rs:1", "without --progress"),
    ] {
        baseline.expect(&[flag], "workers-panic", true, 2, says);
    }
}

#[test]
fn a_program_that_runs_for_a_set_time_is_compared_by_its_work() {
    for program in ["until-the-clock", "until-told"] {
        Baseline::of(&["--cpus=2"], program).expect(&[], program, false, 1, "set time");
        let progress = &format!(
            "--progress={}",
            line_in("jobs.rs", &format!("// {program}"))
        );
        let baseline = Baseline::of(&["--cpus=2", progress], program);
        baseline.expect(&[progress], program, true, 0, "for each unit");
        baseline.expect(&[progress], program, false, 3, "slower on 2 CPUs");
    }
    Baseline::of(&["--cpus=2"], "timing-each-step").expect(
        &[],
        "timing-each-step",
        true,
        0,
        "No row",
    );
}

#[test]
fn a_program_that_is_mostly_unseen_does_not_pass() {
    Baseline::of(&["--cpus=2"], "mostly-in-c").expect(&[], "mostly-in-c", true, 1, "slower unseen");
}

#[test]
fn a_failed_run_replaces_no_baseline_and_makes_none() {
    let folder = tempfile::tempdir().unwrap();
    let [good, failed] = ["a.json", "a.failed.json"].map(|name| folder.path().join(name));
    run(
        &["--cpus=2", "--json", good.to_str().unwrap()],
        "workers-panic",
        true,
    );
    let before = fs::read(&good).unwrap();
    for program in ["workers-panic", "no-such-program"] {
        run(
            &["--cpus=2", "--json", good.to_str().unwrap()],
            program,
            false,
        );
        assert_eq!(fs::read(&good).unwrap(), before);
    }
    let run = run(
        &["--baseline", failed.to_str().unwrap()],
        "no-such-program",
        false,
    );
    assert_eq!(run.code, Some(2), "{}", run.err);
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
        let run = sample(&["--baseline", file.path().to_str().unwrap()], &["nothing"]);
        assert!(
            run.code == Some(code) && run.err.contains(says),
            "{}",
            run.err
        );
    }
}
