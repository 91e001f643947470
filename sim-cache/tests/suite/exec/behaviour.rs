//! Programs do what they do natively, on the simulated machine's time and CPUs.

use super::{command, finish, printed, sample};

#[test]
fn streams_arguments_and_the_exit_code_pass_through() {
    let run = finish(
        &mut command(&["-p", "sample-programs", "--", "streams", "a b", "--seed"]),
        "typed",
    );
    assert_eq!(
        (run.code, &*run.out),
        (Some(7), "typed [\"a b\", \"--seed\"]\n")
    );
    assert!(
        run.err
            .contains("to standard error\n\nOnly one thread works"),
        "{}",
        run.err
    );
}

#[test]
fn the_seed_decides_everything() {
    let [first, again, other] = ["1", "1", "2"].map(|seed| printed(&["--seed", seed], &["chance"]));
    assert_eq!(first, again);
    assert_ne!(first.lines().next(), other.lines().next());
}

#[test]
fn each_thread_has_its_thread_locals_and_drops_them() {
    assert_eq!(
        printed(&[], &["thread-locals"]),
        "dropped 1\ndropped 2\ndropped 3\njoined"
    );
}

#[test]
fn panics_and_stack_overflows_end_as_they_do_natively() {
    let run = sample(&[], &["panic"]);
    assert_eq!(run.code, Some(101));
    assert!(
        run.err.contains("\nfirst\n") && run.err.contains("\ntrue\n"),
        "{}",
        run.err
    );
    let run = sample(&[], &["overflow"]);
    assert_eq!(run.code, Some(134));
    assert!(run.err.contains("has overflowed its stack"), "{}", run.err);
}

#[test]
fn the_machine_is_the_simulated_one() {
    assert_eq!(printed(&["--cpus", "37"], &["machine"]), "37 37 [3]");
    assert_eq!(
        printed(&["--machine", "apple-m1-pro"], &["machine"]),
        "8 8 [3]"
    );
}

#[test]
fn waits_take_simulated_time() {
    assert_eq!(printed(&[], &["waits"]), "[3600000, 20, 5]");
}

#[test]
fn instructions_take_their_latencies() {
    let micros = |program| printed(&[], &[program]).parse::<u32>().unwrap();
    // 15 ns each.
    assert!((150..160).contains(&micros("pauses")));
    // Three cycles and one more, of 0.3 ns.
    assert!((1150..1250).contains(&micros("multiplications")));
}

#[test]
fn a_prefetch_hides_a_transfer_until_it_has_long_been_idle() {
    let times = printed(&[], &["prefetches"]);
    let ns: Vec<u32> = times.split(' ').map(|ns| ns.parse().unwrap()).collect();
    assert!(3 * ns[1] < ns[0] && 3 * ns[1] < ns[2], "{times}");
}

#[test]
fn threads_share_too_few_cpus() {
    assert_eq!(
        ["1", "2", "9"].map(|cpus| printed(&["--cpus", cpus], &["busy"])),
        ["8", "4", "1"]
    );
}

#[test]
fn other_crates_work_with_many_cpus_and_with_few() {
    let programs = "crossbeam-channel crossbeam-queue rayon dashmap mpsc rwlock-and-barrier parking_lot usync qspinlock mcs combining asymmetric";
    for program in programs.split(' ') {
        for cpus in ["2", "8"] {
            assert_eq!(
                printed(&["--cpus", cpus], &[program]),
                "7998000",
                "{program} on {cpus}"
            );
        }
    }
}

#[test]
fn blocking_calls_let_other_threads_run() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for program in [
        "pipe",
        "socket",
        "small-messages",
        "copy",
        "late-child",
        "fork",
        "file-lock",
    ] {
        assert_eq!(
            printed(&[], &[program, file.path().to_str().unwrap()]),
            "true",
            "{program}"
        );
    }
}

#[test]
fn a_long_spin_is_not_endless_while_a_timer_runs() {
    assert_eq!(printed(&[], &["watchman"]), "true");
}

#[test]
fn only_laps_that_change_nothing_are_left_out() {
    let laps = |cpus| {
        printed(&["--cpus", cpus], &["laps"])
            .parse::<u32>()
            .unwrap()
    };
    // Each is a pause of 15 ns and a little more.
    assert!((150_000..210_000).contains(&laps("3")));
    assert!(laps("1") > 0);
}
