//! Runs every lock in turn, in short rounds of short-lived threads under a rain of signals.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU64};
use std::time::{Duration, Instant, SystemTime};
use std::{panic, process, thread};

use fastrand::Rng;
use lock_tests::{for_forms, forms, system};
use qspinlock::SignalMutex;
use raw_lock::lock_api::{Condvar, Mutex};
use raw_lock::{MutexExt, Native, RawLock};

use super::operations::{Operation, Shared, basic, closure, combined, fair, preference, timed};

const LONGEST_ROUND: Duration = Duration::from_millis(100);
const MOST_THREADS: usize = 8;
const TICK: Duration = Duration::from_micros(500);
/// Ticks, not time, so that a suspended process is not taken for a stuck one.
const TICKS_UNTIL_STUCK: u32 = 120_000;

/// The running threads, for the signaller. A stale id names no thread, or another of ours.
static TARGETS: [AtomicI32; MOST_THREADS] = [const { AtomicI32::new(0) }; _];
static THREADS_ENDED: AtomicU64 = AtomicU64::new(0);
static SIGNALS: AtomicU64 = AtomicU64::new(0);
static SHARED_WITH_HANDLER: SignalMutex<u64> = SignalMutex::new(0);

extern "C" fn on_signal(_: libc::c_int) {
    *SHARED_WITH_HANDLER.lock() += 1;
    SIGNALS.fetch_add(1, Relaxed);
}

/// Mixes `operations` on a new pair of locks, and returns the number of acquisitions.
fn round<R: RawLock + Sync>(
    operations: &[Operation<R>],
    most_threads: usize,
    time: Duration,
    rng: &mut Rng,
) -> u64 {
    let mut shared: Shared<R> = Shared {
        outer: Mutex::default(),
        inner: Mutex::default(),
        changed: Condvar::new(),
    };
    let entered: u64 = churn(rng.usize(2..=most_threads), time, rng, &|rng| {
        operations[rng.usize(..operations.len())](&shared, rng)
    });
    let recorded: usize = shared.outer.get_mut().left + shared.inner.get_mut().left;
    assert_eq!(recorded as u64, entered, "updates were lost");
    for mutex in [&shared.outer, &shared.inner] {
        let is_free: bool = !mutex.is_locked() && !mutex.is_contended();
        assert!(
            is_free && mutex.try_lock().is_some(),
            "an idle lock is not free"
        );
    }
    entered
}

/// Keeps `threads` threads calling `operate`, each soon replaced by a new one. Sums the results.
fn churn(
    threads: usize,
    time: Duration,
    rng: &mut Rng,
    operate: &(dyn Fn(&mut Rng) -> u64 + Sync),
) -> u64 {
    let end: Instant = Instant::now() + time;
    let total: AtomicU64 = AtomicU64::new(0);
    let live = |target: &AtomicI32, mut rng: Rng| {
        target.store(system::thread_id(), Relaxed);
        let lifetime: u32 = 1 << rng.u32(..14);
        let entered: u64 = (0..lifetime)
            .take_while(|&step| step % 16 != 1 || Instant::now() < end)
            .map(|_| operate(&mut rng))
            .sum();
        total.fetch_add(entered, Relaxed);
        drop(SHARED_WITH_HANDLER.lock());
        THREADS_ENDED.fetch_add(1, Relaxed);
    };
    thread::scope(|scope| {
        for target in &TARGETS[..threads] {
            let (mut rng, live) = (rng.fork(), &live);
            scope.spawn(move || {
                loop {
                    let rng: Rng = rng.fork();
                    let _ = scope.spawn(move || live(target, rng)).join();
                    if Instant::now() >= end {
                        break;
                    }
                }
            });
        }
    });
    total.into_inner()
}

