//! Locks and threads of the C library's.

use std::process::Command;

use super::{Exec, await_start, printed, quoted, sample, send};

#[test]
fn each_kind_of_lock_excludes_and_wakes() {
    for flags in ["-- pthread-locks", "--cpus=1 -- pthread-locks"] {
        assert_eq!(printed(flags), "[40, 40, 40, 40, 1] 10");
    }
    let errors = "16:0 110:3600 110:7200 110:10800";
    assert_eq!(printed("-- pthread-timeouts"), errors);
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
    let run = |function| sample(&format!("-- c-plugin {} {function}", quoted(&library)));

    assert_eq!(run("turns").says("It ran 5 threads").out, "6 40 2400\n");
    let compute = run("compute").says("warning: C code");
    assert_eq!(compute.out, "50000000 1 0\n");
    compute.says("from programs/src/pthreads.rs:");
}

#[test]
fn a_call_that_is_not_simulated_is_named() {
    for flags in ["--cpus=2 -- read-by-c", "--schedules=2 -- read-by-c"] {
        sample(flags).exits(1).says("the system call read");
    }
}

#[test]
fn a_program_s_own_handler_ends_its_wait_for_an_interrupt() {
    let run = Exec::sample("-- signal-semaphore").run_with(|child| {
        await_start(child);
        // Long enough, as a rule, for every thread to be asleep. It has to work either way.
        std::thread::sleep(std::time::Duration::from_millis(200));
        send(child, libc::SIGINT);
    });
    assert_eq!(run.exits(0).out, "stopped\n");
}
