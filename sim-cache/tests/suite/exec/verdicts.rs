//! Speed-ups, and what is said of them.

use serde_json::Value;

use super::{Run, finish, json_of, line_in};

fn sweep(flags: &[&str], program: &str) -> (Run, Value) {
    json_of(&["-p", "sample-programs", "--cpus=1,8"], |command| {
        finish(command.args(flags).args(["--", program]), "")
    })
}

fn figure(json: &Value, name: &str) -> f64 {
    json["results"][1][name].as_f64().unwrap()
}

#[test]
fn waking_waiters_is_no_useful_work() {
    let (run, json) = sweep(&[], "all-under-lock");
    assert!(figure(&json, "useful_cpus") < 1.0, "{}", run.err);
}

#[test]
fn retries_are_named_and_are_no_useful_work() {
    let (run, json) = sweep(&[], "costly-retries");
    assert_eq!(json["scaling_stops_at"], 1, "{}", run.err);
    assert_eq!(json["findings"][0]["kind"], "retries", "{}", run.err);
    assert!(
        figure(&json, "useful_cpus") < 1.2 && run.err.contains("does not scale"),
        "{}",
        run.err
    );
}

#[test]
fn a_job_that_is_not_fixed_is_judged_only_by_a_progress_point() {
    for program in ["until-the-clock", "until-told", "share-for-each"] {
        let (run, json) = sweep(&[], program);
        assert!(figure(&json, "speed_up") < 1.1, "{}", run.err);
        assert!(
            run.err.contains("cannot tell") && run.err.contains("--progress"),
            "{}",
            run.err
        );
        assert!(json["scaling_stops_at"].is_null());

        let (run, json) = sweep(
            &["--progress", &line_in("jobs.rs", &format!("// {program}"))],
            program,
        );
        assert!(
            (7.0..8.3).contains(&figure(&json, "speed_up")),
            "{}",
            run.err
        );
        assert!(
            run.err.contains("scales well") && !run.err.contains("--progress"),
            "{}",
            run.err
        );
        assert!(
            program != "share-for-each" || figure(&json, "units") == 800.0,
            "{}",
            run.err
        );
    }
    let (run, _) = sweep(&[], "timing-each-step");
    assert!(
        run.err.contains("scales well") && !run.err.contains("--progress"),
        "{}",
        run.err
    );
}

#[test]
fn a_wait_that_times_out_is_no_contention_and_sets_the_time() {
    let (run, json) = sweep(&[], "until-a-timeout");
    assert!(
        run.err.contains("runs for a set time") && json["findings"][0]["kind"] != "atomic",
        "{}",
        run.err
    );
}

#[test]
fn a_progress_point_that_never_runs_is_an_error() {
    let run = super::sample(&["--progress=jobs.rs:1"], &["nothing"]);
    assert!(
        run.code == Some(2) && run.err.contains("no code of jobs.rs:1"),
        "{}",
        run.err
    );
}

#[test]
fn time_in_c_leaves_the_verdict_open() {
    let (run, json) = sweep(&[], "mostly-in-c");
    assert!(
        run.err.contains("cannot tell") && json["scaling_stops_at"].is_null(),
        "{}",
        run.err
    );
}

#[test]
fn the_answer_fits_a_terminal() {
    use std::io::Read;
    use std::os::fd::FromRawFd;
    super::sample(&[], &["nothing"]);
    let size = libc::winsize {
        ws_row: 24,
        ws_col: 120,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    let (mut ours, mut theirs) = (0, 0);
    // SAFETY: each pointer is valid or null, and the descriptors are new.
    let [mut ours, theirs] = unsafe {
        assert_eq!(
            libc::openpty(
                &mut ours,
                &mut theirs,
                std::ptr::null_mut(),
                std::ptr::null(),
                &size
            ),
            0
        );
        [ours, theirs].map(|it| std::fs::File::from_raw_fd(it))
    };
    let mut command = super::command(&["-p", "sample-programs", "--cpus=8", "--", "many-causes"]);
    let mut child = command
        .stdin(std::process::Stdio::null())
        .stderr(theirs)
        .spawn()
        .unwrap();
    let mut shown = Vec::new();
    while !String::from_utf8_lossy(&shown).contains("It ran") {
        let mut chunk = [0; 4096];
        let count = ours.read(&mut chunk).unwrap();
        shown.extend(&chunk[..count]);
    }
    assert!(child.wait().unwrap().success());
    let shown = String::from_utf8(shown).unwrap();
    let answer = &shown[shown.find("The program").unwrap()..];
    assert!(
        answer.lines().count() < 24 && answer.contains("\n4. "),
        "{answer}"
    );
    assert!(!answer.contains("Transfers, by line"));
}
