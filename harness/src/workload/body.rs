//! The loop that each thread runs, on real and simulated cores alike.

use std::ptr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use raw_lock::lock_api::{Mutex, RawMutex, RawRwLock, RwLock};
use raw_lock::{Native, Platform};

use super::share::{Progress, Share};
use super::spin::Spinner;
use super::{Workload, opaque};

/// A mutex around a counter, of whatever make.
pub trait Subject {
    /// What a thread keeps between acquisitions, such as a queue node.
    type Local: Send;

    /// An unlocked mutex around 0.
    fn new() -> Self;

    /// The calling thread's state.
    fn local() -> Self::Local;

    /// Runs `section` under the lock. A combining lock may do that on another thread.
    fn with(&self, local: &mut Self::Local, section: impl FnOnce(&mut u64) + Send);

    /// Runs `section` as a reader. A mutex has only the one way in.
    #[inline(always)]
    fn read(&self, local: &mut Self::Local, section: impl FnOnce(&u64) + Send) {
        self.with(local, |counter| section(counter));
    }
}

impl<R: RawRwLock> Subject for RwLock<R, u64> {
    type Local = ();

    fn new() -> Self {
        Self::new(0)
    }

    fn local() {}

    #[inline(always)]
    fn with(&self, (): &mut (), section: impl FnOnce(&mut u64)) {
        section(&mut self.write());
    }

    #[inline(always)]
    fn read(&self, (): &mut (), section: impl FnOnce(&u64)) {
        section(&Self::read(self));
    }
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
/// Under a combining lock, another thread may make the calls from `acquired` to `releasing`.
#[expect(unused_variables)]
pub trait Executor: Send {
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
    fn acquired(&mut self, lock: usize, is_read: bool) {}

    /// The thread has read the protected word at `address`, and leaves it so.
    #[inline(always)]
    #[track_caller]
    fn reading(&mut self, address: usize) {}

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

/// Runs a thread for real, with so much work inside the lock and outside, while its closure says so.
pub struct Real<F>(pub [Spinner; 2], pub F);

impl<F: FnMut() -> bool + Send> Executor for Real<F> {
    #[inline(always)]
    fn proceed(&mut self) -> bool {
        self.1()
    }

    #[inline(always)]
    fn work_inside(&mut self) {
        self.0[0].run();
    }

    #[inline(always)]
    fn work_outside(&mut self) {
        self.0[1].run();
    }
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
            reads: 0,
        }
    }

    /// Ends the run for threads that wait for their share. Any thread that stops for good calls it.
    pub fn close(&self) {
        self.share.iter().for_each(Share::close);
    }

    /// The sum of the protected counters, which must equal the writes made.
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
    reads: u64,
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
            let burst: u64 = match (empty, workload.read_share) {
                (true, 0.0) => self.burst::<true, WRITES, _>(executor),
                (true, 1.0) => self.burst::<true, READS, _>(executor),
                (true, _) => self.burst::<true, MIXED, _>(executor),
                (false, _) => self.burst::<false, MIXED, _>(executor),
            };
            made += burst;
            self.allowance -= burst;
            if burst == 0 || self.allowance != 0 {
                return made;
            }
        }
    }

    /// How many of its acquisitions so far were reads.
    pub fn reads(&self) -> u64 {
        self.reads
    }

    /// An uncontended acquisition takes a few cycles, so `EMPTY` leaves nothing else in the loop.
    #[inline(never)]
    fn burst<const EMPTY: bool, const KIND: u8, E: Executor>(&mut self, executor: &mut E) -> u64 {
        let shared: &Shared<S, P> = self.shared;
        let mutexes: &[CachePadded<S>] = &shared.mutexes;
        let first: &S = &mutexes[0];
        let reads_below: u64 = (shared.workload.read_share * 2_f64.powi(32)) as u64;
        let allowance: u64 = self.allowance;
        let (mut left, mut reads): (u64, u64) = (allowance, 0);
        while left != 0 && executor.proceed() {
            let (lock, mutex): (usize, &S) = if EMPTY || mutexes.len() == 1 {
                (0, first)
            } else {
                let lock: usize = self.random.u32(..mutexes.len() as u32) as usize;
                (lock, &mutexes[lock])
            };
            let lines: &[CachePadded<AtomicU64>] = if EMPTY { &[] } else { shared.lines_of(lock) };
            let is_read: bool = match KIND {
                MIXED => reads_below != 0 && u64::from(self.random.u32(..)) < reads_below,
                _ => KIND == READS,
            };
            executor.requesting(lock);
            if is_read {
                let executor: &mut E = executor;
                mutex.read(&mut self.local, move |counter: &u64| {
                    executor.acquired(lock, true);
                    read(executor, counter, lines);
                    finish::<EMPTY>(executor, lock);
                });
                reads += u64::from(KIND == MIXED);
            } else {
                let executor: &mut E = executor;
                mutex.with(&mut self.local, move |counter: &mut u64| {
                    executor.acquired(lock, false);
                    write(executor, counter, lines);
                    finish::<EMPTY>(executor, lock);
                });
            }
            executor.released(lock);
            if !EMPTY {
                executor.work_outside();
            }
            left -= 1;
        }
        self.reads += if KIND == READS {
            allowance - left
        } else {
            reads
        };
        allowance - left
    }
}

/// The kinds of acquisition in a burst.
const WRITES: u8 = 0;
const READS: u8 = 1;
const MIXED: u8 = 2;

#[inline(always)]
fn read(executor: &mut impl Executor, counter: &u64, lines: &[CachePadded<AtomicU64>]) {
    opaque(*counter as usize);
    executor.reading(ptr::from_ref(counter).addr());
    for line in lines {
        line.load(Relaxed);
        executor.reading(line.as_ptr().addr());
    }
}

#[inline(always)]
fn write(executor: &mut impl Executor, counter: &mut u64, lines: &[CachePadded<AtomicU64>]) {
    let count: u64 = *counter;
    executor.updating(ptr::from_mut(counter).addr());
    *counter = count + 1;
    for line in lines {
        let count: u64 = line.load(Relaxed);
        executor.updating(line.as_ptr().addr());
        line.store(count + 1, Relaxed);
    }
}

#[inline(always)]
fn finish<const EMPTY: bool>(executor: &mut impl Executor, lock: usize) {
    if !EMPTY {
        executor.work_inside();
    }
    executor.releasing(lock);
}
