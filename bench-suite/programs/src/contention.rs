//! Threads that contend for one lock for a while. Each program gives the nanoseconds for each
//! acquisition, and then the core-to-core latency before and after.

use std::hint::black_box;
use std::sync::Barrier;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use crossbeam_utils::CachePadded;
use lock_harness::workload::{Executor, Shared, Spinner, Subject, Workload, opaque};

/// Says when to stop, with no thread of its own: whoever sees that the time is up tells the rest.
pub(crate) struct Stopwatch<'a> {
    is_over: &'a AtomicBool,
    end: Instant,
    calls: u32,
}

impl Stopwatch<'_> {
    #[inline(always)]
    pub(crate) fn is_running(&mut self) -> bool {
        const BETWEEN_CLOCK_READS: u32 = 64;
        self.calls = self.calls.wrapping_add(1);
        if self.calls.is_multiple_of(BETWEEN_CLOCK_READS) && Instant::now() >= self.end {
            self.is_over.store(true, Relaxed);
        }
        !self.is_over.load(Relaxed)
    }
}

/// Runs `body`, which counts its operations, on threads that are pinned if there is a CPU for each.
pub(crate) fn race(
    threads: usize,
    micros: u64,
    body: &(dyn Fn(usize, Stopwatch<'_>) -> u64 + Sync),
) -> Vec<f64> {
    let cpus: Vec<CoreId> = core_affinity::get_core_ids().unwrap_or_default();
    let is_pinned: bool = threads <= cpus.len();
    let (is_over, arrived): (CachePadded<AtomicBool>, CachePadded<AtomicU64>) = Default::default();
    let (flags, gate): ([CachePadded<AtomicU64>; 2], Barrier) =
        (Default::default(), Barrier::new(threads));
    let thread = |number: usize| {
        if is_pinned {
            core_affinity::set_for_current(cpus[number]);
        }
        let probe = |flag: &AtomicU64| {
            if is_pinned && threads == 2 {
                latency(flag, number)
            } else {
                0.0
            }
        };
        gate.wait();
        // Waking them all takes long, and the first would have the lock to itself.
        arrived.fetch_add(1, Relaxed);
        while is_pinned && arrived.load(Relaxed) < threads as u64 {
            std::hint::spin_loop();
        }
        let (before, start): (f64, Instant) = (probe(&flags[0]), Instant::now());
        let end: Instant = start + Duration::from_micros(micros);
        let count: u64 = body(
            number,
            Stopwatch {
                is_over: &is_over,
                end,
                calls: 0,
            },
        );
        (count, start..Instant::now(), [before, probe(&flags[1])])
    };
    let results: Vec<_> = std::thread::scope(|scope| {
        let handles: Vec<_> = (0..threads)
            .map(|number| scope.spawn(move || thread(number)))
            .collect();
        handles
            .into_iter()
            .map(|handle| handle.join().expect("no thread panics"))
            .collect()
    });
    let start: Instant = results
        .iter()
        .map(|it| it.1.start)
        .min()
        .expect("there is a thread");
    let end: Instant = results
        .iter()
        .map(|it| it.1.end)
        .min()
        .expect("there is a thread");
    let count: u64 = results.iter().map(|it| it.0).sum();
    vec![
        (end - start).as_nanos() as f64 / count as f64,
        results[0].2[0],
        results[0].2[1],
    ]
}

/// The one-way time of a compare-and-swap bounced between threads 0 and 1.
fn latency(flag: &AtomicU64, number: usize) -> f64 {
    const BOUNCES: u64 = 200;
    let bounce = |turn: u64| {
        while flag
            .compare_exchange(turn, turn + 1, Relaxed, Relaxed)
            .is_err()
        {}
    };
    let mut turns = (number as u64..).step_by(2);
    turns.by_ref().take(2).for_each(bounce);
    let start: Instant = Instant::now();
    turns.take(BOUNCES as usize).for_each(bounce);
    start.elapsed().as_nanos() as f64 / (2 * BOUNCES) as f64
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
    struct Timed<'a>(Stopwatch<'a>, [Spinner; 2]);
    impl Executor for Timed<'_> {
        fn proceed(&mut self) -> bool {
            self.0.is_running()
        }

        fn work_inside(&mut self) {
            self.1[0].run();
        }

        fn work_outside(&mut self) {
            self.1[1].run();
        }
    }
    let mut workload: Workload = Workload::new(threads).with_work(inside, outside);
    workload.shared_lines = lines;
    let shared: Shared<S> = Shared::new(&workload);
    let work: [Spinner; 2] = [inside, outside].map(Spinner::lasting);
    race(threads, micros, &|number, stopwatch| {
        shared.worker(number).run(&mut Timed(stopwatch, work))
    })
}
