//! `exec --schedules` and `--replay`.

use std::process::Stdio;

use serde_json::Value;

use super::{Run, command, finish, json_of, sample};

const RACES: &str = include_str!("../../../../verify/programs/src/races.rs");

pub(super) fn search_with(flags: &[&str], arguments: &[&str], input: &str) -> (Run, Value) {
    json_of(flags, |command| {
        command.args(["-p", "sample-programs", "--"]);
        finish(command.args(arguments), input)
    })
}

pub(super) fn search(schedules: &str, arguments: &[&str]) -> (Run, Value) {
    search_with(&["--schedules", schedules], arguments, "")
}

#[track_caller]
pub(super) fn passes(schedules: &str, arguments: &[&str]) -> String {
    let (run, json) = search(schedules, arguments);
    assert_eq!(
        (run.code, &json["failure"]),
        (Some(0), &Value::Null),
        "{arguments:?}: {}",
        run.err
    );
    assert_eq!(json["schedules"].to_string(), schedules);
    run.err
}

fn races() -> Vec<&'static str> {
    let names = RACES
        .lines()
        .filter_map(|line| line.strip_prefix("    (\"")?.split('"').next());
    let names: Vec<_> = names.collect();
    assert!(names.len() > 10);
    names
}

#[test]
fn every_planted_race_is_found_and_shrunk() {
    // It takes long to be sure that this one's loop is endless.
    for race in races().into_iter().filter(|&it| it != "lost-count") {
        let (run, json) = search("1000", &[race]);
        let failure = &json["failure"];
        let kind = match race {
            "lock-order" | "three-locks" | "recursive-read" | "lost-wake-up" | "reused-barrier" => {
                "deadlock"
            }
            "null-pointer" => "crash",
            _ => "panic",
        };
        assert_eq!(
            (run.code, &failure["kind"]),
            (Some(1), &kind.into()),
            "{race}: {}",
            run.err
        );
        assert!(
            json["schedules"].as_u64() > Some(1) && failure["repeats"] == true,
            "{race}: {}",
            run.err
        );
        assert!(
            failure["preemptions"].as_u64() <= Some(3),
            "{race}: {}",
            run.err
        );
    }
}

#[test]
fn no_fixed_race_fails() {
    for race in races() {
        assert!(passes("100", &[race, "fixed"]).contains("no proof"));
    }
}

#[test]
fn spins_retries_and_watchdogs_are_no_failures() {
    for program in ["spins-in-every-way", "retries", "watchdog", "earlier-timer"] {
        passes("50", &[program]);
    }
}

#[test]
fn the_story_names_the_line_and_the_replay_repeats_it() {
    let (run, json) = search("1000", &["lost-update"]);
    let line = 1 + RACES
        .lines()
        .position(|it| it.contains("count.store(count.load"))
        .unwrap();
    let story = json["failure"]["story"].as_array().unwrap();
    let is_the_race = |it: &&Value| it["at"]["source"] == format!("programs/src/races.rs:{line}");
    let text = story.iter().find(is_the_race).expect(&run.err)["text"]
        .as_str()
        .unwrap();
    assert!(
        text.contains("is held up") && run.err.contains(text),
        "{}",
        run.err
    );

    let schedule = json["failure"]["schedule"].as_str().unwrap();
    assert!(
        run.err
            .ends_with(&format!("--replay {schedule} -- lost-update\n")),
        "{}",
        run.err
    );
    let (again, replayed) = search_with(&["--replay", schedule], &["lost-update"], "");
    assert_eq!(again.code, Some(1));
    assert_eq!(replayed["failure"]["story"], json["failure"]["story"]);
    assert_eq!(
        search("1000", &["lost-update"]).1["failure"]["schedule"],
        schedule
    );
}

#[test]
fn only_the_failing_run_is_shown() {
    let (run, json) = search("1000", &["racy-exit"]);
    assert_eq!((run.code, run.out.as_str()), (Some(1), "lost: true\n"));
    assert_eq!(json["failure"]["exit_code"], 7);
}

#[test]
fn a_panic_is_a_failure_unless_the_first_run_has_it_and_passes() {
    assert!(passes("20", &["meant-panic"]).contains("taken as meant"));
    assert_eq!(
        search("1000", &["unjoined-panic"]).1["failure"]["kind"],
        "panic"
    );
    let always = search("1000", &["panic"]).1;
    assert!(always["schedules"] == 1 && always["failure"]["kind"] == "panic");
}

#[test]
fn a_timeout_moves_no_further_than_allowed() {
    let (run, _) = search_with(
        &["--schedules", "200", "--max-delay", "10ms"],
        &["late-reply"],
        "",
    );
    assert_eq!(run.code, Some(0), "{}", run.err);
}

#[test]
fn every_run_gets_the_input() {
    let (run, _) = search_with(&["--schedules", "20"], &["sums-input"], "1\n2\n3\n");
    assert_eq!(run.code, Some(0), "{}", run.err);
}

#[test]
fn runs_that_meet_at_a_file_are_no_failure() {
    let folder = tempfile::tempdir().unwrap();
    passes(
        "20",
        &["holds-a-file", folder.path().join("lock").to_str().unwrap()],
    );
}

#[test]
fn a_program_with_one_thread_is_said_to_show_nothing() {
    assert!(passes("5", &["nothing"]).contains("shows nothing"));
}

#[test]
fn an_interrupt_says_how_far_the_search_got() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("lock");
    let mut search = command(&[
        "-p",
        "sample-programs",
        "--schedules",
        "1000000",
        "--",
        "holds-a-file",
    ]);
    let mut child = search
        .arg(&file)
        .stdin(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    while !file.exists() && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    // SAFETY: the call takes no pointers, and the child still runs.
    unsafe { libc::kill(child.id().cast_signed(), libc::SIGINT) };
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(130));
    assert!(String::from_utf8_lossy(&output.stderr).contains("Interrupted after"));
}

#[test]
fn flags_that_do_not_fit_are_refused() {
    for flags in [
        &["--schedules", "0"][..],
        &["--replay", "1:nonsense"],
        &["--schedules", "5", "--replay", "1"],
        &["--schedules", "5", "--cpus", "2,4"],
        &["--schedules", "5", "--what-if"],
        &["--max-delay", "1s"],
    ] {
        let run = sample(flags, &["nothing"]);
        assert!(
            run.code == Some(2) && run.err.contains("--"),
            "{flags:?}: {}",
            run.err
        );
    }
}
