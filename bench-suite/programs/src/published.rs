//! Programs that others have timed on many cores, written anew from their descriptions.

use std::hint::black_box;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use lock_harness::team;
use lock_harness::workload::{Spinner, Subject};

use crate::exclusive::Exclusive;

/// The time from when `threads` unpinned threads are let go until the last has done.
fn time(threads: usize, body: &(dyn Fn(usize) + Sync), meanwhile: impl FnOnce()) -> Duration {
    let span = |number: usize| {
        let start: Instant = Instant::now();
        body(number);
        (start, Instant::now())
    };
    let spans = team::run(threads, &[], &span, meanwhile).expect("the threads start");
    let whole = spans
        .into_iter()
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    whole.map_or(Duration::ZERO, |(start, end)| end - start)
}

/// matklad's lock-bench: 32 threads add to counters that they pick at random. In milliseconds.
pub(crate) fn lock_bench<S: Subject + Sync>(locks: u32, operations: u64) -> f64 {
    let mutexes: Vec<CachePadded<S>> = (0..locks).map(|_| S::new().into()).collect();
    let thread = |number: usize| {
        let (mut local, mut bits): (S::Local, u32) =
            (S::local(), 0x9E37_79B9_u32.wrapping_mul(number as u32 + 1));
        for _ in 0..operations {
            bits ^= bits << 13;
            bits ^= bits >> 17;
            bits ^= bits << 5;
            mutexes[(bits % locks) as usize].with(&mut local, |count| *count += 1);
        }
    };
    time(32, &thread, || ()).as_secs_f64() * 1e3
}

/// parking_lot's own benchmark: five dependent steps inside the lock and five outside. In thousands
/// of acquisitions a second for each thread.
pub(crate) fn parking_lot<S: Subject + Sync>(threads: usize, micros: u64) -> f64 {
    let (mutex, steps): (CachePadded<S>, u32) = (S::new().into(), black_box(5));
    let (is_over, total): (CachePadded<AtomicBool>, AtomicU64) = Default::default();
    let thread = |_| {
        let (mut local, mut own, mut sum, mut count): (S::Local, f64, f64, u64) =
            (S::local(), 0.0, 0.0, 0);
        while !is_over.load(Acquire) {
            mutex.with(&mut local, |word| {
                let mut shared: f64 = f64::from_bits(*word);
                for _ in 0..steps {
                    shared = (shared + sum) * 1.01;
                    sum = shared;
                }
                *word = shared.to_bits();
            });
            for _ in 0..steps {
                own = (own + sum) * 1.01;
                sum = own;
            }
            count += 1;
        }
        black_box(sum);
        total.fetch_add(count, Relaxed);
    };
    time(threads, &thread, || {
        std::thread::sleep(Duration::from_micros(micros));
        is_over.store(true, Release);
    });
    total.into_inner() as f64 / threads as f64 / micros as f64 * 1e3
}

/// folly's SmallLocksBenchmark: 56 threads, in groups of about `sharers`, each use their group's
/// `T` and then work for 600 ns. In nanoseconds for each iteration.
fn in_groups<T: Sync>(
    sharers: usize,
    iterations: u64,
    make: impl Fn() -> T,
    operation: impl Fn(&T) + Sync,
) -> f64 {
    const THREADS: usize = 56;
    let groups: Vec<T> = (0..THREADS / sharers).map(|_| make()).collect();
    let work: Spinner = Spinner::lasting(600);
    let arrived: CachePadded<AtomicU64> = CachePadded::default();
    let longest: AtomicU64 = AtomicU64::new(0);
    let thread = |number: usize| {
        arrived.fetch_add(1, Relaxed);
        while arrived.load(Relaxed) < THREADS as u64 {
            std::hint::spin_loop();
        }
        let start: Instant = Instant::now();
        for _ in 0..iterations {
            operation(&groups[number % groups.len()]);
            work.run();
        }
        longest.fetch_max(start.elapsed().as_nanos() as u64, Relaxed);
    };
    time(THREADS, &thread, || ());
    longest.into_inner() as f64 / iterations as f64
}

/// That benchmark with atomics: each use updates so many lines.
pub(crate) fn small_atomics(lines: usize, sharers: usize, iterations: u64) -> f64 {
    type Words = Vec<CachePadded<AtomicU64>>;
    let make = || (0..lines).map(|_| CachePadded::default()).collect();
    in_groups(
        sharers,
        iterations,
        make,
        |words: &Words| match &words[..] {
            [word] => _ = word.fetch_xor(1, SeqCst),
            several => several
                .iter()
                .for_each(|word| _ = word.fetch_add(1, SeqCst)),
        },
    )
}

/// And with locks: each use works for 60 ns, and counts on a line apart from the lock's.
pub(crate) fn small_locks<L: Exclusive>(sharers: usize, iterations: u64) -> f64 {
    let work: Spinner = Spinner::lasting(60);
    let make = || L::Mutex::from(CachePadded::new(0));
    in_groups(sharers, iterations, make, |mutex| {
        black_box(L::with(mutex, move |count: &mut CachePadded<u64>| {
            work.run();
            **count += 1;
            **count
        }));
    })
}
