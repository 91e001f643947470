use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use crossbeam_utils::CachePadded;
use raw_lock::{Atomic, Event, Limit, Pace, Platform, Spin};
use sim_machine::Machine;
use sim_model::engine::operations::{take_turn, with, work};
use sim_model::mesi::Totals;
use sim_model::time::NANOSECOND;

use super::platform::{Simulated, run};

type Padded = CachePadded<Atomic<u32, Simulated>>;

fn words<const N: usize>() -> [Padded; N] {
    std::array::from_fn(|_| Atomic::new(0).into())
}

fn simulate(threads: usize, seed: u64, body: impl Fn(usize)) -> (Totals, u64) {
    let (machine, cpus) = (Machine::default(), (0..threads).collect());
    // SAFETY: the tests share only bare words, which hold nothing of the platform's.
    let engine = unsafe { run(&machine, cpus, threads, seed, None, &body, || ()) }.unwrap();
    (engine.totals, engine.accesses)
}

fn now_ns() -> u64 {
    with(|engine| engine.time()) / NANOSECOND
}

fn wait_until_ns(ns: u64) {
    work((ns - now_ns()) * NANOSECOND);
    take_turn();
}

/// Each thread stores to its word and then loads the other's. Returns what they saw.
fn store_buffering(fences: [fn(); 2]) -> [u32; 2] {
    let flags = words::<2>();
    let seen = [Cell::new(9), Cell::new(9)];
    simulate(2, 1, |thread| {
        flags.iter().for_each(|flag| _ = flag.load(Relaxed));
        wait_until_ns(1000);
        flags[thread].store(1, Relaxed);
        fences[thread]();
        seen[thread].set(flags[1 - thread].load(Relaxed));
    });
    seen.map(Cell::into_inner)
}

#[test]
fn loads_pass_buffered_stores_unless_fenced() {
    let full = || Simulated::fence(SeqCst);
    let heavy = || _ = Simulated::heavy_fence();
    assert_eq!(store_buffering([Simulated::light_fence; 2]), [0, 0]);
    assert_ne!(store_buffering([full; 2]), [0, 0]);
    assert_ne!(store_buffering([Simulated::light_fence, heavy]), [0, 0]);
}

#[test]
fn stores_become_visible_in_order_and_their_core_sees_them_at_once() {
    for seed in 0..20 {
        let [data, flag] = words();
        simulate(2, seed, |thread| {
            for round in 1..50 {
                if thread == 0 {
                    data.store(round, Relaxed);
                    flag.store(round, Relaxed);
                    assert_eq!(data.load(Relaxed), round);
                    work(seed * 7 * NANOSECOND);
                } else {
                    assert!(flag.load(Relaxed) <= data.load(Relaxed));
                }
            }
        });
    }
}

#[test]
fn racing_stores_and_atomics_leave_one_value_for_everyone() {
    for seed in 0..50 {
        let [word, other, arrived] = words();
        let last = [const { Cell::new(0) }; 3];
        simulate(3, seed, |thread| {
            for round in 0..10 {
                other.store(round, Relaxed);
                match thread {
                    2 => _ = word.fetch_add(1, Relaxed),
                    _ => word.store(100 * round + 50 * thread as u32, Relaxed),
                }
                work(seed * thread as u64 * NANOSECOND);
            }
            arrived.fetch_add(1, Relaxed);
            arrived.spin_until::<Spin>(Relaxed, |count| count == 3);
            last[thread].set(word.load(Relaxed));
            assert!(!with(|engine| engine.hides_a_store()));
        });
        assert!(last.iter().all(|value| value.get() == last[0].get()));
    }
}

#[test]
fn a_buffered_store_does_not_outlive_its_memory() {
    simulate(1, 1, |_| {
        let mut word: Atomic<u32, Simulated> = Atomic::new(0);
        word.store(1, Relaxed);
        Simulated::observe(Event::Gone {
            address: word.address(),
            size: 4,
        });
        word = Atomic::new(2);
        assert_eq!(word.swap(3, Relaxed), 2);
    });
}

