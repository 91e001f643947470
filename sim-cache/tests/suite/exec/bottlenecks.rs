//! The findings for what the machine or a scheduler holds up.

use super::{Run, marked_line, quoted, sample};

/// Its caches are small, so that programs overflow them quickly.
const SMALL: &str = "version = 1\nname = 'small'\ncache = { size_kib = 32, shared_kib = 256 }
    latency_ns = { same_core = 10, same_cluster = 40, cross_socket = 130 }\n";
const EIGHT_CORES: &str = "topology = { clusters = [8] }\n";

/// Returns the run without the fix.
#[track_caller]
fn check(program: &str, kind: &str, tables: &str) -> Run {
    let machine = tempfile::NamedTempFile::with_suffix(".toml").unwrap();
    std::fs::write(&machine, format!("{SMALL}{tables}")).unwrap();
    let flags = format!("--what-if --machine {} -- {program}", quoted(&machine));
    let (before, after) = (sample(&flags), sample(&format!("{flags} fixed")));
    assert!(before.gain_of(kind, "bottlenecks.rs", program) > 1.2);
    let time = |run: &Run| {
        let finding = run.findings().iter().find(|it| it["kind"] == kind);
        finding.map_or(0.0, |it| it["time_ns"].as_f64().unwrap())
    };
    assert!(time(&after) < time(&before) / 2.0);
    before
}

#[test]
fn bandwidth() {
    let tables = format!("{EIGHT_CORES}bandwidth_gb_s.node = 40");
    check("many-passes", "bandwidth", &tables);
}

#[test]
fn shared_cache() {
    check("own-tables", "shared-cache", EIGHT_CORES);
}

#[test]
fn remote_memory() {
    let tables = "topology = { sockets = 2, clusters = [1] }";
    check("main-fills", "remote-memory", tables);
}

#[test]
fn siblings() {
    let tables = "topology = { clusters = [2], threads_per_core = 2 }";
    check("busy-units", "siblings", tables);
}

#[test]
fn efficiency_cores() {
    let tables = format!("{EIGHT_CORES}efficiency_cores = {{ first_cpu = 6, cpus = 2 }}");
    check("equal-shares", "efficiency-cores", &tables);
}

#[test]
fn mapping() {
    check("fresh-buffers", "mapping", EIGHT_CORES);
    check("growing-heaps", "mapping", EIGHT_CORES);
}

#[test]
fn file_with_the_function_around_a_closure() {
    let run = check("small-writes", "file", EIGHT_CORES);
    assert_eq!(run.findings()[0]["functions"][0], "small_writes");
    let line = marked_line("bottlenecks.rs", "small-writes");
    run.says(&format!("{line} (small_writes)"));
}

#[test]
fn small_tasks() {
    check("tiny-tasks", "small-tasks", EIGHT_CORES);
}
