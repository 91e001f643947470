//! `exec --schedules` and `--replay`.

use serde_json::Value;

use super::{Exec, Run, line_in, quoted, sample, send};

#[track_caller]
pub(super) fn fails(program: &str, kind: &str) -> Run {
    let run = sample(&format!("--schedules 1000 -- {program}")).exits(1);
    assert_eq!(run["failure"]["kind"], kind);
    run
}

#[track_caller]
pub(super) fn passes(schedules: u64, arguments: &str) -> Run {
    let run = sample(&format!("--schedules {schedules} -- {arguments}")).exits(0);
    assert!(run["failure"].is_null() && run["schedules"] == schedules);
    run
}

fn races() -> Vec<&'static str> {
    let lines = include_str!("../../../../verify/programs/src/races.rs").lines();
    let names = lines.filter_map(|line| line.strip_prefix("    (\"")?.split('"').next());
    let names: Vec<_> = names.collect();
    assert!(names.len() > 10);
    names
}

#[test]
fn every_planted_race_is_found_and_shrunk() {
    // It takes long to be sure that this one's loop is endless.
    for race in races().into_iter().filter(|&it| it != "lost-count") {
        let kind = match race {
            "lock-order" | "three-locks" | "recursive-read" | "lost-wake-up" | "reused-barrier" => {
                "deadlock"
            }
            "null-pointer" => "crash",
            _ => "panic",
        };
        let run = fails(race, kind);
        assert!(run["schedules"].as_u64() > Some(1) && run["failure"]["repeats"] == true);
        assert!(run["failure"]["preemptions"].as_u64().unwrap() <= 3);
    }
}

#[test]
fn no_fixed_race_fails() {
    for race in races() {
        passes(100, &format!("{race} fixed")).says("no proof");
    }
}

#[test]
fn spins_retries_and_watchdogs_are_no_failures() {
    for program in ["spins-in-every-way", "retries", "watchdog", "earlier-timer"] {
        passes(50, program);
    }
}

#[test]
fn the_story_names_the_line_and_the_replay_repeats_it() {
    let run = fails("lost-update", "panic");
    let (story, schedule) = (&run["failure"]["story"], &run["failure"]["schedule"]);
    let line = line_in("races.rs", "count.store(count.load");
    let is_the_race = |scene: &&Value| scene["at"]["source"] == line;
    let scene = story.as_array().unwrap().iter().find(is_the_race).unwrap();
    let text = scene["text"].as_str().unwrap();
    assert!(text.contains("is held up") && run.err.contains(text));

    let replay = format!("--replay {} -- lost-update\n", schedule.as_str().unwrap());
    assert!(run.err.ends_with(&replay));
    assert_eq!(&sample(&replay).exits(1)["failure"]["story"], story);
    let again = fails("lost-update", "panic");
    assert_eq!(&again["failure"]["schedule"], schedule);
}

#[test]
fn only_the_failing_run_is_shown() {
    let run = fails("racy-exit", "exit-code");
    assert_eq!(run.out, "lost: true\n");
    assert_eq!(run["failure"]["exit_code"], 7);
}

#[test]
fn a_panic_is_a_failure_unless_the_first_run_has_it_and_passes() {
    passes(20, "meant-panic").says("taken as meant");
    fails("unjoined-panic", "panic");
    assert_eq!(fails("panic", "panic")["schedules"], 1);
}

#[test]
fn a_timeout_moves_no_further_than_allowed() {
    sample("--schedules 200 --max-delay 10ms -- late-reply").exits(0);
}

#[test]
fn every_run_gets_the_input() {
    let search = Exec::sample("--schedules 20 -- sums-input");
    search.run_on("1\n2\n3\n").exits(0);
}

#[test]
fn runs_that_meet_at_a_file_are_no_failure() {
    let folder = tempfile::tempdir().unwrap();
    let file = quoted(folder.path().join("lock"));
    passes(5, &format!("holds-a-file {file}"));
}

#[test]
fn a_program_with_one_thread_is_said_to_show_nothing() {
    passes(5, "nothing").says("shows nothing");
}

#[test]
fn an_interrupt_says_how_far_the_search_got() {
    let folder = tempfile::tempdir().unwrap();
    let search = Exec::sample("--schedules 1000000 -- holds-a-file lock").within(&folder);
    let run = search.run_with(|child| {
        while !folder.path().join("lock").exists() {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        send(child, libc::SIGINT);
    });
    run.exits(130).says("Interrupted after");
}

#[test]
fn flags_that_do_not_fit_are_refused() {
    for flags in [
        "--schedules 0",
        "--replay 1:nonsense",
        "--schedules 5 --replay 1",
        "--schedules 5 --cpus 2,4",
        "--schedules 5 --what-if",
        "--max-delay 1s",
    ] {
        sample(&format!("{flags} -- nothing")).exits(2).says("--");
    }
}