type Subjects = Vec<(&'static str, fn(Duration, &mut Rng) -> u64)>;

/// Each form, with its most threads and the operations that it has besides the basic ones.
fn subjects() -> Subjects {
    let mut subjects: Subjects = Vec::new();
    macro_rules! add {
        ($threads:expr, [$($operation:ident),*], $form:ident) => {
            subjects.push((stringify!($form), |time, rng| {
                round::<forms::$form<Native>>(&[basic, basic, $($operation),*], $threads, time, rng)
            }));
        };
    }
    // A spinning lock crawls once its threads outnumber the cores.
    for_forms!([McsSpin, McsBackoff] add(3, [fair, closure],));
    for_forms!([ClhSpin, ClhBackoff, QspinSpin, QspinBackoff] add(3, [fair],));
    for_forms!([McsYield] add(MOST_THREADS, [fair, closure],));
    for_forms!([ClhYield, QspinYield] add(MOST_THREADS, [fair],));
    for_forms!([McsPark, ClhPark, QspinFair, QspinBarging, AsymmetricEager] add(MOST_THREADS, [fair, timed],));
    for_forms!([Combining] add(MOST_THREADS, [fair, timed, combined, combined, combined],));
    for_forms!([Asymmetric, AsymmetricFixed] add(MOST_THREADS, [fair, timed, preference],));
    for_forms!([AsymmetricOnMcs, AsymmetricOnClh] add(3, [fair, preference],));
    for_forms!([Signal] add(MOST_THREADS, [],));
    for_forms!([RwQueued, RwBiased] add(3, [],));
    subjects
}

/// Signals the working threads, and panics if they stop making progress.
fn signal_and_watch(mut rng: Rng, is_done: impl Fn() -> bool) {
    let (mut ended, mut idle_ticks): (u64, u32) = (0, 0);
    while !is_done() {
        thread::sleep(TICK);
        system::signal_thread(
            TARGETS[rng.usize(..MOST_THREADS)].load(Relaxed),
            libc::SIGUSR1,
        );
        let now: u64 = THREADS_ENDED.load(Relaxed);
        idle_ticks = if now == ended { idle_ticks + 1 } else { 0 };
        ended = now;
        assert!(
            idle_ticks < TICKS_UNTIL_STUCK,
            "no thread has finished for a minute"
        );
    }
}

fn run_rounds(time: Duration, mut rng: Rng) {
    let subjects: Subjects = subjects();
    let round: Duration = LONGEST_ROUND.min(time / subjects.len() as u32);
    let mut acquisitions: Vec<u64> = vec![0; subjects.len()];
    let start: Instant = Instant::now();
    while start.elapsed() < time || acquisitions.iter().all(|&count| count == 0) {
        for ((name, subject), count) in subjects.iter().zip(&mut acquisitions) {
            // Other threads may be stuck behind the one that failed, so do not wait for them.
            let name: &str = name;
            panic::set_hook(Box::new(move |failure| {
                eprintln!("FAILED on {name}: {failure}");
                process::exit(1);
            }));
            *count += subject(round, &mut rng);
        }
    }
    for ((name, _), count) in subjects.iter().zip(acquisitions) {
        println!("{name:<16} {count:>12} acquisitions");
    }
}

pub(super) fn run(time: Duration) {
    let start: Instant = Instant::now();
    let seed: u128 = SystemTime::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_nanos();
    let mut rng: Rng = Rng::with_seed(seed as u64);
    system::on_signal(libc::SIGUSR1, on_signal);
    let rounds_rng: Rng = rng.fork();
    let rounds: thread::JoinHandle<()> = thread::spawn(move || run_rounds(time, rounds_rng));
    signal_and_watch(rng, || rounds.is_finished());
    rounds.join().expect("a panic ends the process");
    let signals: u64 = SIGNALS.load(Relaxed);
    assert_eq!(
        *SHARED_WITH_HANDLER.lock(),
        signals,
        "a handler's update was lost"
    );
    println!(
        "passed: {:.0?}, {} threads, {signals} signals",
        start.elapsed(),
        THREADS_ENDED.load(Relaxed)
    );
}
