//! Locks and threads of the C library's.

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};

use super::{command, printed, sample, sample_json};

#[test]
fn each_kind_of_lock_excludes_and_wakes() {
    assert_eq!(printed(&[], &["pthread-locks"]), "[40, 40, 40, 40, 1] 10");
    assert_eq!(
        printed(&["--cpus=1"], &["pthread-locks"]),
        "[40, 40, 40, 40, 1] 10"
    );
    assert_eq!(
        printed(&[], &["pthread-timeouts"]),
        "16:0 110:3600 110:7200 110:10800"
    );
}

#[test]
fn a_deadlock_on_a_pthread_mutex_has_results() {
    let (run, json) = sample_json("pthread-deadlock", |it| it);
    assert_eq!(json["results"][0]["ending"], "deadlock");
    assert!(
        run.err
            .contains("waiting for a lock at programs/src/pthreads.rs:")
            && run.err.contains("took it at programs/src/pthreads.rs:"),
        "{}",
        run.err
    );
}

#[test]
fn a_shared_library_s_threads_are_simulated_and_its_work_is_warned_of() {
    let folder = tempfile::tempdir().unwrap();
    let library = folder.path().join("plugin.so");
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/plugin.c");
    let built = Command::new("cc")
        .args(["-shared", "-fPIC", source, "-o"])
        .arg(&library)
        .status();
    assert!(built.unwrap().success());
    let run = |function| sample(&[], &["c-plugin", library.to_str().unwrap(), function]);

    let turns = run("turns");
    assert_eq!(turns.out, "6 40 2400\n", "{}", turns.err);
    assert!(turns.err.contains("It ran 5 threads"), "{}", turns.err);

    let compute = run("compute");
    assert_eq!(compute.out, "50000000 1 0\n");
    assert!(compute.err.contains("warning: C code"), "{}", compute.err);
    assert!(
        compute.err.contains("from programs/src/pthreads.rs:"),
        "{}",
        compute.err
    );
}

#[test]
fn a_program_s_own_handler_ends_its_wait_for_an_interrupt() {
    let mut child = command(&["-p", "sample-programs", "--", "signal-semaphore"])
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let (mut out, mut text) = (BufReader::new(child.stdout.take().unwrap()), String::new());
    out.read_line(&mut text).unwrap();
    // Long enough, as a rule, for every thread to be asleep. It has to work either way.
    std::thread::sleep(std::time::Duration::from_millis(200));
    Command::new("kill")
        .args(["-INT", &child.id().to_string()])
        .status()
        .unwrap();
    out.read_to_string(&mut text).unwrap();
    assert_eq!(
        (child.wait().unwrap().code(), &*text),
        (Some(0), "started\nstopped\n")
    );
}
