//! Several runs leave the user's files, input and processes as one would.

use std::fs::{self, File};
use std::io::{Seek, SeekFrom};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::{Run, finish, unseeded};

const SEVERAL: [&str; 3] = ["--cpus=1,2,4", "--cpus=4 --what-if", "--schedules=20"];

fn command_in(folder: &Path, flags: &str, arguments: &[&str]) -> Command {
    let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/../verify/programs/Cargo.toml");
    let mut command = unseeded(&["--manifest-path", manifest]);
    command
        .args(shell_words::split(flags).unwrap())
        .arg("--")
        .args(arguments)
        .current_dir(folder);
    command
}

fn exec(folder: &TempDir, flags: &str, arguments: &[&str]) -> Run {
    finish(&mut command_in(folder.path(), flags, arguments), "")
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
        let run = exec(&folder, flags, &["inbox"]);
        assert_eq!(
            (run.code, &*read(&folder, "result")),
            (Some(0), "11"),
            "{}",
            run.err
        );
        assert!(names(&folder, "inbox").is_empty());

        let folder = with_inbox();
        let run = exec(&folder, flags, &["tidy-up"]);
        assert!(
            run.code == Some(0) && !run.err.contains("otherwise"),
            "{}",
            run.err
        );
        assert_eq!(
            [read(&folder, "count"), read(&folder, "latest")],
            ["2", "1"]
        );
        assert_eq!(
            (names(&folder, "done"), names(&folder, "inbox")),
            (vec!["1".into()], vec![])
        );
        let moved = fs::metadata(folder.path().join("done/1")).unwrap();
        assert_eq!(moved.permissions().mode() & 0o777, 0o400);
    }
}

#[test]
fn a_cached_result_is_no_gain() {
    let folder = tempfile::tempdir().unwrap();
    let run = exec(&folder, "--cpus=1,4 --json out", &["cached"]);
    let json: serde_json::Value = serde_json::from_str(&read(&folder, "out")).unwrap();
    assert!(
        json["results"][1]["speed_up"].as_f64().unwrap() < 1.1,
        "{}",
        run.err
    );
    assert_eq!(read(&folder, "cache/result"), "done");
}

#[test]
fn a_child_s_changes_are_undone_too() {
    let folder = with_inbox();
    let run = exec(
        &folder,
        "--cpus=1,2",
        &["shell", "rm -r inbox && echo x >> new && mv count other"],
    );
    assert_eq!(
        (run.code, &*read(&folder, "new")),
        (Some(0), "x\n"),
        "{}",
        run.err
    );
}

#[test]
fn what_cannot_be_undone_is_done_once_and_named() {
    for flags in SEVERAL {
        let folder = tempfile::tempdir().unwrap();
        assert_eq!(exec(&folder, flags, &["ledger"]).code, Some(0));
        assert_eq!(read(&folder, "ledger"), "entry\n");
        let run = exec(&folder, flags, &["ledger"]);
        assert_eq!(
            (run.code, read(&folder, "ledger")),
            (Some(1), "entry\n".repeat(2))
        );
        assert!(
            run.err.contains("/ledger, which") && run.err.contains("--prepare"),
            "{}",
            run.err
        );
        let run = exec(
            &folder,
            &format!("{flags} --prepare 'echo old > ledger'"),
            &["ledger"],
        );
        assert_eq!(
            (run.code, &*read(&folder, "ledger")),
            (Some(0), "old\nentry\n"),
            "{}",
            run.err
        );
    }
    let folder = with_inbox();
    let _writer = File::options()
        .write(true)
        .open(folder.path().join("count"))
        .unwrap();
    fs::hard_link(folder.path().join("inbox/0"), folder.path().join("twin")).unwrap();
    assert!(
        Command::new("mkfifo")
            .arg(folder.path().join("pipe"))
            .status()
            .unwrap()
            .success()
    );
    for (script, cause) in [
        ("echo 2 > count", "another process is writing"),
        ("rm twin", "hard links"),
        ("exec 3<>pipe", "only once"),
    ] {
        let run = exec(&folder, "--cpus=1,2", &["shell", script]);
        assert!(
            run.code == Some(1) && run.err.contains(cause),
            "{}",
            run.err
        );
    }
    let run = exec(&folder, "--prepare false", &["nothing"]);
    assert!(
        run.code == Some(1) && run.err.contains("--prepare has failed"),
        "{}",
        run.err
    );
}

#[test]
fn a_search_s_first_run_counts() {
    let run = exec(
        &tempfile::tempdir().unwrap(),
        "--schedules=9",
        &["fails-when-fresh"],
    );
    assert!(
        run.code == Some(1) && run.err.contains("Schedule 1 fails"),
        "{}",
        run.err
    );
    assert!(!run.err.contains("did not fail again"), "{}", run.err);
}

#[test]
fn random_bytes_and_the_date_are_fresh_until_a_seed_repeats_them() {
    let folder = tempfile::tempdir().unwrap();
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos();
    let (before, runs) = (
        now(),
        ["--json out", "--cpus=1,2"].map(|flags| exec(&folder, flags, &["unique-file"])),
    );
    let [first, second] = runs
        .each_ref()
        .map(|run| Vec::from_iter(run.out.split_whitespace()));
    assert!((before..now()).contains(&first[0].parse().unwrap()));
    assert!(first.iter().zip(&second).all(|(a, b)| a != b) && second[1..3] == second[4..]);
    assert_eq!(names(&folder, "").len(), 3);

    let json: serde_json::Value = serde_json::from_str(&read(&folder, "out")).unwrap();
    let seed = format!("--seed {}", json["configuration"]["seed"].as_str().unwrap());
    assert!(runs[0].err.contains(&seed));
    assert_eq!(
        exec(&tempfile::tempdir().unwrap(), &seed, &["unique-file"]).out,
        runs[0].out
    );
    let entropy =
        ["--seed=1", "--seed=1", "--seed=2"].map(|flags| exec(&folder, flags, &["entropy"]).out);
    assert!(entropy[0] == entropy[1] && entropy[1] != entropy[2]);
}

#[test]
fn a_file_on_standard_input_can_be_sought_in_every_run() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("input"), "abcdefgh").unwrap();
    for (flags, printed) in [("--cpus=1,2", "2 fgh\n2 fgh\n"), ("--replay=5", "2 fgh\n")] {
        let mut input = File::open(folder.path().join("input")).unwrap();
        input.seek(SeekFrom::Start(2)).unwrap();
        let output = command_in(folder.path(), flags, &["input-end"])
            .stdin(input)
            .output()
            .unwrap();
        assert_eq!(String::from_utf8(output.stdout).unwrap(), printed);
    }
}

#[test]
fn a_closed_pipe_loses_no_results() {
    let folder = tempfile::tempdir().unwrap();
    exec(&folder, "", &["nothing"]);
    let closed = std::io::pipe().unwrap().1;
    let mut command = command_in(folder.path(), "--cpus=1,2 --json out", &["cached"]);
    assert!(
        command
            .stdin(Stdio::null())
            .stderr(closed)
            .status()
            .unwrap()
            .success()
    );
    assert!(read(&folder, "out").contains("simulated_ns"));
}

#[test]
fn no_child_outlives_the_command() {
    for flags in ["--cpus=2", "--schedules=3"] {
        let folder = tempfile::tempdir().unwrap();
        exec(
            &folder,
            flags,
            &[
                "shell",
                "setsid sleep 1000 >/dev/null 2>&1 & echo $! > child",
            ],
        );
        assert!(
            !Path::new("/proc")
                .join(read(&folder, "child").trim())
                .exists()
        );
    }
}
