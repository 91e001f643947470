//! The checker finds its controls' faults, and the ordering bugs that other libraries have shipped.
//! `.ci/models` runs every model.

use std::process::Command;

fn lock_models(arguments: &[&str]) -> Result<String, String> {
    let output = Command::new(env!("CARGO_BIN_EXE_lock-models"))
        .args(arguments)
        .output()
        .unwrap();
    let log = String::from_utf8_lossy(&output.stderr).into_owned();
    if output.status.success() {
        Ok(log)
    } else {
        Err(log)
    }
}

fn assert_caught(model: &str, bug: &str) -> String {
    let log = lock_models(&["plant", "--models", model, "--bugs", bug])
        .unwrap_or_else(|log| panic!("{log}"));
    assert!(log.contains(&format!("caught by {model}")), "{log}");
    log
}

#[test]
fn every_control_finds_its_fault() {
    lock_models(&["check", "--models", "control/"]).unwrap_or_else(|log| panic!("{log}"));
}

#[test]
fn a_clh_node_published_before_it_is_marked_is_caught() {
    assert_caught("clh/used-nodes", "clh/src/lock.rs acquire: tail.swap");
}

#[test]
fn an_mcs_link_without_release_is_caught() {
    assert_caught("mcs/used-nodes", "link: next.store Release");
}

#[test]
fn an_mcs_link_read_without_acquire_is_caught() {
    assert_caught("mcs/used-nodes", "links.rs successor: next.load Acquire");
    assert_caught("mcs/used-nodes", "await_successor: next.spin_until Acquire");
    assert_caught("mcs-park/reuse", "successor: next.swap Acquire");
}

#[test]
fn a_missed_wake_up_is_a_deadlock() {
    let model = "rwlock/downgrade-to-upgradable";
    let log = assert_caught(model, "call_readers: fence");
    assert!(log.contains(&format!("{model}: deadlock")), "{log}");
}

#[test]
fn a_bug_that_is_not_caught_fails_the_command() {
    let log = lock_models(&[
        "plant",
        "--models",
        "clh/used-nodes",
        "--bugs",
        "links.rs link:",
    ])
    .unwrap_err();
    assert!(log.contains("survivors.txt gives no reason"), "{log}");
}
