//! Outputs that could lead to a wrong conclusion.

use serde_json::Value;

use crate::stdout;

fn results(arguments: &str) -> Vec<Value> {
    let document: Value =
        serde_json::from_str(&stdout(&format!("{arguments} --format json"))).unwrap();
    document["results"].as_array().unwrap().clone()
}

#[test]
fn two_seeds_agree_where_two_orders_do_not() {
    let rows = [1, 4].map(|seed| {
        results(&format!(
            "run --machine apple-m1-pro --threads 8 --lock clh-park --seed {seed}"
        ))
        .remove(0)
    });
    let figure = |index: usize, field: &str| rows[index][field].as_f64().unwrap();
    assert!((figure(0, "ns_per_acquisition") / figure(1, "ns_per_acquisition") - 1.0).abs() < 0.1);
    assert!(figure(0, "ns_per_acquisition_high") > 1.5 * figure(0, "ns_per_acquisition_low"));
}

#[test]
fn a_lock_that_starves_threads_does_not_win() {
    let command = "run --machine epyc-7773x --lock tas,mcs --threads 16 --orders 2";
    let rows = results(command);
    assert!(rows[0]["starved_threads"].as_u64().unwrap() > 0 && rows[1]["starved_threads"] == 0);
    assert!(rows[0]["wait_max_ns"].as_f64() > rows[1]["wait_max_ns"].as_f64());
    let text = stdout(command);
    assert!(
        text.contains("mcs wins. The rest starve threads."),
        "{text}"
    );
}

#[test]
fn empty_sections_come_with_a_warning_and_only_when_contended() {
    let warns =
        |flags| stdout(&format!("run --lock mcs {flags}")).contains("Distrust contended times");
    let flags = [
        "--threads 2 --inside-ns 0 --outside-ns 0",
        "--threads 1 --inside-ns 0 --outside-ns 0",
        "--threads 2",
    ];
    assert_eq!(flags.map(warns), [true, false, false]);
}

#[test]
fn flags_alone_mean_run_and_lists_are_swept() {
    let rows = results("--lock mcs --threads 1,2 --inside-ns 5,50 --acquisitions 100");
    let cases: Vec<_> = rows
        .iter()
        .map(|row| [&row["inside_ns"], &row["threads"]].map(|it| it.as_u64().unwrap()))
        .collect();
    assert_eq!(cases, [[5, 1], [5, 2], [50, 1], [50, 2]]);
    assert_eq!(
        results("-v --lock all --threads 1 --acquisitions 10").len(),
        sim_cache::Lock::ALL.len()
    );
}

#[test]
fn a_recording_of_threads_that_took_turns_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("trace");
    // One acquisition follows no other, however the threads are scheduled.
    let record = |threads| {
        stdout(&format!(
            "record --threads {threads} --acquisitions 1 -o {}",
            trace.display()
        ))
    };
    assert_eq!(
        [2, 1].map(|threads| record(threads).contains("hardly overlapped")),
        [true, false]
    );
}

#[test]
fn biased_readers_share_no_line_and_queued_ones_do() {
    let rows =
        results("run --lock asymmetric-rw,qspinlock-rw-spin --threads 4 --read-share 1 --orders 1");
    let transfers = |index: usize| rows[index]["transfers_per_acquisition"].as_f64().unwrap();
    assert!(transfers(0) == 0.0 && transfers(1) > 0.5, "{rows:?}");
}
