//! Speed-ups, and what is said of them.

use std::fs::File;
use std::io::Read;
use std::os::fd::FromRawFd;
use std::ptr::{null, null_mut};

use super::{Exec, Run, marked_line, sample};

fn sweep(flags: &str) -> Run {
    sample(&format!("--cpus=1,8 {flags}"))
}

#[test]
fn waking_waiters_is_no_useful_work() {
    assert!(sweep("-- all-under-lock").figure("useful_cpus") < 1.0);
}

#[test]
fn retries_are_named_and_are_no_useful_work() {
    let run = sweep("-- costly-retries").says("does not scale");
    assert_eq!(run["scaling_stops_at"], 1);
    assert_eq!(run.findings()[0]["kind"], "retries");
    assert!(run.figure("useful_cpus") < 1.2);
}

#[test]
fn a_job_that_is_not_fixed_is_judged_only_by_a_progress_point() {
    for program in ["until-the-clock", "until-told", "share-for-each"] {
        let run = sweep(&format!("-- {program}"));
        assert!(run.figure("speed_up") < 1.1 && run["scaling_stops_at"].is_null());
        run.says("cannot tell").says("--progress");

        let line = marked_line("jobs.rs", program);
        let run = sweep(&format!("--progress {line} -- {program}"));
        assert!((7.0..8.3).contains(&run.figure("speed_up")));
        assert!(program != "share-for-each" || run.figure("units") == 800.0);
        run.says("scales well").never_says("--progress");
    }
    let run = sweep("-- timing-each-step");
    run.says("scales well").never_says("--progress");
}

#[test]
fn a_wait_that_times_out_is_no_contention_and_sets_the_time() {
    let run = sweep("-- until-a-timeout").says("runs for a set time");
    assert_ne!(run["findings"][0]["kind"], "atomic");
}

#[test]
fn a_progress_point_that_never_runs_is_an_error() {
    let run = sample("--progress=jobs.rs:1 -- nothing");
    run.exits(2).says("no code of jobs.rs:1");
}

#[test]
fn time_in_c_leaves_the_verdict_open() {
    assert!(sweep("-- mostly-in-c").says("cannot tell")["scaling_stops_at"].is_null());
}

#[test]
fn the_answer_fits_a_terminal() {
    let size = libc::winsize {
        ws_row: 24,
        ws_col: 120,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    let (mut ours, mut theirs) = (0, 0);
    // SAFETY: each pointer is valid or null, and the descriptors are new.
    let [mut ours, theirs] = unsafe {
        let result = libc::openpty(&mut ours, &mut theirs, null_mut(), null(), &size);
        assert_eq!(result, 0);
        [ours, theirs].map(|it| File::from_raw_fd(it))
    };
    let mut exec = Exec::sample("--cpus=8 -- many-causes");
    exec.command.stderr(theirs);
    let mut shown = Vec::new();
    let run = exec.run_with(|_| {
        while !String::from_utf8_lossy(&shown).contains("It ran") {
            let mut chunk = [0; 4096];
            let count = ours.read(&mut chunk).unwrap();
            shown.extend(&chunk[..count]);
        }
    });
    run.exits(0);
    let shown = String::from_utf8(shown).unwrap();
    let answer = &shown[shown.find("The program").unwrap()..];
    assert!(answer.lines().count() < 24, "{answer}");
    assert!(answer.contains("\n4. ") && !answer.contains("Transfers, by line"));
}
