//! A search of a workspace's tests.

use serde_json::Value;

use super::cargo::{exec, package};

const MANIFEST: &str =
    "[package]\nname = 'first'\nedition = '2024'\n[workspace]\nmembers = ['second']";
const FIRST: &str = r#"
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::thread;

#[test]
fn alone() {}

#[test]
fn endless() {
    thread::spawn(|| while std::hint::black_box(true) { thread::sleep(std::time::Duration::from_micros(1)) });
    loop { thread::sleep(std::time::Duration::from_millis(1)) }
}

#[test]
#[should_panic]
fn expects_it() {
    thread::spawn(|| lower(0)).join().unwrap();
}

#[test]
fn has_it_by_a_race() {
    static STOCK: AtomicU8 = AtomicU8::new(1);
    let take = || _ = (STOCK.load(SeqCst) > 0).then(|| lower(STOCK.fetch_sub(1, SeqCst)));
    let workers = [thread::spawn(take), thread::spawn(take)];
    workers.into_iter().for_each(|it| _ = it.join());
}

#[inline(never)]
fn lower(count: u8) -> u8 {
    std::hint::black_box(count) - 1
}
"#;
const SECOND: &str = "#[test]\nfn has_checks() { std::thread::spawn(|| assert!(cfg!(debug_assertions))).join().unwrap() }";

#[test]
fn each_test_is_searched_by_itself() {
    let folder = package(&[
        ("Cargo.toml", MANIFEST),
        ("src/lib.rs", FIRST),
        (
            "second/Cargo.toml",
            "[package]\nname = 'second'\nedition = '2024'",
        ),
        ("second/tests/checks.rs", SECOND),
    ]);
    let results = |flags: &str| {
        let run = exec(
            &folder,
            &format!("--workspace --schedules 200 --json a.json {flags}"),
        );
        let json: Value =
            serde_json::from_slice(&std::fs::read(folder.path().join("a.json")).expect(&run.err))
                .unwrap();
        let row = |it: &Value| {
            format!(
                "{} {}",
                it["name"].as_str().unwrap(),
                it["result"].as_str().unwrap()
            )
        };
        (
            Vec::from_iter(json["tests"].as_array().unwrap().iter().map(row)),
            json,
            run,
        )
    };
    let (rows, json, run) = results("--max-time 1000s --no-fail-fast -- --skip endless");
    assert_eq!(
        rows,
        [
            "first/src/lib.rs::alone not searched: it starts no thread",
            "first/src/lib.rs::expects_it no failure",
            "first/src/lib.rs::has_it_by_a_race FAILED: a thread panics",
            "second/tests/checks.rs::has_checks no failure",
        ],
        "{}",
        run.err
    );
    assert!(run.code == Some(1) && run.err.contains("Of 4 tests: 1 failed, 2 had no failure"));

    let replay = json["failure"]["replay"].as_str().unwrap();
    let again = exec(&folder, replay.split_once(" exec ").unwrap().1);
    assert!(
        again.code == Some(1) && again.err.contains("The schedule fails"),
        "{}",
        again.err
    );

    let (rows, _, run) = results("--max-time 1000s -- --skip endless");
    assert!(
        rows.len() == 3 && run.err.contains("That leaves 1 test"),
        "{}",
        run.err
    );
    let (rows, _, run) = results("--max-time 200ms endless");
    assert_eq!(
        rows,
        ["first/src/lib.rs::endless not searched: the time ran out in the first schedule"]
    );
    assert_eq!(run.code, Some(0));
    for (flags, cause) in [
        ("--workspace --schedules 9 nothing", "no test would run"),
        ("--tests", "only a search"),
    ] {
        let run = exec(&folder, flags);
        assert!(
            run.code == Some(2) && run.err.contains(cause),
            "{}",
            run.err
        );
    }
}
