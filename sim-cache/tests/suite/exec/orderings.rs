//! Data races, freed memory and stale reads, in a search.

use super::line_in;
use super::schedules::{passes, search, search_with};

#[track_caller]
fn check(program: &str, kind: &str, words: &[&str]) {
    let (run, json) = search("1000", &[program]);
    let failure = &json["failure"];
    assert_eq!(
        (run.code, &failure["kind"]),
        (Some(1), &kind.into()),
        "{}",
        run.err
    );
    let line = line_in("orderings.rs", &format!("; // {program}"));
    for word in words.iter().chain([&&*line]) {
        assert!(run.err.contains(word), "{word}: {}", run.err);
    }
    let (_, again) = search_with(
        &["--replay", failure["schedule"].as_str().unwrap()],
        &[program],
        "",
    );
    for key in ["kind", "violation", "story"] {
        assert_eq!(again["failure"][key], failure[key]);
    }
    passes("200", &[program, "fixed"]);
}

#[test]
fn a_race_names_both_accesses_the_memory_and_the_weak_ordering() {
    check(
        "relaxed-lock",
        "data-race",
        &[
            "The memory is a variable of",
            "First thread",
            "needs Release",
        ],
    );
    check("misplaced-fence", "data-race", &["needs Acquire"]);
    check("broken-sequence", "data-race", &[]);
    check(
        "unordered-drop",
        "data-race",
        &["block on the heap, made at", "frees it", "needs Acquire"],
    );
}

#[test]
fn freed_memory_is_told_with_its_allocation_and_its_free() {
    check(
        "use-after-free",
        "use-after-free",
        &["First thread 1 frees it", "Then thread 0 (main) reads it"],
    );
    check("double-free", "double-free", &["made at"]);
}

#[test]
fn a_stale_read_is_shrunk_and_told() {
    check(
        "store-buffering",
        "panic",
        &["and 1 stale read:", "which the word had at first"],
    );
    check(
        "stale-message",
        "panic",
        &["and 1 stale read:", "It sees 0", "not the later 7"],
    );
}

#[test]
fn what_only_looks_like_a_race_passes() {
    for program in [
        "guarded-read",
        "seqlock",
        "greatest",
        "ordered-by-a-pipe",
        "seen-after-a-sleep",
        "ordered-by-a-signal",
        "panic-among-starts",
        "x86-fences",
        "membarrier",
        "moved-mappings",
        "reused-names",
        "huge-stack",
    ] {
        passes("300", &[program]);
    }
}

#[test]
fn a_race_can_be_suppressed_by_a_function_or_a_file() {
    for (pattern, code) in [("add_one", 0), ("src/orderings.rs", 0), ("other", 1)] {
        let (run, _) = search_with(
            &["--schedules=50", "--suppress", pattern],
            &["relaxed-lock"],
            "",
        );
        assert_eq!(run.code, Some(code), "{}", run.err);
    }
}
