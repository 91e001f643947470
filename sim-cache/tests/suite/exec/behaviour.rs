//! Programs do what they do natively, on the simulated machine's time and CPUs.

use super::{Exec, printed, quoted};

#[test]
fn streams_arguments_and_the_exit_code_pass_through() {
    let run = Exec::sample("-- streams 'a b' --seed").run_on("typed");
    assert_eq!(run.out, "typed [\"a b\", \"--seed\"]\n");
    run.exits(7)
        .says("to standard error\n\nOnly one thread works");
}

#[test]
fn the_seed_decides_everything() {
    let run = |seed| Exec::unseeded_sample(&format!("--seed {seed} -- chance")).run();
    let [first, again, other] = [1, 1, 2].map(|seed| run(seed).exits(0).out);
    assert_eq!(first, again);
    assert_ne!(first.lines().next(), other.lines().next());
}

#[test]
fn each_thread_has_its_thread_locals_and_drops_them() {
    let expected = "dropped 1\ndropped 2\ndropped 3\njoined";
    assert_eq!(printed("-- thread-locals"), expected);
}

#[test]
fn waits_take_simulated_time() {
    assert_eq!(printed("-- waits"), "[3600000, 20, 5]");
}

#[test]
fn instructions_take_their_latencies() {
    let micros = |flags| printed(flags).parse::<u32>().unwrap();
    // 15 ns each.
    assert!((150..160).contains(&micros("-- pauses")));
    // Three cycles and one more, of 0.3 ns.
    assert!((1150..1250).contains(&micros("-- multiplications")));
}

fn printed_numbers<T: std::str::FromStr<Err: std::fmt::Debug>>(flags: &str) -> Vec<T> {
    Vec::from_iter(printed(flags).split(' ').map(|it| it.parse().unwrap()))
}

#[test]
fn a_prefetch_hides_a_transfer_until_it_has_long_been_idle() {
    let ns: Vec<u32> = printed_numbers("-- prefetches");
    assert!(3 * ns[1] < ns[0] && 3 * ns[1] < ns[2]);
}

/// std's mutex makes such a read after its exchange, to look for poison.
#[test]
fn a_read_holds_up_later_misses_only_before_an_exchange() {
    let ns: Vec<f64> = printed_numbers("--cpus=2 -- exchanges");
    assert!(ns[1] < 1.05 * ns[0] && ns[2] > 1.2 * ns[0]);
}

#[test]
fn threads_share_too_few_cpus() {
    assert_eq!(printed("--cpus=1,2,9 -- busy"), "8\n4\n1");
}

#[test]
fn other_crates_work_with_many_cpus_and_with_few() {
    let programs = "crossbeam-channel crossbeam-queue rayon dashmap mpsc rwlock-and-barrier parking_lot usync qspinlock mcs combining asymmetric";
    for program in programs.split(' ') {
        for cpus in [2, 8] {
            assert_eq!(printed(&format!("--cpus={cpus} -- {program}")), "7998000");
        }
    }
}

#[test]
fn blocking_calls_let_other_threads_run() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for program in "pipe socket small-messages copy late-child fork file-lock".split(' ') {
        assert_eq!(printed(&format!("-- {program} {}", quoted(&file))), "true");
    }
}

#[test]
fn calls_that_wait_for_another_thread_end() {
    for (program, expected) in [
        ("event-descriptor", "(0, 7)"),
        ("flushed-by-c", "3"),
        ("awaited-signal", "(0, 10)"),
        ("named-pipe", "\"abc\"\n()"),
        ("whole-messages", "3145728\n3145728"),
        ("copied-timer", "8"),
        ("alarms", "7 602"),
        ("long-ticking", "done"),
    ] {
        assert_eq!(printed(&format!("--cpus=2 -- {program}")), expected);
    }
}

#[test]
fn a_long_spin_is_not_endless_while_a_timer_runs() {
    assert_eq!(printed("-- watchman"), "true");
}

#[test]
fn only_iterations_that_change_nothing_are_left_out() {
    let iterations = |flags| printed(flags).parse::<u32>().unwrap();
    // Each is a pause of 15 ns and a little more.
    assert!((150_000..210_000).contains(&iterations("--cpus=3 -- laps")));
    assert!(iterations("--cpus=1 -- laps") > 0);
}
