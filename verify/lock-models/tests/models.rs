//! The checker finds its controls' faults, and the ordering bugs that other libraries have shipped.
//! `.ci/models` runs every model.

use std::process::Command;

/// Whether the command succeeds, and its log.
fn lock_models(arguments: &[&str]) -> (bool, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lock-models"));
    let output = command.args(arguments).output().unwrap();
    (
        output.status.success(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

fn mutate(model: &str, mutant: &str) -> (bool, String) {
    lock_models(&["mutate", "--models", model, "--mutants", mutant])
}

#[test]
fn every_control_finds_its_fault() {
    let (passes, log) = lock_models(&["check", "--models", "control/"]);
    assert!(passes, "{log}");
}

#[test]
fn weak_orderings_that_queue_locks_have_shipped_are_caught() {
    for (model, mutant) in [
        ("clh/used-nodes", "clh/src/lock.rs acquire: tail.swap"),
        ("mcs/used-nodes", "link: next.store Release"),
        ("mcs/used-nodes", "links.rs successor: next.load Acquire"),
        ("mcs/used-nodes", "await_successor: next.spin_until Acquire"),
        ("mcs-park/reuse", "successor: next.swap Acquire"),
    ] {
        let (passes, log) = mutate(model, mutant);
        assert!(passes && log.contains(&format!("by {model}")), "{log}");
    }
}

#[test]
fn a_missed_wake_up_is_a_deadlock() {
    let (passes, log) = mutate("rwlock/downgrade-to-upgradable", "call_readers: fence");
    assert!(passes && log.contains("upgradable: deadlock"), "{log}");
}

#[test]
fn a_mutant_that_is_not_caught_fails_the_command() {
    let (passes, log) = mutate("clh/used-nodes", "links.rs link:");
    assert!(!passes && log.contains("survivors.txt gives no"), "{log}");
}
