//! The thread that samples the records while any thread waits.

use core::ptr::{self, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicUsize};
use core::time::Duration;
use std::boxed::Box;
use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};
use std::time::Instant;
use std::vec::Vec;

use super::cycles::{Edge, SAMPLES_OF_A_DEADLOCK};
use super::events::Reporter;
use super::record::{Line, Record};
use super::sample::{Party, Sample, Wait};
use crate::seam::{Atomic, Native, Platform};

const INTERVAL: Duration = Duration::from_millis(1);
/// A sample reads every thread's record. With hundreds of threads they are taken less often, so that
/// they keep to a small part of one CPU.
const TIME_PER_THREAD: Duration = Duration::from_micros(5);
/// The monitor sleeps once no wait has begun or ended in so many samples.
const QUIET_SAMPLES: u32 = SAMPLES_OF_A_DEADLOCK + 2;
const STACK_BYTES: usize = 2 << 20;

/// In milliseconds.
static THRESHOLD: AtomicUsize = AtomicUsize::new(1000);
/// The monitor sets it, and a change to any wait clears it. It is Relaxed, since a change that misses the
/// setting is in sight long before the last of the samples that follow.
static IS_QUIET: Atomic<u32, Native> = Atomic::new(0);
/// The child of a `fork` starts its own.
static LATEST: AtomicPtr<Monitor> = AtomicPtr::new(null_mut());

pub(super) struct Monitor {
    process: u32,
    findings: Mutex<Findings>,
}

#[derive(Default)]
struct Findings {
    waited: BTreeMap<Option<Line>, Duration>,
    /// How many threads waited for each line in the latest sample. The time since then is not in `waited` yet.
    waiters: Vec<(Option<Line>, f64)>,
    sampled_at: Option<Instant>,
    deadlocks: Vec<Vec<ThreadId>>,
}

impl Findings {
    fn count_until(&mut self, now: Instant) {
        let time: Duration = now - self.sampled_at.replace(now).unwrap_or(now);
        for &(line, waiters) in &self.waiters {
            *self.waited.entry(line).or_default() += time.mul_f64(waiters);
        }
    }
}

impl Monitor {
    fn findings(&self) -> MutexGuard<'_, Findings> {
        self.findings.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Starts this process's monitor, unless it has one. Where no thread can be started, there are no reports.
pub(super) fn start() -> &'static Monitor {
    let process: u32 = Native::process();
    loop {
        // Acquire pairs with the Release below.
        let latest: *mut Monitor = LATEST.load(Acquire);
        // SAFETY: it is null, or was leaked below.
        if let Some(own) = unsafe { latest.as_ref() }.filter(|it| it.process == process) {
            return own;
        }
        // The loser of a race leaks its own too.
        let new: &Monitor = Box::leak(Box::new(Monitor {
            process,
            findings: Mutex::default(),
        }));
        let pointer: *mut Monitor = ptr::from_ref(new).cast_mut();
        if (LATEST.compare_exchange(latest, pointer, Release, Relaxed)).is_ok() {
            // With no size given, std would read the environment under a lock that the caller may hold.
            let builder: thread::Builder = thread::Builder::new().stack_size(STACK_BYTES);
            with_signals_blocked(|| _ = builder.name("lock-monitor".into()).spawn(|| run(new)));
        }
    }
}

#[inline]
pub(super) fn rouse() {
    if IS_QUIET.load(Relaxed) == 1 && IS_QUIET.swap(0, Relaxed) == 1 {
        Native::wake(IS_QUIET.address());
    }
}

pub(crate) fn set_threshold(threshold: Duration) {
    THRESHOLD.store(
        threshold.as_millis().try_into().unwrap_or(usize::MAX),
        Relaxed,
    );
    start();
    rouse();
}

/// When the wait becomes a stall, if that is yet to be reported.
fn stalls_at(wait: &Wait) -> Option<Instant> {
    let threshold: Duration = Duration::from_millis(THRESHOLD.load(Relaxed) as u64);
    wait.since
        .checked_add(threshold)
        .filter(|_| !wait.is_reported_as_stall)
}

pub(crate) fn time_waited() -> BTreeMap<Option<Line>, Duration> {
    let mut findings: MutexGuard<'_, Findings> = start().findings();
    findings.count_until(Instant::now());
    findings.waited.clone()
}

/// The threads of each deadlock that was found since the last call.
pub fn take_deadlocks() -> Vec<Vec<ThreadId>> {
    core::mem::take(&mut start().findings().deadlocks)
}

fn run(monitor: &Monitor) {
    let (mut sample, mut pause): (Sample, Duration) = (Sample::default(), INTERVAL);
    let mut reporter: Reporter = Reporter::default();
    loop {
        IS_QUIET.store(1, Relaxed);
        for _ in 0..QUIET_SAMPLES {
            thread::sleep(pause);
            let now: Instant = Instant::now();
            sample = sample.next(now);
            pause = INTERVAL.max(TIME_PER_THREAD * Record::all().count() as u32);
            let deadlocks: Vec<Vec<Edge>> = sample.new_deadlocks();
            note(&mut monitor.findings(), &sample, &deadlocks);
            deadlocks.iter().for_each(|cycle| reporter.deadlock(cycle));
            report_stalls(&mut reporter, &mut sample, now);
        }
        IS_QUIET.sleep(1, sample.waits.values().filter_map(stalls_at).min());
    }
}

/// A new thread inherits the mask. Else it could take a signal that the program blocks in all its own threads.
fn with_signals_blocked(spawn: impl FnOnce()) {
    cfg_select! {
        all(unix, not(miri)) => {
            // SAFETY: all zeros is a valid set, and each pointer is valid for its call.
            unsafe {
                let (mut all, mut before): (libc::sigset_t, libc::sigset_t) = core::mem::zeroed();
                libc::sigfillset(&mut all);
                libc::pthread_sigmask(libc::SIG_BLOCK, &all, &mut before);
                spawn();
                libc::pthread_sigmask(libc::SIG_SETMASK, &before, null_mut());
            }
        }
        _ => { spawn() }
    }
}

/// A wait for several readers is shared among them.
fn note(findings: &mut Findings, sample: &Sample, deadlocks: &[Vec<Edge>]) {
    findings.count_until(Instant::now());
    findings.waiters.clear();
    for holders in sample
        .waits
        .values()
        .map(|wait| sample.holders(wait.waiter))
    {
        match holders.clone().count() {
            0 => findings.waiters.push((None, 1.0)),
            count => (findings.waiters)
                .extend(holders.map(|it| (Some(it.entry.line), 1.0 / count as f64))),
        }
    }
    let thread = |edge: &Edge| Some(edge.waiter.record.thread()?.id());
    (findings.deadlocks).extend(
        deadlocks
            .iter()
            .map(|cycle| cycle.iter().filter_map(thread).collect()),
    );
}

fn report_stalls(reporter: &mut Reporter, sample: &mut Sample, now: Instant) {
    let is_due = |wait: &&mut Wait| stalls_at(wait).is_some_and(|time| time <= now);
    let mark = |wait: &mut Wait| {
        wait.is_reported_as_stall = true;
        *wait
    };
    let stalls: Vec<Wait> = sample.waits.values_mut().filter(is_due).map(mark).collect();
    for wait in stalls {
        let holders: Vec<Party> = sample.holders(wait.waiter).collect();
        reporter.stall(wait.waiter, &holders, now - wait.since);
    }
}
