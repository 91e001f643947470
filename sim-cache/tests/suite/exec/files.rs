//! Several runs leave the user's files, input and processes as one would.

use std::fs::{self, File};
use std::io::{Seek, SeekFrom};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::{Exec, Run};

const SEVERAL: [&str; 3] = ["--cpus=1,2,4", "--cpus=4 --what-if", "--schedules=4"];

fn command(folder: &TempDir, flags: &str, arguments: &str) -> Exec {
    Exec::unseeded_sample(&format!("{flags} -- {arguments}")).within(folder)
}

fn exec(folder: &TempDir, flags: &str, arguments: &str) -> Run {
    command(folder, flags, arguments).run()
}

fn with_inbox() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("inbox")).unwrap();
    for name in ["inbox/0", "inbox/1", "count"] {
        fs::write(folder.path().join(name), "1").unwrap();
    }
    std::os::unix::fs::symlink("count", folder.path().join("link")).unwrap();
    folder
}

fn read(folder: &TempDir, name: &str) -> String {
    fs::read_to_string(folder.path().join(name)).unwrap()
}

fn names(folder: &TempDir, name: &str) -> Vec<String> {
    let entries = fs::read_dir(folder.path().join(name)).unwrap();
    Vec::from_iter(entries.map(|it| it.unwrap().file_name().into_string().unwrap()))
}

#[test]
fn files_that_are_used_up_moved_or_changed_are_there_for_every_run() {
    for flags in SEVERAL {
        let folder = with_inbox();
        exec(&folder, flags, "inbox").exits(0);
        assert_eq!(read(&folder, "result"), "11");
        assert!(names(&folder, "inbox").is_empty());

        let folder = with_inbox();
        let run = exec(&folder, flags, "tidy-up");
        run.exits(0).never_says("otherwise");
        assert_eq!(read(&folder, "count"), "2");
        assert_eq!(read(&folder, "latest"), "1");
        assert_eq!(names(&folder, "done"), ["1"]);
        assert!(names(&folder, "inbox").is_empty());
        let moved = fs::metadata(folder.path().join("done/1")).unwrap();
        assert_eq!(moved.permissions().mode() & 0o777, 0o400);
    }
}

#[test]
fn a_cached_result_is_no_gain_and_a_closed_pipe_loses_no_results() {
    let folder = tempfile::tempdir().unwrap();
    let mut exec = command(&folder, "--cpus=1,4", "cached");
    exec.command.stderr(std::io::pipe().unwrap().1);
    assert!(exec.run().exits(0).figure("speed_up") < 1.1);
    assert_eq!(read(&folder, "cache/result"), "done");
}

#[test]
fn a_child_s_changes_are_undone_too() {
    let folder = with_inbox();
    let script = "shell 'rm -r inbox && echo x >> new && mv count other'";
    exec(&folder, "--cpus=1,2", script).exits(0);
    assert_eq!(read(&folder, "new"), "x\n");
}

#[test]
fn what_cannot_be_undone_is_done_once_and_named() {
    for flags in SEVERAL {
        let folder = tempfile::tempdir().unwrap();
        exec(&folder, flags, "ledger").exits(0);
        assert_eq!(read(&folder, "ledger"), "entry\n");
        let run = exec(&folder, flags, "ledger");
        run.exits(1).says("/ledger, which").says("--prepare");
        assert_eq!(read(&folder, "ledger"), "entry\nentry\n");
        let prepared = format!("{flags} --prepare 'echo old > ledger'");
        exec(&folder, &prepared, "ledger").exits(0);
        assert_eq!(read(&folder, "ledger"), "old\nentry\n");
    }
    let folder = with_inbox();
    let path = |name| folder.path().join(name);
    let _writer = File::options().write(true).open(path("count")).unwrap();
    fs::hard_link(path("inbox/0"), path("twin")).unwrap();
    let made = Command::new("mkfifo").arg(path("pipe")).status();
    assert!(made.unwrap().success());
    for (script, cause) in [
        ("shell 'echo 2 > count'", "another process is writing"),
        ("shell 'rm twin'", "hard links"),
        ("shell 'exec 3<>pipe'", "only once"),
    ] {
        exec(&folder, "--cpus=1,2", script).exits(1).says(cause);
    }
    let run = exec(&folder, "--prepare false", "nothing");
    run.exits(1).says("--prepare has failed");
}

#[test]
fn a_search_s_first_run_counts() {
    let folder = tempfile::tempdir().unwrap();
    let run = exec(&folder, "--schedules=9", "fails-when-fresh").exits(1);
    run.says("Schedule 1 fails")
        .never_says("did not fail again");
}

#[test]
fn random_bytes_and_the_date_are_fresh_until_a_seed_repeats_them() {
    let folder = tempfile::tempdir().unwrap();
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos();
    let before = now();
    let [once, twice] = ["", "--cpus=1,2"].map(|flags| exec(&folder, flags, "unique-file"));
    let [first, second] = [&once, &twice].map(|run| Vec::from_iter(run.out.split_whitespace()));
    assert!((before..now()).contains(&first[0].parse().unwrap()));
    assert!(first.iter().zip(&second).all(|(a, b)| a != b) && second[1..3] == second[4..]);
    assert_eq!(names(&folder, "").len(), 2);

    let seed = format!("--seed {}", once["configuration"]["seed"].as_str().unwrap());
    let again = exec(&tempfile::tempdir().unwrap(), &seed, "unique-file");
    assert_eq!(again.out, once.says(&seed).out);
    let entropy = ["--seed=1", "--seed=1", "--seed=2"].map(|it| exec(&folder, it, "entropy").out);
    assert!(entropy[0] == entropy[1] && entropy[1] != entropy[2]);
}

#[test]
fn a_file_on_standard_input_can_be_sought_in_every_run() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("input"), "abcdefgh").unwrap();
    for (flags, printed) in [("--cpus=1,2", "2 fgh\n2 fgh\n"), ("--replay=5", "2 fgh\n")] {
        let mut input = File::open(folder.path().join("input")).unwrap();
        input.seek(SeekFrom::Start(2)).unwrap();
        let mut exec = command(&folder, flags, "input-end");
        exec.command.stdin(input);
        assert_eq!(exec.run().out, printed);
    }
}

#[test]
fn no_child_outlives_the_command() {
    for flags in ["--cpus=2", "--schedules=3"] {
        let folder = tempfile::tempdir().unwrap();
        let script = "shell 'setsid sleep 1000 >/dev/null 2>&1 & echo $! > child'";
        exec(&folder, flags, script);
        let child = read(&folder, "child");
        assert!(!Path::new("/proc").join(child.trim()).exists());
    }
}
