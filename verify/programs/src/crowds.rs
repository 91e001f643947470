//! A fixed number of turns at one of our locks, shared among all CPUs. `.ci/scaling` guards their times.

use std::hint::black_box;
use std::sync::Barrier;

use crate::sum_over;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("crowd-qspinlock", || {
        let count: qspinlock::Mutex<u64> = qspinlock::Mutex::new(0);
        take_turns(|| *count.lock() += 1);
    }),
    ("crowd-mcs", || {
        let count: mcs::Mutex<u64> = mcs::Mutex::new(0);
        take_turns(|| *count.lock() += 1);
    }),
    ("crowd-combining", || {
        let count: combining::Mutex<u64> = combining::Mutex::new(0);
        take_turns(|| count.with(|count| *count += 1));
    }),
];

fn take_turns(turn: impl Fn() + Sync) {
    const TURNS: usize = 12_800;
    let threads: usize = std::thread::available_parallelism().unwrap().get();
    let gate: Barrier = Barrier::new(threads);
    sum_over(threads as u64, |seed| {
        gate.wait();
        (0..TURNS / threads).fold(seed, |value, _| {
            turn();
            black_box((0..black_box(80)).fold(value, |value, _| value.wrapping_mul(value) | 3))
        }) % 2
    });
}
