//! Counts what the simulation does not see, so that the summary can warn of it.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use crate::profile::Stack;

/// About 0.1 ms. A shorter call is not worth two system calls.
const LONG_TICKS: u64 = 1 << 18;
/// A busy host holds a thread up for less than this.
const LEAST_SLEEP: Duration = Duration::from_millis(50);

#[inline(always)]
fn ticks() -> u64 {
    // SAFETY: every x86-64 processor has the instruction.
    unsafe { std::arch::x86_64::_rdtsc() }
}

/// The host's time from one hook to the next, less any in the runtime.
#[derive(Default)]
pub(super) struct Stopwatch {
    since: Cell<Option<u64>>,
    sum: Cell<u64>,
}

impl Stopwatch {
    #[inline(always)]
    pub(super) fn is_running(&self) -> bool {
        self.since.get().is_some()
    }

    #[inline(always)]
    pub(super) fn start(&self) {
        self.since.set(Some(ticks()));
    }

    #[inline(always)]
    pub(super) fn stop(&self) -> Option<u64> {
        let last: u64 = self
            .since
            .take()
            .map(|since| ticks().saturating_sub(since))?;
        Some(self.sum.take() + last)
    }

    /// Returns whether it ran.
    #[inline(always)]
    pub(super) fn pause(&self) -> bool {
        self.stop().map(|ticks| self.sum.set(ticks)).is_some()
    }
}

/// What the host's thread has used so far.
#[derive(Clone, Copy)]
struct HostUsage {
    time: Duration,
    sleeps: libc::c_long,
}

impl HostUsage {
    fn now() -> Self {
        // SAFETY: the records are plain data, and valid for the calls.
        unsafe {
            let (mut time, mut usage): (libc::timespec, libc::rusage) = std::mem::zeroed();
            libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time);
            libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
            Self {
                time: Duration::new(time.tv_sec as u64, time.tv_nsec as u32),
                sleeps: usage.ru_nvcsw,
            }
        }
    }
}

pub(super) struct Tally {
    usage: Cell<HostUsage>,
    start: (Instant, u64),
    /// What the stopwatch shows when nothing has run.
    least_ticks: Cell<u64>,
    pub(super) c_calls: Cell<u64>,
    c_ticks: Cell<u64>,
    /// Those of the longer calls, by where they were made.
    c_origins: RefCell<FxHashMap<Stack, u64>>,
    pub(super) real_waits: Cell<u64>,
    pub(super) real_wait_time: Cell<Duration>,
    pub(super) early_threads: Cell<usize>,
}

impl Tally {
    pub(super) fn new() -> Self {
        Self {
            usage: Cell::new(HostUsage::now()),
            start: (Instant::now(), ticks()),
            least_ticks: Cell::new(u64::MAX),
            c_calls: Cell::new(0),
            c_ticks: Cell::new(0),
            c_origins: RefCell::default(),
            real_waits: Cell::new(0),
            real_wait_time: Cell::default(),
            early_threads: Cell::new(0),
        }
    }

    /// What is left of a stopwatch's reading without its own cost.
    #[inline(always)]
    pub(super) fn net(&self, ticks: u64) -> u64 {
        self.least_ticks.update(|least| least.min(ticks));
        match ticks - self.least_ticks.get() {
            long @ LONG_TICKS.. => self.on_the_cpu(long),
            short => short,
        }
    }

    /// The more often this comes, the more exactly a long call is known.
    pub(super) fn note_host_usage(&self) {
        self.usage.set(HostUsage::now());
    }

    /// A call cannot have run for longer than the host's thread has. For the rest it has slept, or the
    /// host has been busy with other things.
    #[cold]
    fn on_the_cpu(&self, ticks: u64) -> u64 {
        let now: HostUsage = HostUsage::now();
        let before: HostUsage = self.usage.replace(now);
        let (whole, most): (Duration, Duration) = (
            self.duration_of(ticks),
            now.time.saturating_sub(before.time),
        );
        if now.sleeps != before.sleeps && whole > most + LEAST_SLEEP {
            self.add_real_wait(whole - most);
        }
        (ticks as f64 * most.div_duration_f64(whole).min(1.0)) as u64
    }

    fn duration_of(&self, count: u64) -> Duration {
        let share: f64 = count as f64 / ticks().saturating_sub(self.start.1).max(1) as f64;
        self.start.0.elapsed().mul_f64(share)
    }

    /// Returns the ticks to book to the call's origin. That is slow, so it is only now and then.
    #[inline(always)]
    pub(super) fn add_c_time(&self, ticks: u64) -> Option<u64> {
        const TICKS_PER_SAMPLE: u64 = 1 << 16;
        let before: u64 = self.c_ticks.replace(self.c_ticks.get() + ticks);
        Some((before + ticks) / TICKS_PER_SAMPLE - before / TICKS_PER_SAMPLE).filter(|&it| it != 0)
    }

    pub(super) fn book(&self, origin: Stack, samples: u64) {
        *self.c_origins.borrow_mut().entry(origin).or_default() += samples;
    }

    pub(super) fn add_real_wait(&self, time: Duration) {
        self.real_waits.update(|waits| waits + 1);
        self.real_wait_time.update(|sum| sum + time);
    }

    /// The host's time in C code, and the call that took the most.
    pub(super) fn c_time(&self) -> (Duration, Option<Stack>) {
        let origins = self.c_origins.borrow();
        let worst: Option<(&Stack, &u64)> = origins.iter().max_by_key(|it| (it.1, it.0));
        (self.duration_of(self.c_ticks.get()), worst.map(|it| *it.0))
    }
}
