//! The state of one run.

use std::cell::RefCell;
use std::io;

use rustc_hash::FxHashMap;

use super::memory::Memory;
use super::per_cpu::PerCpu;
use super::thread::{Status, Thread};
use crate::bottleneck::{Bottleneck, Losses};
use crate::engine::agenda::{Agenda, Task};
use crate::engine::observer::{Happening, Observer};
use crate::engine::prices::Prices;
use crate::memory::MemorySystem;
use crate::mesi::{Caches, Totals};
use crate::scheduler::Scheduler;
use crate::system::System;
use crate::time::{END_OF_TIME, NANOSECOND, Time};

/// Why a run ended early.
#[derive(Debug)]
pub enum Failure {
    /// What each thread waits for.
    Deadlock(String),
    /// What each thread was last doing.
    Livelock(String),
    /// What a thread found to be wrong.
    Reported(String),
    OutOfTime,
    NoStack(io::Error),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum KernelLock {
    MemoryMap,
    /// It is no lock, but a line that every page fault updates.
    PageCounts,
    /// That of a file's contents.
    Inode {
        device: u64,
        inode: u64,
    },
    /// That of a descriptor's position.
    OpenFile(i32),
}

/// That of the last thread to ask for a [`KernelLock`].
pub(crate) struct Turn {
    pub(crate) cpu: usize,
    pub(crate) end: Time,
}

/// The kernel's lock for one futex.
pub(crate) struct Bucket {
    /// That of the last thread to ask for it.
    pub(crate) cpu: usize,
    pub(crate) free_at: Time,
    /// Until when a thread is on its way to sleep.
    pub(crate) entered_until: Time,
}

/// What the threads of a run went through.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Counts {
    pub sleeps: u64,
    /// Switches away from a thread that could have run on.
    pub preemptions: u64,
    /// From issue to arrival, of every transfer and upgrade.
    pub line_waits: Time,
}

/// The state of one run.
pub struct Engine<'a> {
    pub(crate) system: &'a System,
    /// The machine's number for each of the run's CPUs.
    pub(crate) cpus: Vec<usize>,
    pub(crate) per_cpu: Vec<PerCpu>,
    pub(crate) scheduler: Scheduler,
    pub(crate) has_shortcuts: bool,
    pub counts: Counts,
    pub prices: Prices,
    pub(crate) caches: Caches,
    pub(crate) memory: MemorySystem,
    /// One that this machine is without.
    pub(crate) removed: Option<Bottleneck>,
    pub(crate) threads: Vec<Thread>,
    pub(crate) lines: Memory,
    pub(crate) sleepers: FxHashMap<usize, Vec<usize>>,
    pub(crate) buckets: FxHashMap<usize, Bucket>,
    pub(crate) kernel_locks: FxHashMap<KernelLock, Turn>,
    pub(crate) agenda: Agenda,
    /// The time of the latest task.
    pub(crate) now: Time,
    /// Nothing happens after this time: the run then stops as out of time, and can be driven on.
    pub end: Time,
    /// Whether the current thread goes on ahead of the others, until it has to wait.
    pub keeps_turn: bool,
    /// The thread that runs.
    pub(crate) current: usize,
    /// Set once nothing more is to run.
    pub(crate) stopped: bool,
    pub(crate) failure: Option<Failure>,
    /// Steps since a thread last got anywhere, and until when one is known to be working.
    pub(crate) idle_steps: u64,
    pub(crate) progressed_at: Time,
    pub(crate) working_until: Time,
    pub(crate) random: fastrand::Rng,
    observer: Option<&'a RefCell<dyn Observer + 'a>>,
    /// Whether misses go into `totals`.
    pub counting: bool,
    /// Misses and upgrades only.
    pub totals: Totals,
    /// All accesses, counted or not.
    pub accesses: u64,
}

fn threads_per_core(per_cpu: &[PerCpu]) -> usize {
    1 + per_cpu
        .iter()
        .map(|it| it.siblings.len())
        .max()
        .unwrap_or(0)
}

impl<'a> Engine<'a> {
    /// An engine on these of the machine's CPUs, with no thread yet.
    ///
    /// # Safety
    ///
    /// Each thread is a fiber that may stop in any operation, and that only [`drive`](Self::drive)
    /// resumes. After a panic the engine is not driven again: it may point into their stacks.
    pub unsafe fn new(
        system: &'a System,
        cpus: Vec<usize>,
        seed: u64,
        observer: Option<&'a RefCell<dyn Observer + 'a>>,
    ) -> Self {
        let prices: Prices = Prices::of(system);
        let per_cpu: Vec<PerCpu> = PerCpu::all(system, &cpus, None);
        Self {
            system,
            prices,
            scheduler: Scheduler::new(per_cpu.iter().map(|it| it.cluster), prices.base_slice),
            has_shortcuts: false,
            counts: Counts::default(),
            caches: system.caches(threads_per_core(&per_cpu)),
            memory: MemorySystem::new(system, &cpus, None),
            removed: None,
            per_cpu,
            threads: Vec::new(),
            lines: Memory::new(),
            sleepers: FxHashMap::default(),
            buckets: FxHashMap::default(),
            kernel_locks: FxHashMap::default(),
            agenda: Agenda::default(),
            now: 0,
            end: END_OF_TIME,
            keeps_turn: false,
            current: 0,
            stopped: false,
            failure: None,
            idle_steps: 0,
            progressed_at: 0,
            working_until: 0,
            random: fastrand::Rng::with_seed(seed),
            observer,
            counting: true,
            totals: Totals::default(),
            accesses: 0,
            cpus,
        }
    }

