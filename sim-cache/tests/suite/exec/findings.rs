//! What the user learns.

use serde_json::Value;

use super::{Run, command, finish, sample};

/// The run, its JSON and its report.
fn results(package: &str, arguments: &[&str]) -> (Run, Value, String) {
    let folder = tempfile::tempdir().unwrap();
    let [json, html] = ["a.json", "a.html"].map(|name| folder.path().join(name));
    let mut command = command(&["-p", package]);
    let run = finish(
        command
            .arg("--json")
            .arg(&json)
            .arg("--report")
            .arg(&html)
            .arg("--")
            .args(arguments),
        "",
    );
    assert_eq!(run.code, Some(0), "{}", run.err);
    let [json, html] = [json, html].map(|path| std::fs::read_to_string(path).unwrap());
    (run, serde_json::from_str(&json).unwrap(), html)
}

#[test]
fn the_example_s_false_sharing_is_found_and_cured() {
    let (run, before, html) = results("counters", &[]);
    assert_eq!(
        before["false_sharing"][0]["line"],
        "static counters::COUNTERS"
    );
    for text in [run.err, before["breakdown"].to_string(), html] {
        assert!(
            text.contains("static counters::COUNTERS") && text.contains("src/main.rs:25"),
            "{text}"
        );
    }
    let (_, after, _) = results("counters", &["padded"]);
    assert!(!after["false_sharing"].to_string().contains("COUNTERS"));
    let ratio = |field| {
        before["results"][0][field].as_f64().unwrap() / after["results"][0][field].as_f64().unwrap()
    };
    assert!(ratio("simulated_ns") > 3.0 && ratio("transfers") > 100.0);
}

#[test]
fn a_library_s_lines_are_named_by_the_user_s_code() {
    let (_, json, _) = results("sample-programs", &["dashmap"]);
    let first = json["breakdown"][0].to_string();
    assert!(
        first.contains("heap, allocated at programs/src/libraries.rs:"),
        "{first}"
    );
}

#[test]
fn a_program_that_does_nothing_neither_sleeps_nor_shares() {
    let (_, json, html) = results("sample-programs", &["nothing", "<script>"]);
    let result = &json["results"][0];
    assert_eq!(
        [&result["sleeps"], &result["transfers"], &result["threads"]],
        [0, 0, 1]
    );
    assert!(html.contains("&lt;script&gt;") && !html.contains("<script>"));
}

#[test]
fn programs_that_would_never_end_are_diagnosed() {
    for (program, cause) in [
        ("deadlock", "deadlock: every thread waits for another"),
        ("spin", "endless spin"),
        ("crowded-spin", "endless spin"),
        ("counting-spin", "endless spin"),
        (
            "own-pipe",
            "blocked on a pipe or socket that only this program can use",
        ),
    ] {
        let run = sample(&[], &[program]);
        assert_eq!(run.code, Some(1));
        assert!(
            run.err.contains(cause) && run.err.contains("programs/src/stuck.rs:"),
            "{}",
            run.err
        );
    }
}
