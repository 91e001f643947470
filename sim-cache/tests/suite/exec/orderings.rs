//! Data races, freed memory and stale reads, in a search.

use super::schedules::{fails, passes};
use super::{Run, marked_line, sample};

/// Returns the search without the fix.
#[track_caller]
fn check(program: &str, kind: &str) -> Run {
    let run = fails(program, kind).says(&marked_line("orderings.rs", program));
    passes(200, &format!("{program} fixed"));
    run
}

#[track_caller]
fn check_with_replay(program: &str, kind: &str) -> Run {
    let run = check(program, kind);
    let schedule = run["failure"]["schedule"].as_str().unwrap();
    let again = sample(&format!("--replay {schedule} -- {program}"));
    for key in ["kind", "violation", "story"] {
        assert_eq!(again["failure"][key], run["failure"][key]);
    }
    run
}

#[test]
fn a_race_names_both_accesses_the_memory_and_the_weak_ordering() {
    check_with_replay("relaxed-lock", "data-race")
        .says("The memory is a variable of")
        .says("First thread")
        .says("needs Release");
    check("misplaced-fence", "data-race").says("needs Acquire");
    check("broken-sequence", "data-race");
    check("unordered-drop", "data-race")
        .says("block on the heap, made at")
        .says("frees it")
        .says("needs Acquire");
}

#[test]
fn freed_memory_is_told_with_its_allocation_and_its_free() {
    check_with_replay("use-after-free", "use-after-free")
        .says("First thread 1 frees it")
        .says("Then thread 0 (main) reads it");
    check("double-free", "double-free").says("made at");
}

#[test]
fn a_stale_read_is_shrunk_and_told() {
    check("store-buffering", "panic")
        .says("and 1 stale read:")
        .says("which the word had at first");
    check_with_replay("stale-message", "panic")
        .says("and 1 stale read:")
        .says("It sees 0")
        .says("not the later 7");
}

#[test]
fn what_only_looks_like_a_race_passes() {
    // Nearly every schedule of these would show the mistake.
    for program in [
        "guarded-read",
        "ordered-by-a-pipe",
        "ordered-by-a-signal",
        "huge-stack",
    ] {
        passes(20, program);
    }
    for program in [
        "seqlock",
        "greatest",
        "seen-after-a-sleep",
        "panic-among-starts",
        "x86-fences",
        "membarrier",
        "moved-mappings",
        "reused-names",
    ] {
        passes(300, program);
    }
}

#[test]
fn a_race_can_be_suppressed_by_a_function_or_a_file() {
    let line = marked_line("orderings.rs", "relaxed-lock");
    let earlier_line = &line[..line.len() - 1];
    for (pattern, code) in [
        ("add_one", 0),
        ("src/orderings.rs", 0),
        ("other", 1),
        (earlier_line, 1),
    ] {
        let flags = format!("--schedules=10 --suppress {pattern} -- relaxed-lock");
        sample(&flags).exits(code);
    }
}