#[test]
fn a_store_that_misses_is_cheap_and_an_atomic_is_not() {
    let [stored, swapped] = words();
    simulate(2, 1, |thread| {
        if thread == 1 {
            stored.swap(1, Relaxed);
            swapped.swap(1, Relaxed);
            return;
        }
        wait_until_ns(1000);
        stored.store(2, Relaxed);
        assert_eq!(now_ns(), 1000);
        wait_until_ns(2000);
        swapped.swap(2, Relaxed);
        // The approach and the latency are 10 and 40 ns, give or take a tenth; the atomic 5.
        assert!((2050..=2060).contains(&now_ns()), "{}", now_ns());
    });
}

#[test]
fn requests_for_one_line_queue_and_those_for_different_lines_do_not() {
    for (lines, expected) in [(1, 330..=440), (8, 90..=130)] {
        let words = words::<8>();
        let end = Cell::new(0);
        simulate(8, 1, |thread| {
            words[thread % lines].swap(1, Relaxed);
            end.set(end.get().max(now_ns()));
        });
        assert!(
            expected.contains(&end.get()),
            "{lines} lines: {}",
            end.get()
        );
    }
}

#[test]
fn a_spinning_core_makes_no_access_until_its_line_changes() {
    let [flag] = words();
    let (totals, accesses) = simulate(2, 1, |thread| {
        if thread == 0 {
            wait_until_ns(1_000_000_000);
            flag.store(1, Relaxed);
        } else {
            flag.spin_until::<Spin>(Relaxed, |flag| flag == 1);
            assert!((1_000_000_050..1_000_000_150).contains(&now_ns()));
        }
    });
    assert_eq!(
        (totals.memory_fetches, totals.transfers, accesses),
        (1, 2, 3)
    );
}

#[test]
fn a_poll_gives_up_when_its_reads_would_have() {
    let [flag] = words();
    simulate(1, 1, |_| {
        flag.load(Relaxed);
        // Pauses of 15 ns: 1 + 2 + 4 + 4, five loads of 0.3 ns, and the instructions before them.
        let doubling = Pace::pausing(1, 4).until(Limit::Reads(5));
        let timed = Pace::pausing(1, 1).until(Limit::Time(Duration::from_micros(1)));
        for (start, pace, ns) in [(1000, doubling, 167), (2000, timed, 1010)] {
            wait_until_ns(start);
            assert_eq!(flag.poll(Relaxed, pace, |flag| flag == 1), Err(0));
            assert_eq!(now_ns() - start, ns);
        }
    });
}

#[test]
fn sleeping_costs_the_sleeper_and_the_waker() {
    // After the way into the kernel and the line of the futex's lock, it varies by a quarter.
    let assert_takes_about = |ns: u64| {
        assert!(
            now_ns().abs_diff(10_000 + 75 + 40 + ns) <= ns / 4,
            "{}",
            now_ns()
        )
    };
    let [word] = words();
    simulate(2, 1, |thread| {
        if thread == 0 {
            wait_until_ns(10_000);
            Simulated::wake(word.address());
            assert_takes_about(1500);
        } else {
            word.sleep(0, None);
            assert_takes_about(5000);
            word.sleep(0, Some(Duration::from_micros(20)));
            // The timer is late by its slack.
            assert_eq!(now_ns(), 75_000);
            word.sleep(1, None);
            assert_eq!(now_ns(), 75_000 + 150);
        }
    });
}

#[test]
fn a_handshake_costs_its_caller_and_every_running_thread() {
    simulate(2, 1, |thread| {
        if thread == 0 {
            wait_until_ns(1000);
            Simulated::heavy_fence();
            assert_eq!(now_ns(), 5000);
        } else {
            wait_until_ns(2000);
            assert_eq!(now_ns(), 3500);
        }
    });
}
