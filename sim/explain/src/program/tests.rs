//! Each rule, on a record that is drawn by hand.

use std::time::Duration;

use sim_exec::record::{
    ARENA, Call, Frame, Held, Holder, Life, Name, Owner, Record, Sample, State, Word,
};
use sim_exec::{Identity, Seed, Settings};
use sim_machine::Machine;
use sim_model::Source;
use sim_model::ledger::{Neighbours, Site};
use sim_model::time::NANOSECOND;

use super::findings::Kind;
use super::{Run, Study};

const MILLISECOND: u64 = 1_000_000 * NANOSECOND;

/// A letter is what a thread does at a moment, and the line and function that it does that in. A digit is a wait
/// that the thread of that number ends.
fn sample(thread: usize, letter: char) -> Sample {
    let holder = Holder {
        locked: Some('H' as u32),
        unlocked: 'U' as u32,
        place: 0,
    };
    let state = match letter {
        'L' => State::Locking {
            word: 0,
            holder: Some(holder),
        },
        'A' | 'D' => State::Stalled {
            word: 0,
            is_atomic: letter == 'A',
        },
        'R' => State::Retrying { word: 0 },
        'S' => State::StartingThread,
        'W' => State::Waking,
        'Z' => State::Asleep,
        '0'..='9' => State::Waiting {
            waker: letter.to_digit(10),
        },
        _ => State::Computing,
    };
    Sample {
        state,
        stack: letter as u32,
        holds: (letter == 'H').then_some(Held {
            word: 0,
            taken_at: 'H' as u32,
        }),
        previous: thread as u32,
    }
}

fn name(offset: u64) -> Option<Name> {
    Some(Name {
        object: "static WORD",
        offset: Some(offset),
    })
}

/// One row for each thread, and a millisecond for each moment. A thread lives where its row is not blank.
fn record(rows: &[&str]) -> Record {
    let moments = rows[0].len() as u64;
    let mut record = Record {
        time: moments * MILLISECOND,
        cpu_time: moments * MILLISECOND,
        threads: rows.len(),
        most_threads: rows.len(),
        ..Record::default()
    };
    record.profile.moments = (0..moments).map(|it| it * MILLISECOND).collect();
    record.profile.words = vec![Word {
        object: "static WORD",
        offset: Some(0),
        made: None,
    }];
    record.profile.last = Some(0);
    for (thread, row) in rows.iter().enumerate() {
        record.profile.threads.push(Life {
            first: row.len() - row.trim_start().len(),
            samples: row.trim().chars().map(|it| sample(thread, it)).collect(),
            ..Life::default()
        });
    }
    for letter in '0'..='z' {
        let call = Call {
            source: Source {
                file: "main.rs",
                line: letter as u32,
            },
            function: letter.to_string().leak(),
            owner: Owner::User,
        };
        let (caller, place) = (0, letter as u32);
        record.symbols.frames.insert(place, Frame { caller, place });
        record.symbols.places.insert(place, vec![call]);
    }
    record.transfers.sites = vec![(
        Site {
            label: name(0),
            ..Site::default()
        },
        100_000,
    )];
    record
}

fn settings(cpus: usize) -> Settings {
    Settings {
        machine: String::new(),
        cpus,
        placement: Default::default(),
        seed: Seed::Numbered(1),
        real_date_ns: 0,
        clock_slowdown: 1,
        cpu_time_limit: None,
        progress_point: None,
        time_limit: None,
        removal: None,
        max_delay: None,
        suppressions: Vec::new(),
    }
}

/// With a CPU for each thread but the main one.
fn run(record: Record) -> Run {
    let cpus = record.threads - 1;
    Run::of(record, &settings(cpus))
}

fn kinds(record: Record) -> Vec<&'static str> {
    Vec::from_iter(run(record).findings.iter().map(|it| it.kind.title()))
}

