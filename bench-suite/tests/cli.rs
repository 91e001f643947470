//! The command, as a user runs it.

use std::process::{Command, Output};

fn bench_suite(arguments: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_bench-suite"))
        .args(arguments.split(' '))
        .output()
        .unwrap()
}

#[test]
fn json_has_a_row_for_each_lock_and_thread_count() {
    let output = bench_suite(
        "--lock mcs::Mutex,std --threads 1,3 --acquisitions 3000 --rounds 2 --format json",
    );
    let json: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(json["version"], 1);
    let rows = json["results"].as_array().unwrap();
    let cells: Vec<_> = rows
        .iter()
        .map(|row| format!("{} {}", row["lock"].as_str().unwrap(), row["threads"]))
        .collect();
    assert_eq!(cells, ["mcs-park 1", "std 1", "mcs-park 3", "std 3"]);
    assert_eq!(rows[1]["ratio"], 1.0);
    assert_eq!(rows[2]["samples_per_second"].as_array().unwrap().len(), 2);
    assert!(rows[2]["wait_p99_ns"].is_u64());
}

#[test]
fn every_lock_keeps_its_counter() {
    let output = bench_suite(
        "--lock all --threads 2 --acquisitions 100 --rounds 1 --sample-ms 1 --format csv",
    );
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let locks = bench_programs::locks::names().count();
    assert_eq!(
        String::from_utf8(output.stdout).unwrap().lines().count(),
        1 + locks
    );
}

#[test]
fn nonsense_is_named_with_what_is_allowed() {
    for (arguments, named, allowed) in [
        ("--lock msc", "'msc'", "mcs::Mutex"),
        ("--threads 0", "--threads", "from 1 to"),
        ("run --inside-ns -5", "--inside-ns", "from 0 to"),
        ("--rounds 0", "--rounds", "1..=1000"),
        (
            "--locks 60000 --shared-lines 4000",
            "shared-lines",
            "from 0 to",
        ),
        ("figure nowhere", "'nowhere'", "many-cores"),
        ("everyday --case nowhere", "'nowhere'", "barrier/busy"),
        ("everyday --lock msc", "'msc'", "mcs::Mutex"),
    ] {
        let output = bench_suite(arguments);
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(2), "{arguments}");
        assert!(
            message.contains(named) && message.contains(allowed),
            "{message}"
        );
        assert!(output.stdout.is_empty());
    }
}

#[test]
fn an_everyday_program_is_reported_beside_std() {
    let output = bench_suite(
        "everyday --case ping-pong/one --lock mcs-park --rounds 1 --sample-ms 5 --format json",
    );
    assert!(output.status.success(), "{output:?}");
    let document: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let [std, own] = &document["results"].as_array().unwrap()[..] else {
        panic!("{document}");
    };
    assert_eq!(
        (&std["lock"], &own["lock"]),
        (&"std".into(), &"mcs::Mutex".into())
    );
    let [std_rate, rate, ratio] = [
        &std["per_second"],
        &own["per_second"],
        &own["throughput_ratio"],
    ]
    .map(|it| it.as_f64().unwrap());
    assert!((rate / std_rate / ratio - 1.0).abs() < 1e-9, "{document}");
}
