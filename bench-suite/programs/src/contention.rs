//! Threads that contend for one lock for a while. Each program gives the nanoseconds for each
//! acquisition, and then the core-to-core latency before and after.

use std::hint::black_box;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use lock_harness::workload::{Real, Shared, Spinner, Subject, Workload, opaque};
use lock_harness::{team, timing};

type Stopwatch<'a> = timing::Stopwatch<'a, 64>;
type Flags = [CachePadded<AtomicU64>; timing::PROBED_LINES];

/// Runs `body`, which counts its operations, on threads that are pinned if there is a CPU for each.
pub(crate) fn race(
    threads: usize,
    micros: u64,
    body: &(dyn Fn(usize, Stopwatch<'_>) -> u64 + Sync),
) -> Vec<f64> {
    let cpus: Vec<usize> = team::own_cpus(threads);
    let is_pinned: bool = !cpus.is_empty();
    let (is_over, arrived): (CachePadded<AtomicBool>, CachePadded<AtomicU64>) = Default::default();
    let flags: [Flags; 2] = Default::default();
    let thread = |number: usize| {
        let probe = |flags: &Flags| {
            if is_pinned && threads == 2 {
                timing::latency_ns(flags.each_ref().map(|flag| &**flag), number)
            } else {
                0.0
            }
        };
        // Waking them all takes long, and the first would have the lock to itself.
        arrived.fetch_add(1, Relaxed);
        while is_pinned && arrived.load(Relaxed) < threads as u64 {
            std::hint::spin_loop();
        }
        let (before, start): (f64, Instant) = (probe(&flags[0]), Instant::now());
        let end: Instant = start + Duration::from_micros(micros);
        let count: u64 = body(number, Stopwatch::new(&is_over, end));
        (count, start, Instant::now(), [before, probe(&flags[1])])
    };
    let results = team::run(threads, &cpus, &thread, || ());
    let (count, start, end, [before, after]): (u64, Instant, Instant, [f64; 2]) =
        (results.into_iter().flatten())
            .reduce(|a, b| (a.0 + b.0, a.1.min(b.1), a.2.min(b.2), a.3))
            .expect("the threads start");
    vec![
        (end - start).as_nanos() as f64 / count as f64,
        before,
        after,
    ]
}

#[inline(always)]
fn multiply(mut value: u64, steps: u64) -> u64 {
    for _ in 0..steps {
        value = opaque(value.wrapping_mul(value) as usize) as u64 ^ 3;
    }
    value
}

/// So many dependent multiplications on the protected word, and so many outside the lock.
pub(crate) fn contend<S: Subject + Sync>(
    threads: usize,
    [inside, outside]: [u64; 2],
    micros: u64,
) -> Vec<f64> {
    let mutex: CachePadded<S> = CachePadded::new(S::new());
    race(threads, micros, &|_, mut stopwatch| {
        let (mut local, mut own, mut count): (S::Local, u64, u64) = (S::local(), 1, 0);
        while stopwatch.is_running() {
            mutex.with(&mut local, move |word| {
                *word = multiply(*word, inside).wrapping_add(1)
            });
            own = multiply(own, outside);
            count += 1;
        }
        black_box(own);
        count
    })
}

/// The loop that `sim-cache run` simulates, with so many nanoseconds of work and shared lines.
pub(crate) fn workload<S: Subject + Sync>(
    threads: usize,
    [inside, outside]: [u64; 2],
    lines: usize,
    micros: u64,
) -> Vec<f64> {
    let mut workload: Workload = Workload::new(threads).with_work(inside, outside);
    workload.shared_lines = lines;
    let shared: Shared<S> = Shared::new(&workload);
    let work: [Spinner; 2] = [inside, outside].map(Spinner::lasting);
    race(threads, micros, &|number, mut stopwatch| {
        shared
            .worker(number)
            .run(&mut Real(work, move || stopwatch.is_running()))
    })
}
