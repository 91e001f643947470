//! Programs that fail to scale for one planted reason, unless the next argument is `fixed`.
//!
//! A line with the program's name in its comment is one to blame. Each has a decoy: a counter whose line moves
//! very often, and costs next to no time.

use std::collections::HashMap;
use std::hint::{black_box, spin_loop};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Barrier, Mutex, RwLock};
use std::thread;
use std::time::Duration;

use rayon::prelude::*;

use crate::sum_over;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("long-hold", long_hold),
    ("sleep-under-lock", sleep_under_lock),
    ("frequent-lock", frequent_lock),
    ("read-lock", read_lock),
    ("slow-writer", slow_writer),
    ("own-spin-lock", own_spin_lock),
    ("ticket-lock", ticket_lock),
    ("hot-counter", hot_counter),
    ("retry-loop", retry_loop),
    ("arc-clones", arc_clones),
    ("clones-before-barrier", clones_before_barrier),
    ("adjacent-sums", adjacent_sums),
    ("setting-beside-counter", setting_beside_counter),
    ("serial-start", serial_start),
    ("leader-merges", leader_merges),
    ("slow-producer", slow_producer),
    ("one-large-share", one_large_share),
    ("rotating-share", rotating_share),
    ("coarse-tasks", coarse_tasks),
    ("beside-noise", beside_noise),
    ("timed-lock", timed_lock),
    ("staggered-start", staggered_start),
    ("all-under-lock", all_under_lock),
    ("costly-retries", costly_retries),
];

pub(crate) fn is_fixed() -> bool {
    // Against a baseline the arguments have to stay the same.
    std::env::args().nth(2).is_some_and(|word| word == "fixed")
        || std::env::var_os("FIXED").is_some()
}

pub(crate) fn cpus() -> u64 {
    thread::available_parallelism().unwrap().get() as u64
}

/// About 1.2 ns for each step.
#[inline(never)]
pub(crate) fn work(steps: u64) -> u64 {
    black_box((0..black_box(steps)).fold(steps, |value, _| value.wrapping_mul(value) | 3))
}

#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

/// So many microseconds of work, with the decoy counted up after every few.
fn job(micros: u64) {
    static DECOY: Padded<AtomicU64> = Padded(AtomicU64::new(0));
    for _ in 0..micros.div_ceil(5) {
        work(micros.min(5) * 830);
        DECOY.0.fetch_add(1, Relaxed);
    }
}

/// All start together.
pub(crate) fn on_every_cpu(body: impl Fn(u64) + Sync) {
    let gate: Barrier = Barrier::new(cpus() as usize);
    sum_over(cpus(), |number| {
        gate.wait();
        body(number);
        0
    });
}

/// Twenty rounds of a job and then of `rest`.
fn rounds(rest: impl Fn(u64) + Sync) {
    on_every_cpu(|number| (0..20).for_each(|_| (job(100), rest(number)).1));
}

fn long_hold() {
    let (total, fixed): (Mutex<u64>, bool) = (Mutex::new(0), is_fixed());
    rounds(|_| {
        let early: Option<u64> = fixed.then(|| work(50_000));
        let mut total = total.lock().unwrap(); // long-hold
        *total ^= early.unwrap_or_else(|| work(50_000));
    });
}

fn sleep_under_lock() {
    let (log, fixed): (parking_lot::Mutex<u64>, bool) = (parking_lot::Mutex::new(0), is_fixed());
    rounds(|_| {
        let mut entry = log.lock(); // sleep-under-lock
        *entry += 1;
        let _entry = (!fixed).then_some(entry);
        thread::sleep(Duration::from_micros(20));
    });
}

fn frequent_lock() {
    let (counts, fixed): (Mutex<HashMap<u64, u64>>, bool) = (Mutex::default(), is_fixed());
    on_every_cpu(|_| {
        let own: Mutex<HashMap<u64, u64>> = Mutex::default();
        for round in 0..20 {
            job(100);
            for key in round..round + 200 {
                work(50);
                let counts = if fixed { &own } else { &counts };
                *counts.lock().unwrap().entry(key % 16).or_default() += 1; // frequent-lock
            }
        }
    });
}

fn read_lock() {
    static SETTING: RwLock<u64> = RwLock::new(7);
    let fixed: bool = is_fixed();
    rounds(|_| {
        let own: RwLock<u64> = RwLock::new(7);
        let setting: &RwLock<u64> = black_box(if fixed { &own } else { &SETTING });
        (0..600).for_each(|_| _ = work(*setting.read().unwrap())); // read-lock
    });
}

