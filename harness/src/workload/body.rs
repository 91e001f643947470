//! The loop that each thread runs, on real and simulated cores alike.

use std::ptr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use raw_lock::lock_api::{Mutex, RawMutex};
use raw_lock::{Native, Platform};

use super::Workload;
use super::share::{Progress, Share};

/// A mutex around a counter, of whatever make.
pub trait Subject {
    /// What a thread keeps between acquisitions, such as a queue node.
    type Local;

    /// An unlocked mutex around 0.
    fn new() -> Self;

    /// The calling thread's state.
    fn local() -> Self::Local;

    /// Runs `section` under the lock.
    fn with(&self, local: &mut Self::Local, section: impl FnOnce(&mut u64));
}

impl<R: RawMutex> Subject for Mutex<R, u64> {
    type Local = ();

    fn new() -> Self {
        Self::new(0)
    }

    fn local() {}

    #[inline(always)]
    fn with(&self, (): &mut (), section: impl FnOnce(&mut u64)) {
        section(&mut self.lock());
    }
}

/// What runs one thread: it spends the time, decides when to stop, and may watch each step.
#[expect(unused_variables)]
pub trait Executor {
    /// Asked before each acquisition.
    fn proceed(&mut self) -> bool;

    /// Works for the workload's `inside_ns`. It may be skipped if that is 0.
    fn work_inside(&mut self);

    /// Works for the workload's `outside_ns`. It may be skipped if that is 0.
    fn work_outside(&mut self);

    /// The thread is about to ask for lock number `lock`.
    #[inline(always)]
    fn requesting(&mut self, lock: usize) {}

    /// The thread has just taken the lock.
    #[inline(always)]
    fn acquired(&mut self, lock: usize) {}

    /// The thread has read the protected word at `address`, and is about to write it.
    #[inline(always)]
    #[track_caller]
    fn updating(&mut self, address: usize) {}

    /// The thread is about to unlock.
    #[inline(always)]
    fn releasing(&mut self, lock: usize) {}

    /// The thread has just unlocked.
    #[inline(always)]
    fn released(&mut self, lock: usize) {}
}

/// The locks and data of one run. `P` is the platform on which threads wait for their share.
pub struct Shared<S, P = Native> {
    workload: Workload,
    mutexes: Box<[CachePadded<S>]>,
    /// `shared_lines` for each mutex. Atomic only because they live outside it.
    lines: Box<[CachePadded<AtomicU64>]>,
    share: Option<Share<P>>,
}

impl<S: Subject, P: Platform> Shared<S, P> {
    /// Fresh locks for a valid `workload`.
    pub fn new(workload: &Workload) -> Self {
        Self {
            workload: *workload,
            mutexes: (0..workload.locks).map(|_| S::new().into()).collect(),
            lines: (0..workload.locks * workload.shared_lines)
                .map(|_| CachePadded::default())
                .collect(),
            share: workload
                .preferred_share
                .filter(|_| workload.threads > 1)
                .map(|share| Share::new(share, workload.threads)),
        }
    }

    /// The state of thread number `thread`. Call it on that thread.
    pub fn worker(&self, thread: usize) -> Worker<'_, S, P> {
        let stream: u64 = (thread as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        Worker {
            shared: self,
            thread,
            local: S::local(),
            random: fastrand::Rng::with_seed(self.workload.seed ^ stream),
            progress: Progress::default(),
            allowance: 0,
        }
    }

    /// Ends the run for threads that wait for their share. Any thread that stops for good calls it.
    pub fn close(&self) {
        self.share.iter().for_each(Share::close);
    }

    /// The sum of the protected counters, which must equal the acquisitions made.
    pub fn total(&self) -> u64 {
        let mut local: S::Local = S::local();
        let mut total: u64 = 0;
        for mutex in self.mutexes() {
            mutex.with(&mut local, |counter| total += *counter);
        }
        total
    }

    /// The mutexes, in order.
    pub fn mutexes(&self) -> impl Iterator<Item = &S> {
        self.mutexes.iter().map(|mutex| &**mutex)
    }

    /// Where the shared lines of lock number `lock` are.
    pub fn line_addresses(&self, lock: usize) -> impl Iterator<Item = usize> {
        self.lines_of(lock).iter().map(|line| line.as_ptr().addr())
    }

    /// Where the words are that hold threads to their share.
    pub fn pacing_addresses(&self) -> impl Iterator<Item = usize> {
        self.share.iter().flat_map(Share::addresses)
    }

    #[inline(always)]
    fn lines_of(&self, lock: usize) -> &[CachePadded<AtomicU64>] {
        let count: usize = self.workload.shared_lines;
        &self.lines[lock * count..][..count]
    }
}

/// One thread's part in a run.
pub struct Worker<'a, S: Subject, P = Native> {
    shared: &'a Shared<S, P>,
    thread: usize,
    local: S::Local,
    random: fastrand::Rng,
    progress: Progress,
    /// Acquisitions left before the thread must look at its share again.
    allowance: u64,
}

impl<S: Subject, P: Platform> Worker<'_, S, P> {
    /// Acquires until `executor` says stop or the run is closed, and returns how often.
    /// It may be called again, for instance after a warm-up.
    pub fn run(&mut self, executor: &mut impl Executor) -> u64 {
        let workload: &Workload = &self.shared.workload;
        let empty: bool = (workload.inside_ns, workload.outside_ns) == (0, 0)
            && (workload.shared_lines, workload.locks) == (0, 1);
        let mut made: u64 = 0;
        loop {
            if self.allowance == 0 {
                self.allowance = self.shared.share.as_ref().map_or(u64::MAX, |share| {
                    share.allowance(self.thread, &mut self.progress)
                });
            }
            let burst: u64 = if empty {
                self.burst::<true>(executor)
            } else {
                self.burst::<false>(executor)
            };
            made += burst;
            self.allowance -= burst;
            if burst == 0 || self.allowance != 0 {
                return made;
            }
        }
    }

    /// An uncontended acquisition takes a few cycles, so `EMPTY` leaves nothing else in the loop.
    #[inline(never)]
    fn burst<const EMPTY: bool>(&mut self, executor: &mut impl Executor) -> u64 {
        let shared: &Shared<S, P> = self.shared;
        let mutexes: &[CachePadded<S>] = &shared.mutexes;
        let first: &S = &mutexes[0];
        let allowance: u64 = self.allowance;
        let mut left: u64 = allowance;
        while left != 0 && executor.proceed() {
            let (lock, mutex): (usize, &S) = if EMPTY || mutexes.len() == 1 {
                (0, first)
            } else {
                let lock: usize = self.random.u32(..mutexes.len() as u32) as usize;
                (lock, &mutexes[lock])
            };
            let lines: &[CachePadded<AtomicU64>] = if EMPTY { &[] } else { shared.lines_of(lock) };
            executor.requesting(lock);
            mutex.with(&mut self.local, |counter: &mut u64| {
                executor.acquired(lock);
                let count: u64 = *counter;
                executor.updating(ptr::from_mut(counter).addr());
                *counter = count + 1;
                for line in lines {
                    let count: u64 = line.load(Relaxed);
                    executor.updating(line.as_ptr().addr());
                    line.store(count + 1, Relaxed);
                }
                if !EMPTY {
                    executor.work_inside();
                }
                executor.releasing(lock);
            });
            executor.released(lock);
            if !EMPTY {
                executor.work_outside();
            }
            left -= 1;
        }
        allowance - left
    }
}
