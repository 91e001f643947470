//! Runs the workload on real threads, with or without recording.

use std::io;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use lock_harness::progress::Progress;
use lock_harness::team;
use lock_harness::workload::{Executor, Shared, Spinner, Subject, Workload};
use raw_lock::Local;
use sim_model::engine::observer::Operation;

use super::entry::Entry;
use super::log;
use super::platform::Recorded;

/// The logs stay in memory until the run ends. This many entries take about 3 GB.
pub(super) const MOST_ENTRIES: u64 = 50_000_000;

/// The unrecorded run only gives a speed, so it need not finish.
const UNRECORDED_TIME: Duration = Duration::from_millis(500);

/// What a contended acquisition logs, roughly.
pub(super) fn entries_per_acquisition(workload: &Workload) -> u64 {
    16 + 2 * workload.shared_lines as u64
}

pub(super) struct Run {
    pub(super) acquisitions: u64,
    pub(super) ns_per_acquisition: f64,
}

/// What the threads of a run share besides the locks.
struct Control {
    total: u64,
    /// Acquisitions are claimed in batches, so that this line seldom moves.
    batch: u64,
    claimed: CachePadded<AtomicU64>,
    deadline: Instant,
    bar: Progress,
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
            let must_stop: bool = if RECORD {
                control.bar.reach(claimed);
                log::is_full()
            } else {
                Instant::now() > control.deadline
            };
            if must_stop {
                control.claimed.fetch_max(control.total, Relaxed);
            }
        }
        self.is_done = self.left == 0;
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

/// Makes up to `total` acquisitions, with each thread on a CPU of its own if there are enough.
pub(super) fn run<S: Subject + Sync, const RECORD: bool>(
    locks: &Shared<S>,
    workload: &Workload,
    total: u64,
) -> io::Result<Run> {
    let threads: usize = workload.threads;
    let control: &Control = &Control {
        total,
        batch: (total / threads as u64 / 16).clamp(1, 64),
        claimed: CachePadded::default(),
        inside: Spinner::lasting(workload.inside_ns),
        outside: Spinner::lasting(workload.outside_ns),
        bar: Progress::new(total, "recording"),
        deadline: Instant::now() + UNRECORDED_TIME,
    };
    let (ready, origin): (AtomicUsize, Instant) = (AtomicUsize::new(0), Instant::now());
    let body = |thread: usize| {
        if RECORD {
            let expected: u64 = total * entries_per_acquisition(workload) / threads as u64;
            // An unfair lock may give one thread several times its part.
            let most: u64 = MOST_ENTRIES.min(4 * MOST_ENTRIES / threads as u64);
            // Log 0 has the names.
            log::open(thread + 1, expected as usize, most as usize);
        }
        // Opening a log takes a while, and a short run could end before the last thread began.
        ready.fetch_add(1, Relaxed);
        while ready.load(Relaxed) < threads {
            std::thread::yield_now();
        }
        let mut runner: Runner<'_, RECORD> = Runner {
            control,
            left: 0,
            is_done: false,
        };
        let start: Duration = origin.elapsed();
        let made: u64 = locks.worker(thread).run(&mut runner);
        // With a share of 0, thread 0 stops before the others have begun.
        if runner.is_done {
            locks.close();
        }
        let end: Duration = origin.elapsed();
        log::close();
        Local::retire::<Recorded>();
        (made, start, end)
    };
    let (mut acquisitions, mut first, mut last): (u64, Duration, Duration) =
        (0, Duration::MAX, Duration::ZERO);
    for (made, start, end) in team::run(threads, &team::own_cpus(threads), &body, || ())? {
        (acquisitions, first, last) = (acquisitions + made, first.min(start), last.max(end));
    }
    Ok(Run {
        acquisitions,
        ns_per_acquisition: (last - first).as_nanos() as f64 / acquisitions.max(1) as f64,
    })
}