    /// Has the machine be without `bottleneck`. It comes before all else.
    pub fn remove(&mut self, bottleneck: Bottleneck) {
        self.removed = Some(bottleneck);
        self.per_cpu = PerCpu::all(self.system, &self.cpus, self.removed);
        self.caches = self.system.caches(threads_per_core(&self.per_cpu));
        self.memory = MemorySystem::new(self.system, &self.cpus, self.removed);
    }

    /// Books `time` that the thread loses, and returns it. A bottleneck that is removed costs none.
    pub(crate) fn lose(&mut self, thread: usize, cause: Bottleneck, time: Time) -> Time {
        let time: Time = if self.removed == Some(cause) { 0 } else { time };
        self.threads[thread].losses[cause as usize] += time;
        time
    }

    /// What the current thread has lost since the last call.
    #[inline]
    pub fn take_losses(&mut self) -> Option<Losses> {
        let losses: &mut Losses = &mut self.threads[self.current].losses;
        (losses.iter().fold(0, |any, time| any | time) != 0).then(|| std::mem::take(losses))
    }

    /// How long page faults, memory and its core have held the current thread up since the last time. Its clock
    /// is without that. Short delays add up first, since each costs the host as much as a long one.
    #[inline]
    pub fn take_delay(&mut self) -> Option<Time> {
        const LEAST: Time = 100 * NANOSECOND;
        let thread: &mut Thread = &mut self.threads[self.current];
        (thread.delay + thread.slowdown >= LEAST).then(|| {
            thread.last_delay = std::mem::take(&mut thread.delay);
            thread.last_delay + std::mem::take(&mut thread.slowdown)
        })
    }

    /// The current thread's core has run past a miss, and came to its next access so long before its own time.
    #[inline]
    pub fn set_lead(&mut self, lead: Time) {
        self.threads[self.current].lead = lead;
    }

    /// When the current thread's latest miss set out.
    pub fn latest_miss(&self) -> Time {
        (self.threads[self.current].next_miss).saturating_sub(self.prices.miss_gap)
    }

    /// Makes `thread` ready, and has it go on at `time` or at its own time, whichever is later.
    #[inline]
    pub(crate) fn resume_at(&mut self, thread: usize, time: Time) {
        let state: &mut Thread = &mut self.threads[thread];
        state.status = Status::Ready;
        state.time = state.time.max(time).max(self.now);
        let time: Time = state.time;
        self.set_alarm(thread, Some(time));
    }

    /// Replaces the thread's entry on the agenda.
    #[inline]
    pub(crate) fn set_alarm(&mut self, thread: usize, time: Option<Time>) {
        let epoch: &mut u32 = &mut self.threads[thread].epoch;
        *epoch = epoch.wrapping_add(1);
        if let Some(time) = time {
            self.agenda.push(
                time,
                Task::Resume {
                    thread: thread as u32,
                    epoch: *epoch,
                },
            );
        }
    }

    /// Whether the current thread may act now. If not, its turn is on the agenda.
    #[inline]
    pub(crate) fn has_turn(&mut self) -> bool {
        let time: Time = self.threads[self.current].time;
        if self.keeps_turn {
            return true;
        } else if time > self.end || self.agenda.next_time().is_some_and(|next| next <= time) {
            self.set_alarm(self.current, Some(time));
            return false;
        }
        self.now = time;
        true
    }

    #[inline]
    pub fn spend(&mut self, time: Time) {
        let clock: &mut Time = &mut self.threads[self.current].time;
        *clock = clock.saturating_add(time).min(END_OF_TIME);
    }

    /// When the current thread's instructions so far will have completed, but for its misses.
    pub fn completion_time(&self) -> Time {
        self.time().max(self.threads[self.current].atomic_until)
    }

    /// Until when the current thread may act without a turn. Not at all, while it has stores to drain.
    pub fn undisturbed_until(&self) -> Time {
        match self.threads[self.current].stores.is_empty() {
            true => self.next_event(),
            false => 0,
        }
    }

    /// The thread that runs.
    #[inline]
    pub fn current(&self) -> usize {
        self.current
    }

    /// The time of the latest turn.
    pub fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn has_sleepers(&self, address: usize) -> bool {
        self.sleepers
            .get(&address)
            .is_some_and(|sleepers| !sleepers.is_empty())
    }

    /// When anything else next happens.
    pub fn next_event(&self) -> Time {
        self.agenda.next_time().unwrap_or(Time::MAX).min(self.end)
    }

    /// Whether a thread other than the current one may go on, now or at a timer.
    #[inline]
    pub fn has_other_work(&self) -> bool {
        self.agenda.next_time().is_some() || self.scheduler.has_waiting()
    }

    /// Whether the thread sleeps with no timer.
    pub fn sleeps_for_good(&self, thread: usize) -> bool {
        matches!(self.threads[thread].status, Status::Asleep(_))
            && self.threads[thread].timer.is_none()
    }

    /// When the first sleep runs out of time, and whose it is.
    pub fn next_timer(&self) -> Option<(Time, usize)> {
        let threads = self.threads.iter().zip(0..);
        let sleepers = threads.filter(|it| matches!(it.0.status, Status::Asleep(_)));
        (sleepers.filter_map(|(state, thread)| Some((state.timer?, thread)))).min()
    }

    /// The current thread's clock.
    pub fn time(&self) -> Time {
        self.threads[self.current].time
    }

    /// Tells the observer what the current thread does.
    #[inline]
    pub(crate) fn report(&mut self, happening: Happening) {
        if self.observer.is_some() {
            self.report_for(self.current, self.time(), happening);
        }
    }

    #[inline]
    pub(crate) fn report_for(&mut self, thread: usize, time: Time, happening: Happening) {
        if let Some(observer) = self.observer {
            observer
                .borrow_mut()
                .observe(thread, time, happening, &self.caches);
        }
    }
}
