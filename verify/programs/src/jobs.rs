//! Programs whose times are not those of one job.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use crate::causes::{cpus, is_fixed, work};
use crate::sum_over;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("until-the-clock", until_the_clock),
    ("until-told", until_told),
    ("timing-each-step", timing_each_step),
    ("share-for-each", share_for_each),
    ("workers-panic", workers_panic),
    ("two-arcs", two_arcs),
];

const LENGTH: Duration = Duration::from_millis(3);

/// It is ten times too slow, unless fixed.
fn steps() -> u64 {
    if is_fixed() { 2000 } else { 20_000 }
}

fn until_the_clock() {
    let (start, steps): (Instant, u64) = (Instant::now(), steps());
    sum_over(cpus(), |_| {
        while start.elapsed() < LENGTH {
            work(steps); // until-the-clock
        }
        0
    });
}

fn until_told() {
    let (is_over, steps): (AtomicBool, u64) = (AtomicBool::new(false), steps());
    thread::scope(|scope| {
        for _ in 0..cpus() {
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    work(steps); // until-told
                }
            });
        }
        thread::sleep(LENGTH);
        is_over.store(true, Relaxed);
    });
}

fn timing_each_step() {
    sum_over(cpus(), |_| {
        let time = |_: u64| {
            let start: Instant = Instant::now();
            work(20_000);
            start.elapsed().as_nanos() as u64
        };
        (0..256 / cpus()).map(time).sum()
    });
}

fn share_for_each() {
    sum_over(cpus(), |_| {
        for _ in 0..100 {
            work(20_000); // share-for-each
        }
        0
    });
}

fn workers_panic() {
    let worker = || {
        assert!(is_fixed());
        work(5_000_000)
    };
    let workers: Vec<thread::JoinHandle<u64>> = (0..2).map(|_| thread::spawn(worker)).collect();
    workers.into_iter().for_each(|it| _ = it.join());
}

/// Whether the two share a cache line depends on all that was allocated before.
fn two_arcs() {
    let counters: [Arc<AtomicU64>; 2] = Default::default();
    println!("{:x}", Arc::as_ptr(&counters[0]).addr() % 4096);
    sum_over(2, |own| {
        (0..5000)
            .map(|_| counters[own as usize].fetch_add(1, Relaxed))
            .sum()
    });
}
