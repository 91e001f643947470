//! A search of a workspace's tests.

use super::Run;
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
    static IS_TAKEN: AtomicU8 = AtomicU8::new(0);
    thread::scope(|scope| {
        scope.spawn(|| assert_eq!(IS_TAKEN.swap(1, SeqCst), 0));
        scope.spawn(|| lower(1 - IS_TAKEN.swap(1, SeqCst)));
    });
}

#[test]
fn has_it_always() {
    _ = thread::spawn(|| lower(0)).join();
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
const SECOND: &str = r#"
#[test]
fn has_checks() { std::thread::spawn(|| assert!(cfg!(debug_assertions))).join().unwrap() }

#[test]
fn has_equal_closures() {
    let (a, b) = (std::sync::Mutex::new(0), std::sync::Mutex::new(0));
    std::thread::scope(|scope| {
        scope.spawn(|| drop((a.lock(), b.lock())));
        scope.spawn(|| drop((b.lock(), a.lock())));
    });
}
"#;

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
    let search = |flags| exec(&folder, &format!("--workspace --schedules 200 {flags}"));
    let run = search("--max-time 1000s --no-fail-fast -- --skip endless");
    let lower = format!(
        "{}/src/lib.rs:39",
        folder.path().file_name().unwrap().display()
    );
    assert_eq!(
        rows(&run),
        [
            "first/src/lib.rs::alone not searched: it starts no thread",
            "first/src/lib.rs::expects_it no failure",
            &format!(
                "first/src/lib.rs::has_it_always no failure, if its panic at {lower} is meant"
            ),
            "first/src/lib.rs::has_it_by_a_race FAILED: a thread panics",
            "second/tests/checks.rs::has_checks no failure",
            "second/tests/checks.rs::has_equal_closures FAILED: threads wait for ever",
        ]
    );
    let run = run
        .exits(1)
        .says("Of 6 tests: 2 failed, 3 had no failure")
        .says("add --suppress");
    let run = run.says("checks.rs:9").says("checks.rs:10");

    let replay = run["failure"]["replay"].as_str().unwrap();
    let again = exec(&folder, replay.split_once(" exec ").unwrap().1);
    again.exits(1).says("The schedule fails");

    let run = search("--max-time 1000s -- --skip endless --skip expects --skip always")
        .says("That leaves 2 tests");
    assert_eq!(rows(&run).len(), 2);
    assert_eq!(
        rows(&search("--max-time 200ms endless").exits(0)),
        ["first/src/lib.rs::endless not searched: the time ran out in the first schedule"]
    );
    search("nothing").exits(2).says("no test would run");
    exec(&folder, "--tests").exits(2).says("only a search");
}

fn rows(run: &Run) -> Vec<String> {
    let tests = run["tests"].as_array().unwrap().iter();
    let rows = tests.map(|test| ["name", "result"].map(|key| test[key].as_str().unwrap()));
    rows.map(|row| row.join(" ")).collect()
}
