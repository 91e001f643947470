//! Sweeps, baselines, a package's tests, and the report.

use std::fs;

use serde_json::{Value, json};

use super::{command, finish, json_of, sample};

#[test]
fn a_sweep_has_a_row_for_each_count_and_says_where_scaling_stops() {
    let folder = tempfile::tempdir().unwrap();
    let [page, trace] = ["a.html", "a.json"].map(|name| folder.path().join(name));
    let (run, json) = json_of(
        &["-p", "sample-programs", "--cpus", "16,1,8,2"],
        |command| {
            command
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
        "does not scale",
        "<mark>",
        "Simulated speed-up",
        "What each thread did",
    ];
    assert!(parts.map(|part| page.find(part).unwrap()).is_sorted());
    assert!(page.contains("(Mutex&lt;u64&gt;, bool)"));
    let trace: Value = serde_json::from_slice(&fs::read(trace).unwrap()).unwrap();
    let events = trace["traceEvents"].as_array().unwrap();
    assert_eq!(events.iter().filter(|event| event["ph"] == "M").count(), 17);
    assert!(
        events
            .iter()
            .any(|event| event["name"] == "waiting for locks")
    );
}

#[test]
fn a_slower_row_fails_against_its_baseline() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().to_str().unwrap();
    sample(&["--cpus=1,4", "--json", path], &["long-hold", "fixed"]);
    let against = |flags: &[&str], arguments: &[&str]| {
        sample(&[&["--baseline", path], flags].concat(), arguments)
    };

    let slower = against(&[], &["long-hold"]);
    assert_eq!(slower.code, Some(3));
    for text in [
        "more than 5% slower on 4 CPUs",
        "New: A lock is held too long",
    ] {
        assert!(slower.err.contains(text), "{}", slower.err);
    }
    assert_eq!(against(&["--tolerance=500%"], &["long-hold"]).code, Some(0));
    assert_eq!(against(&["--cpus=3"], &["long-hold"]).code, Some(2));
    let elsewhere = against(&["--machine=graviton2"], &["long-hold", "fixed"]);
    assert!(
        elsewhere.err.contains("the machines differ"),
        "{}",
        elsewhere.err
    );

    // As Windows' shell saves it.
    let text = format!(
        "\u{feff}{}",
        fs::read_to_string(path).unwrap().replace('\n', "\r\n")
    );
    fs::write(
        path,
        Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)),
    )
    .unwrap();
    assert_eq!(
        against(&["--tolerance=0"], &["long-hold", "fixed"]).code,
        Some(0)
    );
}

#[test]
fn a_released_file_is_a_baseline_and_other_files_are_refused() {
    let row = json!({ "simulated_ns": 1.0, "transfers": 0, "sleeps": 0 });
    let old = json!({ "version": 1, "configuration": { "machine": "generic", "cpus": 2 }, "results": [row] });
    for (text, code, says) in [
        (old.to_string(), 3, "slower on 2 CPUs"),
        (old.to_string().replacen('1', "2", 1), 2, "version 2"),
        ("{\"version\": 1}".to_owned(), 2, "did not write it"),
        ("time,cpus".to_owned(), 2, "not JSON"),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, text).unwrap();
        let run = sample(&["--baseline", file.path().to_str().unwrap()], &["nothing"]);
        assert!(
            run.code == Some(code) && run.err.contains(says),
            "{}",
            run.err
        );
    }
}

#[test]
fn a_package_s_tests_and_benchmarks_run_with_cargo_s_flags() {
    let folder = tempfile::tempdir().unwrap();
    let manifest = "[package]\nname = 'user'\nedition = '2024'\n[features]\ndefault = ['usual']\nusual = []\n\
        [lib]\npath = 'lib.rs'\n[[bench]]\nname = 'echo'\npath = 'echo.rs'\nharness = false\n[workspace]";
    let library = "#[test] fn wanted() { assert!(!cfg!(feature = \"usual\")) }\n#[test] fn other() { panic!() }";
    let echo = "fn main() { let input = std::io::read_to_string(std::io::stdin()).unwrap();\n\
        println!(\"{input} {:?} {}\", Vec::from_iter(std::env::args().skip(1)), cfg!(debug_assertions)) }";
    for (name, text) in [
        ("Cargo.toml", manifest),
        ("lib.rs", library),
        ("echo.rs", echo),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let exec = |flags: &str| {
        let mut command = command(&flags.split(' ').collect::<Vec<_>>());
        finish(
            command.current_dir(&folder).env_remove("CARGO_TARGET_DIR"),
            "input",
        )
    };
    let tests = exec("--lib wanted --no-default-features --offline");
    assert!(
        tests.out.contains("1 passed; 0 failed"),
        "{}{}",
        tests.out,
        tests.err
    );
    assert_eq!(exec("--lib --no-default-features --locked").code, Some(101));
    let benches = exec("--bench echo some --profile dev --cpus 1,2");
    assert_eq!(
        benches.out,
        "input [\"some\", \"--bench\"] true\n".repeat(2),
        "{}",
        benches.err
    );
    assert!(exec("--test none").err.contains("there is no test"));
}
