//! The verdict and the findings, on programs with planted causes.

use serde_json::Value;

use super::{Run, finish, json_of};

fn study(arguments: &[&str]) -> (Run, Value) {
    json_of(
        &["-p", "sample-programs", "--cpus=8", "--what-if"],
        |command| finish(command.arg("--").args(arguments), ""),
    )
}

fn line_with(text: &str) -> String {
    super::line_in("causes.rs", text)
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
    clones_before_barrier: "atomic",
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
    let (run, json) = study(&["timed-lock"]);
    assert!(
        json["findings"][0]["gain"].is_null() && run.err.contains("--progress"),
        "{}",
        run.err
    );
    let flags = [
        "-p",
        "sample-programs",
        "--cpus=8",
        "--what-if",
        "--progress",
        &line_with("work(if fixed { 0 } else { 10_000 })"),
    ];
    let (before, json) = json_of(&flags, |command| {
        finish(command.args(["--", "timed-lock"]), "")
    });
    let after = study(&["timed-lock", "fixed"]).0;
    let [before, after] = [before, after].map(|run| run.out.trim().parse::<f64>().unwrap());
    let error = json["findings"][0]["gain"].as_f64().unwrap() / (after / before) - 1.0;
    assert!(
        after > 2.0 * before && error.abs() < 0.25,
        "{before} {after} {error}"
    );
}
