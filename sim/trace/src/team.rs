//! Runs the workload on real threads.

use std::io;
use std::ops::Range;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::mpsc;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use crossbeam_utils::CachePadded;
use lock_harness::progress::Progress;
use lock_harness::workload::{Executor, Shared, Spinner, Subject, Workload};
use raw_lock::Local;
use sim_model::engine::observer::Operation;

use super::entry::Entry;
use super::limits::{DEFAULT_ACQUISITIONS, MOST_ENTRIES, entries_per_acquisition};
use super::log;
use super::platform::Recorded;

/// The unrecorded run only gives a speed, so it need not finish.
const UNRECORDED_TIME: Duration = Duration::from_millis(500);

pub(super) struct Run {
    pub(super) acquisitions: u64,
    elapsed: Duration,
}

impl Run {
    pub(super) fn ns_per_acquisition(&self) -> f64 {
        self.elapsed.as_nanos() as f64 / self.acquisitions.max(1) as f64
    }
}

/// What the threads of a run share besides the locks.
struct Control {
    total: u64,
    /// Acquisitions are handed out in batches, to keep this line out of the picture.
    batch: u64,
    claimed: CachePadded<AtomicU64>,
    stop: CachePadded<AtomicBool>,
    ready: AtomicUsize,
    inside: Spinner,
    outside: Spinner,
}

struct Runner<'a, const RECORD: bool> {
    control: &'a Control,
    left: u64,
    is_done: bool,
}

impl<const RECORD: bool> Executor for Runner<'_, RECORD> {
    fn proceed(&mut self) -> bool {
        let control: &Control = self.control;
        if self.left == 0 {
            let claimed: u64 = control.claimed.fetch_add(control.batch, Relaxed);
            self.left = control.batch.min(control.total.saturating_sub(claimed));
            if RECORD && log::is_full() {
                control.stop.store(true, Relaxed);
            }
        }
        self.is_done = self.left == 0 || control.stop.load(Relaxed);
        self.left = self.left.saturating_sub(1);
        !self.is_done
    }

    fn work_inside(&mut self) {
        self.control.inside.run();
    }

    fn work_outside(&mut self) {
        self.control.outside.run();
    }

    fn acquired(&mut self, _: usize, _: bool) {
        if RECORD {
            log::note(Entry::Acquired);
        }
    }

    #[track_caller]
    fn reading(&mut self, address: usize) {
        if RECORD {
            log::access(Operation::Load, address, Location::caller().into(), || ());
        }
    }

    #[track_caller]
    fn updating(&mut self, address: usize) {
        self.reading(address);
        if RECORD {
            log::access(Operation::Store, address, Location::caller().into(), || ());
        }
    }
}

pub(super) fn run<S: Subject + Sync, const RECORD: bool>(
    locks: &Shared<S>,
    workload: &Workload,
) -> io::Result<Run> {
    let work = |thread: usize, control: &Control| {
        let mut runner: Runner<'_, RECORD> = Runner {
            control,
            left: 0,
            is_done: false,
        };
        let made: u64 = locks.worker(thread).run(&mut runner);
        // With a share of 0, thread 0 stops before the others have begun.
        if runner.is_done {
            locks.close();
        }
        made
    };
    run_threads(workload, RECORD, &work, &|| locks.close())
}

/// Starts the threads together, each on a CPU of its own if there are enough.
fn run_threads(
    workload: &Workload,
    record: bool,
    work: &(dyn Fn(usize, &Control) -> u64 + Sync),
    close: &dyn Fn(),
) -> io::Result<Run> {
    let threads: usize = workload.threads;
    let total: u64 = workload.acquisitions.unwrap_or(DEFAULT_ACQUISITIONS);
    let control: Control = Control {
        total,
        batch: (total / threads as u64 / 16).clamp(1, 64),
        claimed: CachePadded::default(),
        stop: CachePadded::default(),
        ready: AtomicUsize::new(0),
        inside: Spinner::lasting(workload.inside_ns),
        outside: Spinner::lasting(workload.outside_ns),
    };
    let cpus: Vec<CoreId> = core_affinity::get_core_ids().unwrap_or_default();
    let body = |thread: usize| {
        if threads <= cpus.len() {
            core_affinity::set_for_current(cpus[thread]);
        }
        if record {
            let expected: u64 = total * entries_per_acquisition(workload) / threads as u64;
            // An unfair lock may give one thread several times its part.
            let most: u64 = MOST_ENTRIES.min(4 * MOST_ENTRIES / threads as u64);
            // Log 0 has the names.
            log::open(thread + 1, expected as usize, most as usize);
        }
        control.ready.fetch_add(1, Relaxed);
        while control.ready.load(Relaxed) < threads {
            thread::yield_now();
        }
        let start: Instant = Instant::now();
        let made: u64 = work(thread, &control);
        let end: Instant = Instant::now();
        log::close();
        Local::retire::<Recorded>();
        (made, start..end)
    };
    thread::scope(|scope| {
        let (alive, all_ended) = mpsc::channel::<()>();
        let spawn = |thread: usize| {
            let (alive, body) = (alive.clone(), &body);
            thread::Builder::new().spawn_scoped(scope, move || (body(thread), drop(alive)).0)
        };
        let handles: io::Result<Vec<ScopedJoinHandle<'_, _>>> = (0..threads).map(spawn).collect();
        drop(alive);
        let handles: Vec<ScopedJoinHandle<'_, _>> = handles.inspect_err(|_| {
            control.stop.store(true, Relaxed);
            control.ready.store(threads, Relaxed);
            close();
        })?;
        let bar: Progress =
            Progress::new(total, if record { "recording" } else { "timing" }).ticking();
        while all_ended.recv_timeout(UNRECORDED_TIME) == Err(mpsc::RecvTimeoutError::Timeout) {
            bar.reach(control.claimed.load(Relaxed));
            control.stop.fetch_or(!record, Relaxed);
        }
        let (made, spans): (Vec<u64>, Vec<Range<Instant>>) = (handles.into_iter())
            .map(|handle| {
                handle
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
            .collect();
        let start: Option<Instant> = spans.iter().map(|span| span.start).min();
        let end: Option<Instant> = spans.iter().map(|span| span.end).max();
        Ok(Run {
            acquisitions: made.iter().sum(),
            elapsed: end
                .zip(start)
                .map_or(Duration::ZERO, |(end, start)| end - start),
        })
    })
}