fn slow_writer() {
    let (table, fixed): (Arc<qspinlock::RwLock<u64>>, bool) = (Arc::default(), is_fixed());
    rounds(|_| {
        black_box(*table.read());
        let early: Option<u64> = fixed.then(|| work(40_000));
        let mut table = table.write(); // slow-writer
        *table ^= early.unwrap_or_else(|| work(40_000));
    });
}

fn own_spin_lock() {
    let (is_taken, fixed): (AtomicBool, bool) = (AtomicBool::new(false), is_fixed());
    let lock = || {
        while is_taken.swap(true, SeqCst) {
            while is_taken.load(Relaxed) {
                spin_loop();
            }
        }
    };
    rounds(|_| {
        work(if fixed { 40_000 } else { 0 });
        lock(); // own-spin-lock
        work(if fixed { 0 } else { 40_000 });
        is_taken.store(false, SeqCst);
    });
}

fn ticket_lock() {
    let ([next, serving], fixed): ([Padded<AtomicU64>; 2], bool) = (Default::default(), is_fixed());
    rounds(|_| {
        work(if fixed { 40_000 } else { 0 });
        let ticket: u64 = next.0.fetch_add(1, Relaxed); // ticket-lock
        while serving.0.load(Acquire) != ticket {
            spin_loop();
        }
        work(if fixed { 0 } else { 40_000 });
        serving.0.store(ticket + 1, Release);
    });
}

/// Each thread does `update` often, on the one value or else on its own.
fn updating<T: Default + Sync>(update: impl Fn(&T) + Sync) {
    let (shared, fixed): (Box<Padded<T>>, bool) = (Box::default(), is_fixed());
    rounds(|_| {
        let own: Box<Padded<T>> = Box::default();
        for _ in 0..800 {
            work(40);
            update(black_box(if fixed { &own.0 } else { &shared.0 }));
        }
    });
}

fn hot_counter() {
    updating(|count: &AtomicU64| _ = count.fetch_add(1, Relaxed)); // hot-counter
}

fn retry_loop() {
    let add = |bits: u64| Some((f64::from_bits(bits) + 0.5).to_bits());
    updating(|sum: &AtomicU64| _ = sum.try_update(Relaxed, Relaxed, add)); // retry-loop
}

fn arc_clones() {
    updating(|value: &Arc<Padded<u64>>| _ = black_box(value.clone())); // arc-clones
}

/// The threads leave the barrier in the order in which they cloned, as they would leave a queue lock.
fn clones_before_barrier() {
    let (shared, gate): (Arc<Padded<u64>>, Barrier) =
        (Arc::default(), Barrier::new(cpus() as usize));
    sum_over(cpus(), |_| {
        let own: Arc<Padded<u64>> = if is_fixed() {
            Arc::default()
        } else {
            shared.clone()
        };
        gate.wait();
        for _ in 0..10_000 {
            black_box((own.clone(), work(100))); // clones-before-barrier
        }
        0
    });
}

fn adjacent_sums() {
    let stride: usize = if is_fixed() { 16 } else { 1 };
    let sums: Vec<AtomicU64> = (0..cpus() * 16).map(AtomicU64::new).collect();
    rounds(|number| {
        for _ in 0..1500 {
            sums[number as usize * stride].fetch_add(work(10), Relaxed); // adjacent-sums
        }
    });
}

/// One thread counts all the time, and the others read a setting on the same line.
fn setting_beside_counter() {
    let (words, done): (Padded<[AtomicU64; 32]>, Padded<AtomicU64>) = Default::default();
    let (setting, counter) = (&words.0[0], &words.0[if is_fixed() { 16 } else { 1 }]);
    let all: u64 = cpus();
    on_every_cpu(|number| {
        while number == 0 && done.0.load(Relaxed) + 1 < all {
            (0..1000).for_each(|_| _ = counter.fetch_add(1, Relaxed));
        }
        for _ in (0..10).take_while(|_| number != 0) {
            job(100);
            (0..4000).for_each(|_| _ = work(setting.load(Relaxed) + 20)); // setting-beside-counter
        }
        done.0.fetch_add(u64::from(number != 0), Relaxed);
    });
}

fn serial_start() {
    const STEPS: u64 = 5_000_000;
    let fixed: bool = is_fixed();
    work(if fixed { 0 } else { STEPS }); // serial-start
    on_every_cpu(|_| {
        work(if fixed { STEPS / cpus() } else { 0 });
        job(2000);
    });
}

