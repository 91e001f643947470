//! A sweep, its report and its timeline.

use std::fs;

use serde_json::Value;

use super::{finish, json_of};

#[test]
fn a_sweep_has_a_row_for_each_count_and_says_where_scaling_stops() {
    let folder = tempfile::tempdir().unwrap();
    let [page, trace] = ["a.html", "a.json"].map(|name| folder.path().join(name));
    let (run, json) = json_of(
        &["-p", "sample-programs", "--cpus", "16,1,8,2"],
        |command| {
            command
                .args(["--progress", &super::line_in("causes.rs", "; // long-hold")])
                .arg("--report")
                .arg(&page)
                .arg("--timeline")
                .arg(&trace);
            finish(command.args(["--", "long-hold"]), "")
        },
    );
    let cpus: Vec<_> = json["results"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| &row["cpus"])
        .collect();
    assert_eq!(cpus, [1, 2, 8, 16]);
    assert_eq!(json["scaling_stops_at"], 8, "{}", run.err);
    assert!(json["findings"][0].get("gain").is_none());

    let page = fs::read_to_string(page).unwrap();
    let parts = [
        "scales only in part",
        "<mark>",
        "Simulated speed-up",
        "What each thread did",
    ];
    assert!(parts.map(|part| page.find(part).unwrap()).is_sorted());
    assert!(page.contains("(Mutex&lt;u64&gt;, bool)"));
    let trace: Value = serde_json::from_slice(&fs::read(trace).unwrap()).unwrap();
    let events = trace["traceEvents"].as_array().unwrap();
    assert!(events.iter().all(|event| event["pid"] == 1));
    assert_eq!(events.iter().filter(|event| event["ph"] == "M").count(), 17);
    assert!(
        events
            .iter()
            .any(|event| event["name"] == "waiting for locks")
    );
}
