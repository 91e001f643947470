//! The findings for what the machine or a scheduler holds up.

use serde_json::Value;

use super::{Run, finish, json_of, line_in};

/// Its caches are small, so that programs overflow them quickly.
const SMALL: &str = "version = 1\nname = 'small'\ncache = { size_kib = 32, shared_kib = 256 }
    latency_ns = { same_core = 10, same_cluster = 40, cross_socket = 130 }\n";
const EIGHT_CORES: &str = "topology = { clusters = [8] }\n";

fn study(tables: &str, arguments: &[&str]) -> (Run, Value) {
    let machine = tempfile::NamedTempFile::with_suffix(".toml").unwrap();
    std::fs::write(&machine, format!("{SMALL}{tables}")).unwrap();
    json_of(&["-p", "sample-programs", "--what-if"], |command| {
        let command = command.arg("--machine").arg(machine.path());
        finish(command.arg("--").args(arguments), "")
    })
}

#[track_caller]
fn check(program: &str, kind: &str, tables: &str) {
    let ((run, before), (fixed, after)) = (
        study(tables, &[program]),
        study(tables, &[program, "fixed"]),
    );
    let (first, text) = (&before["findings"][0], format!("{}{}", run.err, fixed.err));
    assert_eq!(first["kind"], kind, "{text}");
    let line = line_in("bottlenecks.rs", &format!("; // {program}"));
    assert!(
        first["sources"].as_array().unwrap().contains(&line.into()),
        "{text}"
    );
    assert!(first["gain"].as_f64().unwrap() > 1.2, "{text}");
    let share = |json: &Value| {
        let mut findings = json["findings"].as_array().unwrap().iter();
        findings
            .find(|it| it["kind"] == kind)
            .map_or(0.0, |it| it["time_ns"].as_f64().unwrap())
    };
    assert!(share(&after) < share(&before) / 2.0, "{text}");
}

#[test]
fn bandwidth() {
    check(
        "many-passes",
        "bandwidth",
        &format!("{EIGHT_CORES}bandwidth_gb_s.node = 40"),
    );
}

#[test]
fn shared_cache() {
    check("own-tables", "shared-cache", EIGHT_CORES);
}

#[test]
fn remote_memory() {
    check(
        "main-fills",
        "remote-memory",
        "topology = { sockets = 2, clusters = [1] }",
    );
}

#[test]
fn siblings() {
    check(
        "busy-units",
        "siblings",
        "topology = { clusters = [2], threads_per_core = 2 }",
    );
}

#[test]
fn efficiency_cores() {
    let slow = "efficiency_cores = { first_cpu = 6, cpus = 2 }";
    check(
        "equal-shares",
        "efficiency-cores",
        &format!("{EIGHT_CORES}{slow}"),
    );
}

#[test]
fn mapping() {
    check("fresh-buffers", "mapping", EIGHT_CORES);
    check("growing-heaps", "mapping", EIGHT_CORES);
}

#[test]
fn file() {
    check("small-writes", "file", EIGHT_CORES);
}

#[test]
fn small_tasks() {
    check("tiny-tasks", "small-tasks", EIGHT_CORES);
}

#[test]
fn a_finding_names_the_function_around_a_closure() {
    let (run, json) = study(EIGHT_CORES, &["small-writes"]);
    assert_eq!(json["findings"][0]["functions"][0], "small_writes");
    let line = line_in("bottlenecks.rs", "; // small-writes");
    assert!(
        run.err.contains(&format!("{line} (small_writes)")),
        "{}",
        run.err
    );
}
