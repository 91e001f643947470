//! What the user learns, in the summary, the JSON, the report and the timeline.

use std::fs;

use serde_json::Value;
use tempfile::NamedTempFile;

use super::{Exec, Run, marked_line, quoted, sample};

fn with_report(package: &str, flags: &str) -> (Run, String) {
    let page = NamedTempFile::with_suffix(".html").unwrap();
    let flags = format!("--seed=1 -p {package} --report {} {flags}", quoted(&page));
    let run = Exec::new(&flags).run().exits(0);
    (run, fs::read_to_string(page).unwrap())
}

#[test]
fn the_example_s_false_sharing_is_found_and_cured() {
    let (before, page) = with_report("counters", "");
    let name = "static counters::COUNTERS";
    assert_eq!(before["false_sharing"][0]["line"], name);
    for text in [&before.err, &before["breakdown"].to_string(), &page] {
        assert!(text.contains(name) && text.contains("src/main.rs:25"));
    }
    let (after, _) = with_report("counters", "-- padded");
    assert!(!after["false_sharing"].to_string().contains("COUNTERS"));
    let ratio = |field| before.figure(field) / after.figure(field);
    assert!(ratio("simulated_ns") > 3.0 && ratio("transfers") > 100.0);
}

#[test]
fn a_library_s_lines_are_named_by_the_user_s_code() {
    let first = sample("-- dashmap").exits(0)["breakdown"][0].to_string();
    assert!(first.contains("heap, allocated at programs/src/libraries.rs:"));
}

#[test]
fn a_program_that_does_nothing_neither_sleeps_nor_shares() {
    let (run, page) = with_report("sample-programs", "-- nothing <script>");
    let counts = ["sleeps", "transfers", "threads"].map(|name| run.result(name));
    assert_eq!(counts, [0, 0, 1]);
    assert_eq!(run.result("ending"), "exit");
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script>"));
}

#[test]
fn a_sweep_has_a_row_for_each_count_and_says_where_scaling_stops() {
    let timeline = NamedTempFile::with_suffix(".json").unwrap();
    let (line, path) = (marked_line("causes.rs", "long-hold"), quoted(&timeline));
    let flags = format!("--cpus 16,1,8,2 --progress {line} --timeline {path} -- long-hold");
    let (run, page) = with_report("sample-programs", &flags);
    let rows = run["results"].as_array().unwrap().iter();
    assert_eq!(Vec::from_iter(rows.map(|it| &it["cpus"])), [1, 2, 8, 16]);
    assert_eq!(run["scaling_stops_at"], 8);
    assert!(run.findings()[0].get("gain").is_none());

    let parts = [
        "scales only in part",
        "<mark>",
        "Simulated speed-up",
        "What each thread did",
    ];
    assert!(parts.map(|part| page.find(part).unwrap()).is_sorted());
    assert!(page.contains("(Mutex&lt;u64&gt;, bool)"));
    let trace: Value = serde_json::from_slice(&fs::read(timeline).unwrap()).unwrap();
    let events = trace["traceEvents"].as_array().unwrap();
    assert!(events.iter().all(|event| event["pid"] == 1));
    assert_eq!(events.iter().filter(|event| event["ph"] == "M").count(), 17);
    assert!(events.iter().any(|it| it["name"] == "waiting for locks"));
}