fn leader_merges() {
    const STEPS: u64 = 800_000;
    let (barrier, fixed, cpus): (Barrier, bool, u64) =
        (Barrier::new(cpus() as usize), is_fixed(), cpus());
    on_every_cpu(|_| {
        for _ in 0..5 {
            job(500);
            if barrier.wait().is_leader() || fixed {
                work(if fixed { STEPS / cpus } else { STEPS }); // leader-merges
            }
            barrier.wait();
        }
    });
}

fn slow_producer() {
    let (sender, receiver) = crossbeam_channel::bounded::<u64>(64);
    let (items, fixed): (u64, bool) = (20 * cpus(), is_fixed());
    thread::scope(|scope| {
        let producer = thread::Builder::new().name("parser".to_owned());
        let produce = move || {
            for _ in 0..items {
                sender.send(work(if fixed { 0 } else { 50_000 })).unwrap(); // slow-producer
            }
        };
        producer.spawn_scoped(scope, produce).unwrap();
        sum_over(cpus().max(2) - 1, |_| {
            for _ in &receiver {
                work(if fixed { 50_000 } else { 0 });
                job(100);
            }
            0
        });
    });
}

fn one_large_share() {
    let (fixed, cpus): (bool, u64) = (is_fixed(), cpus());
    on_every_cpu(|number| {
        let extra: u64 = if fixed {
            6000 / cpus
        } else {
            6000 * u64::from(number == 2)
        };
        job(2000 + extra); // one-large-share
    });
}

fn rotating_share() {
    let (barrier, fixed, cpus): (Barrier, bool, u64) =
        (Barrier::new(cpus() as usize), is_fixed(), cpus());
    on_every_cpu(|number| {
        for round in 0..5 {
            let extra: u64 = if fixed {
                1500 / cpus
            } else {
                1500 * u64::from(number == round)
            };
            job(500 + extra); // rotating-share
            barrier.wait();
        }
    });
}

fn coarse_tasks() {
    let (items, fixed): (usize, bool) = (40 * cpus() as usize, is_fixed());
    let least: usize = if fixed { 1 } else { items / 2 };
    (0..items)
        .into_par_iter()
        .with_min_len(least)
        .for_each(|_| job(60)); // coarse-tasks
}

/// Two threads fight over a counter until they are told to stop, and no one waits for them.
fn beside_noise() {
    let (stop, noise): (Padded<AtomicBool>, Padded<AtomicU64>) = Default::default();
    let make_noise = || {
        while !stop.0.load(Relaxed) {
            noise.0.fetch_add(work(100), Relaxed);
        }
    };
    thread::scope(|scope| {
        (0..2).for_each(|_| _ = scope.spawn(make_noise));
        let (fixed, workers): (bool, u64) = (is_fixed(), cpus().max(3) - 2);
        work(if fixed { 0 } else { 3_000_000 }); // beside-noise
        sum_over(workers, |_| {
            work(1_000_000 + if fixed { 3_000_000 / workers } else { 0 }) % 2
        });
        stop.0.store(true, Relaxed);
    });
}

/// It runs for a set time, and prints how many turns there were.
fn timed_lock() {
    let (stop, total, fixed): (Padded<AtomicBool>, Mutex<u64>, bool) =
        (Padded::default(), Mutex::new(0), is_fixed());
    let take_turns = || {
        while !stop.0.load(Relaxed) {
            work(if fixed { 20_000 } else { 10_000 });
            let mut total = total.lock().unwrap();
            *total += 1;
            work(if fixed { 0 } else { 10_000 });
        }
    };
    thread::scope(|scope| {
        (1..cpus()).for_each(|_| _ = scope.spawn(take_turns));
        thread::sleep(Duration::from_millis(5));
        stop.0.store(true, Relaxed);
    });
    println!("{}", total.lock().unwrap());
}

/// The shares are equal, but so small that the time to start the threads shows.
fn staggered_start() {
    sum_over(cpus(), |_| work(200_000));
}

/// Only one thread can work at a time, however busily the others wait.
fn all_under_lock() {
    let total: Mutex<u64> = Mutex::new(0);
    on_every_cpu(|_| {
        for _ in 0..20_000 / cpus() {
            let mut total = total.lock().unwrap();
            *total ^= work(40);
        }
    });
}

/// With more threads, more work is thrown away.
fn costly_retries() {
    let total: AtomicU64 = AtomicU64::new(0);
    on_every_cpu(|_| {
        for _ in 0..1000 / cpus() {
            _ = total.fetch_update(SeqCst, SeqCst, |old| Some(old + work(2000) % 2 + 1));
        }
    });
}
