//! Counts what the simulation does not see, so that the summary can warn of it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use sim_model::engine::operations::with;
use sim_model::time::Time;

use super::per_thread::PerThread;
use crate::host::runtime::events::Event;
use crate::host::runtime::process::{Process, Thread};
use crate::host::x86::ticks;
use crate::record::{Stack, Unseen};

/// About 0.1 ms. A shorter call is not worth two system calls.
const LONG_TICKS: u64 = 1 << 18;
/// A busy host holds a thread up for less than this.
const LEAST_SLEEP: Duration = Duration::from_millis(50);
/// Finding a call's stack is slow, so that is done once for so much time in C.
const TICKS_PER_SAMPLE: u64 = 1 << 16;
/// Threads are started together if no more than so many times a start's cost lies between them.
const LONGEST_GAP: Time = 4;

/// What the host's thread has used so far.
#[derive(Clone, Copy)]
struct HostUsage {
    at: Instant,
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
                at: Instant::now(),
                time: Duration::new(time.tv_sec as u64, time.tv_nsec as u32),
                sleeps: usage.ru_nvcsw,
            }
        }
    }
}

pub(crate) struct UnseenTime {
    usage: Cell<HostUsage>,
    start: Instant,
    start_ticks: u64,
    pub(crate) c_calls: Cell<u64>,
    c_ticks: Cell<u64>,
    /// The samples of those, by where the calls were made.
    c_origins: RefCell<FxHashMap<Stack, u64>>,
    real_waits: Cell<u64>,
    real_wait_time: Cell<Duration>,
    early_threads: Cell<usize>,
    threads: PerThread<Children>,
}

/// Those that a thread has started together, and when it started the last.
#[derive(Default)]
struct Children {
    all: RefCell<Vec<Rc<Thread>>>,
    latest_start: Cell<Time>,
}

impl UnseenTime {
    pub(super) fn new() -> Self {
        Self {
            usage: Cell::new(HostUsage::now()),
            start: Instant::now(),
            start_ticks: ticks(),
            c_calls: Cell::new(0),
            c_ticks: Cell::new(0),
            c_origins: RefCell::default(),
            real_waits: Cell::new(0),
            real_wait_time: Cell::default(),
            early_threads: Cell::new(0),
            threads: PerThread::default(),
        }
    }

    #[inline(always)]
    pub(super) fn observe(&self, thread: &Thread, event: Event<'_>) {
        self.threads.observe(event);
        match event {
            Event::UnseenCode { is_call, ticks } => {
                self.c_calls.update(|calls| calls + u64::from(is_call));
                ticks.inspect(|&ticks| self.add_c_time(thread, ticks));
            }
            Event::Spawning(child) => self.count_early_threads(&self.threads.of(thread), child),
            Event::Wait(_) | Event::Join(_) | Event::Exit => {
                self.threads.of(thread).all.borrow_mut().clear()
            }
            _ => {}
        }
    }

    /// Those that were started together with `child`, but have already ended.
    fn count_early_threads(&self, children: &Children, child: &Rc<Thread>) {
        let all: &mut Vec<Rc<Thread>> = &mut children.all.borrow_mut();
        let now: Time = with(|engine| engine.time());
        if now - children.latest_start.replace(now)
            > LONGEST_GAP * with(|engine| engine.prices.spawn)
        {
            all.clear();
        }
        let ended: usize = all
            .extract_if(.., |it| it.pthread.result.get().is_some())
            .count();
        self.early_threads.update(|count| count + ended);
        all.push(child.clone());
    }

    fn add_c_time(&self, thread: &Thread, ticks: u64) {
        let ticks: u64 = if ticks < LONG_TICKS {
            ticks
        } else {
            self.on_the_cpu(ticks)
        };
        let before: u64 = self.c_ticks.replace(self.c_ticks.get() + ticks);
        if let samples @ 1.. = (before + ticks) / TICKS_PER_SAMPLE - before / TICKS_PER_SAMPLE {
            thread.in_runtime(|| {
                *self
                    .c_origins
                    .borrow_mut()
                    .entry(thread.call_stack())
                    .or_default() += samples
            });
        }
    }

    /// The more often this comes, the more exactly a long call is known.
    pub(crate) fn note_host_usage(&self) {
        self.usage.set(HostUsage::now());
    }

    /// Any time that the host's thread has lately been off its CPU is taken to be in this call. It has then slept, or
    /// the host has been busy with other things.
    #[cold]
    fn on_the_cpu(&self, ticks: u64) -> u64 {
        let now: HostUsage = HostUsage::now();
        let before: HostUsage = self.usage.replace(now);
        let whole: Duration = self.duration_of(ticks);
        let used: Duration = now.time.saturating_sub(before.time);
        let off: Duration = (now.at - before.at).saturating_sub(used);
        if now.sleeps != before.sleeps && whole > used + LEAST_SLEEP {
            self.add_real_wait(whole - used);
        }
        (ticks as f64 * whole.saturating_sub(off).div_duration_f64(whole)) as u64
    }

    fn duration_of(&self, count: u64) -> Duration {
        let share: f64 = count as f64 / ticks().saturating_sub(self.start_ticks).max(1) as f64;
        self.start.elapsed().mul_f64(share)
    }

    pub(crate) fn add_real_wait(&self, time: Duration) {
        self.real_waits.update(|waits| waits + 1);
        self.real_wait_time.update(|sum| sum + time);
    }

    pub(super) fn finish(&self, process: &Process) -> Unseen {
        let origins = self.c_origins.borrow();
        let worst: Option<&Stack> = origins.keys().max_by_key(|&it| (origins[it], it));
        Unseen {
            c_calls: self.c_calls.get(),
            c_time: self.duration_of(self.c_ticks.get()),
            c_source: worst.and_then(|&origin| process.sources_of(origin).0),
            real_waits: self.real_waits.get(),
            real_wait_time: self.real_wait_time.get(),
            real_threads: process.real_threads(),
            early_threads: self.early_threads.get(),
        }
    }
}