#[test]
fn each_pattern_has_its_finding() {
    for (kind, rows) in [
        (Kind::LockHeld, &["1111", "LLLH", "HHHw"][..]),
        (Kind::LockTaken, &["1111", "LwLw", "wLwL"]),
        (Kind::Atomic, &["1111", "AwAw", "wAwA"]),
        (Kind::SharedData, &["1111", "DwDw", "wDwD"]),
        (Kind::Retries, &["1111", "RRRw", "wwww"]),
        (Kind::Serial, &["sss1", "   w", "   w"]),
        (Kind::Imbalance, &["1111", "wwww", "w"]),
        (Kind::Stage, &["1111", "pppp", "1c1c", "c1c1", "1111"]),
        (Kind::WakeUps, &["1111", "WwWw", "wWwW"]),
    ] {
        let mut record = record(rows);
        // A stage's thread is started by a line of its own.
        record.profile.threads[1].started_at = u32::from(kind == Kind::Stage) * 'p' as u32;
        assert_eq!(kinds(record), [kind.title()], "{rows:?}");
    }
}

#[test]
fn a_stall_goes_by_its_word_and_its_line() {
    let stalled = || record(&["1111", "AwAw", "wAwA"]);
    let [mut beside, mut arena, mut unmoved] = [stalled(), stalled(), stalled()];
    beside.transfers.false_sharing = vec![(
        Neighbours {
            word: name(0),
            neighbour: name(8),
        },
        90_000,
    )];
    assert_eq!(kinds(beside), [Kind::FalseSharing.title()]);
    arena.profile.words[0].object = ARENA;
    arena.transfers.sites[0].0.label = Some(Name {
        object: ARENA,
        offset: Some(0),
    });
    assert_eq!(kinds(arena), [Kind::Allocator.title()]);
    unmoved.transfers.sites.clear();
    assert!(kinds(unmoved).is_empty());
}

#[test]
fn a_lock_with_few_long_turns_is_held_too_long_though_its_holder_is_unknown() {
    let mut record = record(&["1111", "LwLw", "wLwL"]);
    record.transfers.sites[0].1 = 2;
    assert_eq!(kinds(record), [Kind::LockHeld.title()]);
}

#[test]
fn a_wait_is_blamed_on_the_holder_s_lines() {
    let finding = run(record(&["1111", "LLLH", "HHHw"])).findings[0].json();
    assert_eq!(
        finding["sources"],
        serde_json::json!(['H', 'U'].map(|it| format!("main.rs:{}", it as u32)))
    );
    assert_eq!(finding["share"], 0.75);
}

#[test]
fn only_the_critical_path_counts_and_only_a_fair_share_of_it() {
    assert!(kinds(record(&["1111", "wwww", "AAAA"])).is_empty());
    let rows = ["1".repeat(25), "w".repeat(24) + "A", "w".repeat(25)];
    assert!(kinds(record(&rows.each_ref().map(String::as_str))).is_empty());
}

#[test]
fn starting_threads_is_a_fault_only_if_they_come_and_go() {
    let mut churn = record(&["SSSSS", "w", " w", "  w", "   w", "    w"]);
    churn.most_threads = 2;
    assert_eq!(kinds(churn), [Kind::ThreadStarts.title()]);
    assert!(kinds(record(&["SS22", " www", "  ww"])).is_empty());
}

fn verdict(runs: Vec<Run>) -> String {
    let identity = Identity {
        command: Vec::new(),
        package: String::new(),
        kind: String::new(),
        profile: String::new(),
        features: Vec::new(),
        tests: Vec::new(),
    };
    let study = Study {
        machine: &Machine::default(),
        identity: &identity,
        settings: settings(4),
        runs,
        is_timed: false,
        has_failed: false,
    };
    study.verdict()
}

#[test]
fn the_verdict_goes_by_the_useful_cpus() {
    for (row, says) in [
        ("wwww", "scales well"),
        ("wwRR", "only in part"),
        ("wLLL", "does not scale"),
        ("wZZZ", "little to do"),
    ] {
        let verdict = verdict(vec![run(record(&["1111", row, row, row, row]))]);
        assert!(verdict.contains(says), "{verdict}");
    }
}

#[test]
fn a_speed_up_overrules_busy_cpus() {
    let rows = ["1111", "wwww", "wwww", "wwww", "wwww"];
    let busy = |cpus| Run::of(record(&rows), &settings(cpus));
    assert!(verdict(vec![busy(1), busy(4)]).contains("does not scale"));
}

#[test]
fn unseen_time_that_could_change_the_verdict_leaves_it_open() {
    for (micros, says) in [(100, "scales well"), (50_000, "cannot tell")] {
        let mut record = record(&["1111", "wwww", "wwww", "wwww", "wwww"]);
        record.unseen.c_time = Duration::from_micros(micros);
        assert!(verdict(vec![run(record)]).contains(says));
    }
}
