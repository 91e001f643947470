//! What is easily missed is seen, or else warned of.

use super::{sample, sample_json};

fn false_and_all_transfers(program: &str) -> [u64; 2] {
    let result = &sample_json(program, |it| it).1["results"][0];
    ["false_sharing_transfers", "transfers"].map(|field| result[field].as_u64().unwrap())
}

#[test]
fn wide_accesses_and_comparisons_are_seen() {
    for program in ["wide-halves", "compared-half"] {
        let [wrongly, all] = false_and_all_transfers(program);
        assert!(
            wrongly > 300 && wrongly > all / 2,
            "{program}: {wrongly} of {all}"
        );
    }
}

#[test]
fn a_byte_within_a_wider_write_is_truly_shared() {
    let [wrongly, all] = false_and_all_transfers("copied-and-read");
    assert!(all > 2000 && wrongly < all / 20, "{wrongly} of {all}");
}

#[test]
fn threads_that_take_turns_sleep_at_each() {
    let (run, json) = sample_json("condvar-turns", |it| it);
    let result = &json["results"][0];
    assert!(result["sleeps"].as_u64() > Some(950), "{result}");
    assert!(result["simulated_ns"].as_f64() > Some(5e6), "{result}");
    assert!(!run.err.contains("overlapped"), "{}", run.err);
}

#[test]
fn threads_that_never_overlap_are_warned_of() {
    for (program, warning) in [
        ("brief-threads", "warning: The threads hardly overlapped"),
        ("threads-in-turn", "warning: The 4 threads never overlapped"),
    ] {
        let run = sample(&[], &[program]);
        assert!(run.err.contains(warning), "{}", run.err);
    }
}

#[test]
fn a_child_process_gets_its_timeout_in_real_time_with_a_warning() {
    let (run, json) = sample_json("child-timeout", |it| it);
    assert_eq!(run.out, "true\n");
    // On a very busy host the child can end before the program looks.
    let has_waited = json["results"][0]["unseen"]["real_waits"].as_u64().unwrap() > 1;
    assert!(
        !has_waited || run.err.contains("of real time for the outside world"),
        "{}",
        run.err
    );
}

#[test]
fn a_block_that_the_host_cannot_simulate_is_refused() {
    let memory = std::fs::read_to_string("/proc/meminfo").unwrap();
    let kib: usize = memory.split_whitespace().nth(1).unwrap().parse().unwrap();
    let run = sample(&[], &["fill", &(kib * 768).to_string()]);
    assert_eq!(run.code, Some(1));
    assert!(
        run.err.contains("can be simulated on this host"),
        "{}",
        run.err
    );
}
