//! Others' code. Each passes the numbers below 4,000 between threads, and prints their sum.

use std::sync::{Barrier, RwLock, mpsc};

use rayon::prelude::*;

use crate::sum_over;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("crossbeam-channel", crossbeam_channel),
    ("crossbeam-queue", crossbeam_queue),
    ("rayon", || {
        println!(
            "{}",
            (0..4000_u32).into_par_iter().with_max_len(16).sum::<u32>()
        )
    }),
    ("dashmap", dashmap),
    ("mpsc", mpsc),
    ("rwlock-and-barrier", rwlock_and_barrier),
    ("parking_lot", || {
        add_up(parking_lot::Mutex::new(0), |sum, n| add(&mut sum.lock(), n))
    }),
    ("usync", || {
        add_up(usync::Mutex::new(0), |sum, n| add(&mut sum.lock(), n))
    }),
    ("qspinlock", || {
        add_up(qspinlock::Mutex::new(0), |sum, n| add(&mut sum.lock(), n))
    }),
    ("mcs", || {
        add_up(mcs::Mutex::new(0), |sum, n| add(&mut sum.lock(), n))
    }),
    ("combining", || {
        add_up(combining::Mutex::new(0), |sum, n| {
            sum.with(|sum| add(sum, n))
        })
    }),
    ("asymmetric", || {
        add_up(asymmetric::Mutex::new(0), |sum, n| add(&mut sum.lock(), n))
    }),
];

/// One of four threads' numbers.
fn share(thread: u64) -> std::ops::Range<u64> {
    thread * 1000..(thread + 1) * 1000
}

fn add(sum: &mut u64, number: u64) -> u64 {
    *sum += number;
    *sum
}

fn add_up<M: Sync>(mutex: M, add: fn(&M, u64) -> u64) {
    sum_over(4, |thread| {
        share(thread).map(|number| add(&mutex, number)).sum()
    });
    println!("{}", add(&mutex, 0));
}

/// Four threads send, and four receive.
fn pass(send: impl Fn(u64) + Sync, receive: impl Fn() -> u64 + Sync) {
    let sum: u64 = sum_over(8, |thread| match thread {
        ..4 => share(thread).inspect(|&number| send(number)).count() as u64 - 1000,
        _ => share(0).map(|_| receive()).sum(),
    });
    println!("{sum}");
}

fn crossbeam_channel() {
    let [(send_even, evens), (send_odd, odds)] = [0, 8].map(crossbeam_channel::bounded::<u64>);
    pass(
        |number| {
            [&send_even, &send_odd][number as usize % 2]
                .send(number)
                .unwrap()
        },
        || crossbeam_channel::select! { recv(evens) -> it => it.unwrap(), recv(odds) -> it => it.unwrap() },
    );
}

fn crossbeam_queue() {
    let queue: crossbeam_queue::SegQueue<u64> = crossbeam_queue::SegQueue::new();
    let pop = || loop {
        match queue.pop() {
            Some(number) => return number,
            None => std::thread::yield_now(),
        }
    };
    pass(|number| queue.push(number), pop);
}

fn mpsc() {
    let (sender, receiver) = mpsc::sync_channel::<u64>(4);
    let receiver: std::sync::Mutex<mpsc::Receiver<u64>> = receiver.into();
    pass(
        |number| sender.send(number).unwrap(),
        || receiver.lock().unwrap().recv().unwrap(),
    );
}

fn dashmap() {
    let map: dashmap::DashMap<u64, u64> = dashmap::DashMap::new();
    sum_over(4, |thread| {
        share(thread)
            .map(|number| add(&mut map.entry(number % 7).or_default(), number))
            .sum()
    });
    println!("{}", map.iter().map(|entry| *entry).sum::<u64>());
}

fn rwlock_and_barrier() {
    let (sum, barrier): (RwLock<u64>, Barrier) = (RwLock::new(0), Barrier::new(4));
    let seen: u64 = sum_over(4, |thread| {
        for number in share(thread) {
            *sum.write().unwrap() += number;
            assert!(*sum.read().unwrap() >= number);
        }
        barrier.wait();
        *sum.read().unwrap()
    });
    println!("{}", seen / 4);
}
