//! The verdict and the findings, on programs with planted causes.

use super::{Run, line_in, sample};

fn study(flags: &str) -> Run {
    sample(&format!("--cpus=8 --what-if {flags}"))
}

/// Returns the runs before and after the fix.
#[track_caller]
fn check(program: &str, kind: &str) -> [Run; 2] {
    let [before, after] = ["", "fixed"].map(|fix| study(&format!("-- {program} {fix}")));
    let gain = before.figure("simulated_ns") / after.figure("simulated_ns");
    let error = before.gain_of(kind, "causes.rs", program) / gain - 1.0;
    assert!(error.abs() < 0.25, "{error}");
    assert!(!before["findings"].to_string().contains("DECOY"));
    for finding in after.findings() {
        assert!(finding["gain"].as_f64().unwrap() <= 1.25);
    }
    [before, after]
}

macro_rules! planted {
    ($($name:ident: $kind:literal,)*) => {
        $(#[test]
        fn $name() {
            check(&stringify!($name).replace('_', "-"), $kind);
        })*
    };
}

planted! {
    sleep_under_lock: "lock-held",
    read_lock: "lock-taken",
    slow_writer: "lock-held",
    own_spin_lock: "lock-held",
    ticket_lock: "lock-held",
    arc_clones: "atomic",
    clones_before_barrier: "atomic",
    adjacent_sums: "false-sharing",
    serial_start: "serial",
    beside_noise: "serial",
    rotating_share: "imbalance",
    coarse_tasks: "imbalance",
}

#[test]
fn a_long_hold_names_its_lock_and_scales_once_fixed() {
    let [before, after] = check("long-hold", "lock-held");
    let made = format!("made at {}", line_in("causes.rs", "let (total, fixed)"));
    let subject = before.findings()[0]["subject"].as_str().unwrap();
    assert!(subject.ends_with(&made));
    assert!(after.findings().is_empty());
    after.says("\nThe program scales well.");
}

#[test]
fn a_slow_producer_is_named() {
    let [before, _] = check("slow-producer", "stage");
    assert_eq!(before.findings()[0]["subject"], "thread 'parser'");
}

#[test]
fn a_late_start_is_no_larger_share() {
    assert!(study("-- staggered-start").findings().is_empty());
}

#[test]
fn a_run_of_a_set_length_gains_by_its_rate_of_work() {
    let run = study("-- timed-lock").says("--progress");
    assert!(run["findings"][0]["gain"].is_null());
    let line = line_in("causes.rs", "work(if fixed { 0 } else { 10_000 })");
    let before = study(&format!("--progress {line} -- timed-lock"));
    let after = sample("--cpus=8 -- timed-lock fixed");
    let turns = |run: &Run| run.out.trim().parse::<f64>().unwrap();
    let gain = turns(&after) / turns(&before);
    let error = before.findings()[0]["gain"].as_f64().unwrap() / gain - 1.0;
    assert!(gain > 2.0 && error.abs() < 0.25, "{gain} {error}");
}
