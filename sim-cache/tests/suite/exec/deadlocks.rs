//! What the report of a deadlock names.

use serde_json::json;

use super::{Run, line_in, sample};

#[track_caller]
fn report(program: &str) -> Run {
    let run = sample(&format!("-- {program}")).exits(1);
    assert_eq!(run.result("ending"), "deadlock");
    run
}

#[test]
fn crossed_locks_of_every_kind_give_both_lines_and_the_cycle() {
    let with_readers = ["std", "parking-lot", "qspinlock"]
        .map(|lock| ["", "-readers", "-writers"].map(|form| format!("{lock}{form}")));
    let others = ["mcs", "asymmetric", "combining"].map(String::from);
    let [first, second] = ["let _first", "let _second"].map(|it| line_in("deadlocks.rs", it));
    for kind in with_readers.iter().flatten().chain(&others) {
        let run = report(&format!("crossed-{kind}"))
            .says("deadlock: every thread waits for another")
            .says("thread 1 waits for thread 2, which waits for thread 1");
        assert_eq!(run.result("deadlock")["cycle"], json!([1, 2]));
        for (thread, other) in [(1, 2), (2, 1)] {
            let waiter = &run.result("deadlock")["threads"][thread];
            assert_eq!(waiter["at"]["source"], second);
            let holders = waiter["holders"].as_array().unwrap();
            assert_eq!(holders.len(), 1);
            assert_eq!(holders[0]["thread"]["number"], other);
            assert_eq!(holders[0]["took_it_at"]["source"], first);
        }
    }
}

#[test]
fn a_cycle_can_be_one_thread_or_go_through_a_join() {
    for (program, cycle) in [
        ("locks-twice", json!([0])),
        ("sets-up-twice", json!([0])),
        ("joins-under-lock", json!([0, 1])),
    ] {
        assert_eq!(report(program).result("deadlock")["cycle"], cycle);
    }
}

#[test]
fn a_holder_that_has_ended_is_named() {
    let run = report("forgets-guard");
    let holder = &run.result("deadlock")["threads"][0]["holders"][0];
    let line = line_in("deadlocks.rs", "mem::forget");
    assert_eq!(holder["took_it_at"]["source"], line);
    run.says("forgets_guard::MUTEX").says("and has ended");
}

#[test]
fn a_pthread_mutex_has_a_holder_too() {
    report("pthread-deadlock")
        .says("waiting for a lock at programs/src/pthreads.rs:")
        .says("took it at programs/src/pthreads.rs:");
}

#[test]
fn a_wait_on_a_condvar_is_not_for_its_mutex() {
    let run = report("condvar-beside-holder").says("`condvar::wait`");
    assert_eq!(run.result("deadlock")["cycle"], json!([]));
}

#[test]
fn other_waits_are_not_blamed_on_a_lock() {
    let run = report("waits-for-no-lock").never_says("took it");
    assert_eq!(run.result("deadlock")["cycle"], json!([]));
    run.says("`condvar::wait`")
        .says("`barrier::wait`")
        .says("waiting in `mpsc::")
        .says("::park`");
}

#[test]
fn a_deadlock_beside_a_ticking_thread_is_reported() {
    report("cycle-beside-ticks").says("The cycle");
    report("lost-beside-ticks").says("waiting in `mpsc::recv`");
}

#[test]
fn spins_and_pipes_that_would_never_end_are_diagnosed() {
    for (program, cause) in [
        ("spin", "endless spin"),
        ("crowded-spin", "endless spin"),
        ("counting-spin", "endless spin"),
        ("own-pipe", "pipe or socket that only this program can use"),
    ] {
        report(program).says(cause).says("programs/src/stuck.rs:");
    }
}
