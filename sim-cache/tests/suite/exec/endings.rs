//! However a run ends, its results are written and say how.

use super::{Exec, await_start, sample, send};

#[test]
fn a_time_limit_ends_any_server_at_that_time() {
    for (program, limit) in [
        ("busy-server", "300us"),
        ("idle-server", "0.3ms"),
        ("computing-server", "300 µs"),
        ("sleeping-server", "300000NS"),
    ] {
        let run = sample(&format!("--time-limit '{limit}' -- {program}"));
        assert_eq!(run.out, "started\n");
        assert_eq!(run.result("ending"), "time-limit");
        assert_eq!(run.figure("simulated_ns"), 300_000.0);
        assert_eq!(run.figure("transfers") > 100.0, program == "busy-server");
        run.exits(0).says("until the time limit");
    }
}

#[test]
fn a_limit_that_is_not_reached_changes_nothing() {
    for program in ["dashmap", "crossed-std"] {
        let [limited, free] =
            ["--time-limit=1s", ""].map(|it| sample(&format!("{it} -- {program}")));
        assert_eq!(limited["results"], free["results"]);
    }
}

#[test]
fn a_limit_that_is_no_time_is_refused() {
    for limit in ["3", "0s", "-1ms", "3 apples", "51days"] {
        let run = sample(&format!("--time-limit '{limit}' -- nothing"));
        run.exits(2).says("--time-limit");
    }
}

#[test]
fn each_ending_is_marked() {
    let run = |flags| Exec::sample(flags).env("RUST_BACKTRACE", "0").run();
    assert_eq!(run("-- sudden-exit").exits(0).result("ending"), "exit");
    assert_eq!(run("-- abort").exits(134).result("ending"), "abort");
    let panic = run("-- panic").says("\nfirst\n").says("\ntrue\n");
    assert_eq!(panic.exits(101).result("ending"), "panic");
}

#[test]
fn a_stack_overflow_ends_as_it_does_natively() {
    let run = sample("-- overflow");
    run.exits(134).says("has overflowed its stack");
}

#[test]
fn an_interrupt_leaves_the_results_so_far() {
    for (flags, signal) in [
        ("-- busy-server", libc::SIGINT),
        ("-- idle-server", libc::SIGINT),
        ("-- computing-server", libc::SIGTERM),
    ] {
        let run = Exec::sample(flags).run_with(|child| {
            await_start(child);
            send(child, signal);
        });
        assert_eq!(run.exits(128 + signal).result("ending"), "interrupt");
    }
}
