//! What is easily missed is seen, or else warned of.

use super::sample;

fn false_and_all_transfers(flags: &str) -> [f64; 2] {
    let run = sample(flags);
    ["false_sharing_transfers", "transfers"].map(|field| run.figure(field))
}

#[test]
fn wide_accesses_and_comparisons_are_seen() {
    for flags in ["-- wide-halves", "-- compared-half"] {
        let [wrongly, all] = false_and_all_transfers(flags);
        assert!(wrongly > 300.0 && wrongly > all / 2.0, "{wrongly} of {all}");
    }
}

#[test]
fn a_byte_within_a_wider_write_is_truly_shared() {
    let [wrongly, all] = false_and_all_transfers("-- copied-and-read");
    assert!(all > 2000.0 && wrongly < all / 20.0, "{wrongly} of {all}");
}

#[test]
fn threads_that_take_turns_sleep_at_each() {
    let run = sample("-- condvar-turns").never_says("overlapped");
    assert!(run.figure("sleeps") > 950.0 && run.figure("simulated_ns") > 5e6);
}

#[test]
fn threads_that_never_overlap_are_warned_of() {
    sample("-- brief-threads").says("warning: The threads hardly overlapped");
    sample("-- threads-in-turn").says("warning: The 4 threads never overlapped");
}

#[test]
fn a_child_process_gets_its_timeout_in_real_time_with_a_warning() {
    let run = sample("-- child-timeout");
    assert_eq!(run.out, "true\n");
    // On a very busy host the child can end before the program looks.
    if run.result("unseen")["real_waits"].as_u64().unwrap() > 1 {
        run.says("of real time for the outside world");
    }
}

#[test]
fn a_block_that_the_host_cannot_simulate_is_refused() {
    let memory = std::fs::read_to_string("/proc/meminfo").unwrap();
    let kib: usize = memory.split_whitespace().nth(1).unwrap().parse().unwrap();
    let run = sample(&format!("-- fill {}", kib * 768));
    run.exits(1).says("can be simulated on this host");
}
