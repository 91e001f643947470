//! Programs whose verdicts are easy to get wrong.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crate::causes::{cpus, is_fixed, work};
use crate::sum_over;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("until-the-clock", until_the_clock),
    ("until-told", until_told),
    ("until-a-timeout", until_a_timeout),
    ("timing-each-step", timing_each_step),
    ("share-for-each", share_for_each),
    ("workers-panic", workers_panic),
    ("many-causes", many_causes),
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

/// The main thread keeps the time by a wait that nothing ends.
fn until_a_timeout() {
    let (is_over, (_sender, receiver)) = (AtomicBool::new(false), mpsc::channel::<()>());
    thread::scope(|scope| {
        for _ in 0..4 * cpus() {
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    work(steps()); // until-a-timeout
                }
            });
        }
        _ = receiver.recv_timeout(LENGTH);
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

/// Each of its phases is slow for a reason of its own.
fn many_causes() {
    static LOCK: Mutex<u64> = Mutex::new(0);
    sum_over(cpus(), |_| LOCK.lock().map(|_held| work(200_000)).unwrap());
    work(1_000_000);
    let (count, other): (AtomicU64, Mutex<u64>) = Default::default();
    sum_over(cpus(), |_| {
        (0..20_000).map(|_| count.fetch_add(1, Relaxed)).sum()
    });
    sum_over(cpus(), |_| other.lock().map(|_held| work(200_000)).unwrap());
}
