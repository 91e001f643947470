//! The verdict and the findings, on programs with planted causes.

use serde_json::Value;

use super::{Run, finish, json_of};

const SOURCE: &str = include_str!("../../../../verify/programs/src/causes.rs");

fn study(arguments: &[&str]) -> (Run, Value) {
    json_of(
        &["-p", "sample-programs", "--cpus=8", "--what-if"],
        |command| finish(command.arg("--").args(arguments), ""),
    )
}

fn line_with(text: &str) -> String {
    let number = 1 + SOURCE.lines().position(|line| line.contains(text)).unwrap();
    format!("programs/src/causes.rs:{number}")
}

fn time(json: &Value) -> f64 {
    json["results"][0]["simulated_ns"].as_f64().unwrap()
}

fn check(program: &str, kind: &str) {
    let ((run, before), (_, after)) = (study(&[program]), study(&[program, "fixed"]));
    let (first, line) = (
        &before["findings"][0],
        line_with(&format!("; // {program}")),
    );
    assert_eq!(first["kind"], kind, "{}", run.err);
    assert!(
        first["sources"].as_array().unwrap().contains(&line.into()),
        "{}",
        run.err
    );
    let error = first["gain"].as_f64().unwrap() / (time(&before) / time(&after)) - 1.0;
    assert!(error.abs() < 0.25, "{error}: {}", run.err);
    assert!(
        !before["findings"].to_string().contains("DECOY"),
        "{}",
        run.err
    );
    for finding in after["findings"].as_array().unwrap() {
        assert!(finding["gain"].as_f64().unwrap() <= 1.25, "{finding}");
    }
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
    long_hold: "lock-held",
    sleep_under_lock: "lock-held",
    read_lock: "lock-taken",
    slow_writer: "lock-held",
    own_spin_lock: "lock-held",
    ticket_lock: "lock-held",
    arc_clones: "atomic",
    adjacent_sums: "false-sharing",
    serial_start: "serial",
    beside_noise: "serial",
    slow_producer: "stage",
    rotating_share: "imbalance",
    coarse_tasks: "imbalance",
}

#[test]
fn a_program_that_scales_is_told_so() {
    let (run, json) = study(&["long-hold", "fixed"]);
    assert_eq!(json["findings"], serde_json::json!([]));
    assert!(
        run.err.contains("\nThe program scales well."),
        "{}",
        run.err
    );
}

#[test]
fn a_late_start_is_no_larger_share() {
    let (run, json) = study(&["staggered-start"]);
    assert_eq!(json["findings"], serde_json::json!([]), "{}", run.err);
}

fn sweep(arguments: &[&str]) -> (Run, Value) {
    json_of(&["-p", "sample-programs", "--cpus=1,16"], |command| {
        finish(command.arg("--").args(arguments), "")
    })
}

#[test]
fn waking_waiters_is_no_useful_work() {
    let (run, json) = sweep(&["all-under-lock"]);
    let useful = json["results"][1]["useful_cpus"].as_f64().unwrap();
    assert!(useful < 1.0, "{}", run.err);
}

#[test]
fn retries_are_no_growth_of_the_job() {
    let (run, json) = sweep(&["costly-retries"]);
    assert_eq!(json["scaling_stops_at"], 1, "{}", run.err);
    assert!(!run.err.contains("rate of work"), "{}", run.err);
    let (run, _) = sweep(&["costly-retries", "growing"]);
    assert!(run.err.contains("rate of work"), "{}", run.err);
}

#[test]
fn locks_and_threads_have_names() {
    let subject = |program| {
        study(&[program]).1["findings"][0]["subject"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    assert!(
        subject("long-hold").ends_with(&format!("made at {}", line_with("let (total, fixed)")))
    );
    assert_eq!(subject("slow-producer"), "thread 'parser'");
}

#[test]
fn a_run_of_a_set_length_gains_by_its_rate_of_work() {
    let ((before, json), (after, _)) = (study(&["timed-lock"]), study(&["timed-lock", "fixed"]));
    let [before, after] = [before, after].map(|run| run.out.trim().parse::<f64>().unwrap());
    let error = json["findings"][0]["gain"].as_f64().unwrap() / (after / before) - 1.0;
    assert!(
        after > 2.0 * before && error.abs() < 0.25,
        "{before} {after} {error}"
    );
}
