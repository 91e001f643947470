//! What the report of a deadlock names.

use serde_json::{Value, json};

use super::sample_json;

const SOURCE: &str = include_str!("../../../../verify/programs/src/deadlocks.rs");

fn line_with(text: &str) -> Value {
    let index = SOURCE.lines().position(|line| line.contains(text)).unwrap();
    format!("programs/src/deadlocks.rs:{}", index + 1).into()
}

fn report(program: &str) -> (String, Value) {
    let (run, mut json) = sample_json(program, |it| it);
    assert_eq!(run.code, Some(1), "{program}: {}", run.err);
    (run.err, json["results"][0]["deadlock"].take())
}

#[test]
fn crossed_locks_of_every_kind_give_both_lines_and_the_cycle() {
    let kinds = ["std", "parking-lot", "qspinlock"].map(|it| {
        [
            it.to_owned(),
            format!("{it}-readers"),
            format!("{it}-writers"),
        ]
    });
    for kind in kinds
        .concat()
        .into_iter()
        .chain(["mcs", "asymmetric", "combining"].map(String::from))
    {
        let (text, deadlock) = report(&format!("crossed-{kind}"));
        assert_eq!(deadlock["cycle"], json!([1, 2]), "{text}");
        for (thread, other) in [(1, 2), (2, 1)] {
            let waiter = &deadlock["threads"][thread];
            assert_eq!(waiter["at"]["source"], line_with("let _second"), "{text}");
            let [holder] = &waiter["holders"].as_array().unwrap()[..] else {
                panic!("{text}")
            };
            assert_eq!(holder["thread"]["number"], other, "{text}");
            assert_eq!(
                holder["took_it_at"]["source"],
                line_with("let _first"),
                "{text}"
            );
        }
        assert!(
            text.contains("thread 1 waits for thread 2, which waits for thread 1"),
            "{text}"
        );
    }
}

#[test]
fn a_cycle_can_be_one_thread_or_go_through_a_join() {
    for (program, cycle) in [
        ("locks-twice", json!([0])),
        ("sets-up-twice", json!([0])),
        ("joins-under-lock", json!([0, 1])),
    ] {
        let (text, deadlock) = report(program);
        assert_eq!(deadlock["cycle"], cycle, "{text}");
    }
}

#[test]
fn a_holder_that_has_ended_is_named() {
    let (text, deadlock) = report("forgets-guard");
    let holder = &deadlock["threads"][0]["holders"][0];
    assert_eq!(
        holder["took_it_at"]["source"],
        line_with("mem::forget"),
        "{text}"
    );
    assert!(
        text.contains("forgets_guard::MUTEX") && text.contains("and has ended"),
        "{text}"
    );
}

#[test]
fn a_wait_on_a_condvar_is_not_for_its_mutex() {
    let (text, deadlock) = report("condvar-beside-holder");
    assert!(
        text.contains("`condvar::wait`") && deadlock["cycle"] == json!([]),
        "{text}"
    );
}

#[test]
fn other_waits_are_not_blamed_on_a_lock() {
    let (text, deadlock) = report("waits-for-no-lock");
    for wait in [
        "`condvar::wait`",
        "`barrier::wait`",
        "waiting in `mpsc::",
        "::park`",
    ] {
        assert!(text.contains(wait), "{text}");
    }
    assert!(
        !text.contains("took it") && deadlock["cycle"] == json!([]),
        "{text}"
    );
}
