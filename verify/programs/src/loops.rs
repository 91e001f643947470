//! Correct programs that wait in ways which a search could take for a fault.

use std::hint::{black_box, spin_loop};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crate::sum_over;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("spins-in-every-way", spins_in_every_way),
    ("retries", retries),
    ("watchdog", watchdog),
    ("earlier-timer", || {
        let start: Instant = Instant::now();
        sum_over(2, |number| {
            thread::sleep(Duration::from_millis(50 * number));
            0
        });
        assert!(start.elapsed() < Duration::from_millis(100));
    }),
    ("meant-panic", || {
        _ = thread::spawn(|| panic!("meant")).join()
    }),
    ("unjoined-panic", unjoined_panic),
    ("racy-exit", racy_exit),
    ("sums-input", sums_input),
    ("holds-a-file", holds_a_file),
];

fn spins_in_every_way() {
    let (turn, laps, mutex): (AtomicU64, AtomicU64, Mutex<()>) = Default::default();
    sum_over(6, |number| {
        while turn.load(SeqCst) != number {
            match number {
                1 => spin_loop(),
                2 => thread::yield_now(),
                3 => _ = laps.fetch_add(1, SeqCst),
                4 => drop(mutex.lock()),
                _ => thread::sleep(Duration::from_micros(100)),
            }
        }
        turn.fetch_add(1, SeqCst)
    });
}

fn retries() {
    let (count, mutex): (AtomicU64, Mutex<u64>) = Default::default();
    sum_over(4, |_| {
        for _ in 0..20 {
            _ = count.fetch_update(SeqCst, SeqCst, |it| Some(it + 1));
            while mutex.try_lock().map(|mut guard| *guard += 1).is_err() {}
        }
        0
    });
    assert_eq!((count.into_inner(), mutex.into_inner().unwrap()), (80, 80));
}

/// One thread spins through another's sleep, and the third gives both a second.
fn watchdog() {
    static IS_SET: AtomicBool = AtomicBool::new(false);
    let ((sender, receiver), start) = (mpsc::channel::<()>(), Instant::now());
    thread::spawn(|| {
        thread::sleep(Duration::from_millis(20));
        IS_SET.store(true, SeqCst);
    });
    thread::spawn(move || {
        while !IS_SET.load(SeqCst) {
            spin_loop();
        }
        sender.send(())
    });
    receiver.recv_timeout(Duration::from_secs(1)).unwrap();
    assert!(start.elapsed() >= Duration::from_millis(20));
}

/// Whether two threads lose one of their two counts.
fn loses_a_count() -> bool {
    let count: AtomicU64 = AtomicU64::new(0);
    sum_over(2, |_| count.swap(count.load(SeqCst) + 1, SeqCst));
    black_box(count).into_inner() != 2
}

fn unjoined_panic() {
    let (sender, receiver) = mpsc::channel::<()>();
    thread::spawn(move || assert!(!loses_a_count(), "{sender:?}"));
    _ = receiver.recv();
}

fn racy_exit() {
    let has_lost: bool = loses_a_count();
    println!("lost: {has_lost}");
    std::process::exit(7 * i32::from(has_lost));
}

fn sums_input() {
    let lines = std::io::stdin().lines();
    assert_eq!(
        lines
            .map(|it| it.unwrap().parse::<u64>().unwrap())
            .sum::<u64>(),
        6
    );
    retries();
}

/// It fails beside a copy of itself.
fn holds_a_file() {
    let path: String = std::env::args().nth(2).unwrap();
    std::fs::File::create_new(&path).unwrap();
    (0..100).for_each(|_| retries());
    std::fs::remove_file(path).unwrap();
}
