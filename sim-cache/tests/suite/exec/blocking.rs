//! A call that blocks is simulated, or ends the run with its name.

use super::{printed, sample, sample_json};

#[test]
fn calls_that_wait_for_another_thread_end() {
    for (program, expected) in [
        ("event-descriptor", "(0, 7)"),
        ("flushed-by-c", "3"),
        ("awaited-signal", "(0, 10)"),
        ("named-pipe", "\"abc\"\n()"),
        ("whole-messages", "3145728\n3145728"),
        ("copied-timer", "8"),
        ("alarms", "7 602"),
        ("long-ticking", "done"),
    ] {
        assert_eq!(printed(&["--cpus=2"], &[program]), expected);
    }
}

#[test]
fn a_call_that_is_not_simulated_is_named() {
    for flag in ["--cpus=2", "--schedules=2"] {
        let run = sample(&[flag], &["read-by-c"]);
        assert!(
            run.code == Some(1) && run.err.contains("the system call read"),
            "{}",
            run.err
        );
    }
}

#[test]
fn a_deadlock_beside_a_ticking_thread_is_reported() {
    for (program, says) in [
        ("cycle-beside-ticks", "The cycle"),
        ("lost-beside-ticks", "waiting in `mpsc::recv`"),
    ] {
        let (run, json) = sample_json(program, |it| it);
        assert!(
            json["results"][0]["ending"] == "deadlock" && run.err.contains(says),
            "{}",
            run.err
        );
    }
}

#[test]
fn a_sudden_exit_has_results() {
    assert_eq!(
        sample_json("sudden-exit", |it| it).1["results"][0]["ending"],
        "exit"
    );
}
