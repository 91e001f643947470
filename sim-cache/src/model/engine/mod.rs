//! Runs threads on simulated cores, in the order of simulated time.
//!
//! Each thread is a fiber with a clock and a pipeline of its own, its *core*, and uses the cache of
//! the CPU that it is on. Before an access it takes its *turn*: everything
//! that is due earlier happens first. Values live in host memory; caches and queues only decide
//! when an access can go ahead.

mod agenda;
mod diagnosis;
mod lines;
pub(crate) mod observer;
pub(crate) mod operations;
mod prices;
mod shortcuts;
mod speculation;
mod stores;
mod switching;
mod waiting;

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use crossbeam_utils::CachePadded;
use rustc_hash::FxHashMap;

use crate::model::fibers::Fibers;
use crate::model::machine::Machine;
use crate::model::mesi::{Caches, Totals};
use agenda::{Agenda, Task};
pub(crate) use diagnosis::{Failure, list_threads};
use lines::{Line, Miss};
use observer::{Access, Happening, Observer};
pub(crate) use prices::Prices;
pub(crate) use shortcuts::{Rights, Shortcuts};
use speculation::Predictor;
pub(crate) use speculation::Word;
use stores::Store;
use waiting::Rhythm;
pub(crate) use waiting::time_of;

use crate::model::scheduler::Scheduler;
pub(crate) use crate::model::scheduler::Time;

pub(crate) const NANOSECOND: Time = 1000;

/// Stacks and data all start at a multiple of this. So an address's offset within it does not depend
/// on the host's allocator.
pub(crate) const ALIGNMENT: usize = align_of::<CachePadded<u8>>();

/// About 53 days. No sum of a time and a few costs overflows.
const END_OF_TIME: Time = 1 << 62;

/// What a core is waiting for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Status {
    /// Its turn, if it is not running now.
    #[default]
    Ready,
    /// The arrival of this line.
    Missing(usize),
    /// Its reads ahead.
    Reading,
    /// Its store buffer to shrink to this length.
    Draining(usize),
    /// A change to this line.
    Polling(usize),
    /// A wake-up of this address.
    Asleep(usize),
    Finished,
}

/// The most threads at once, as the agenda has 16 bits for one.
pub(crate) const MOST_THREADS: usize = 1 << 16;

#[derive(Default)]
struct Core {
    time: Time,
    has_cpu: bool,
    /// That of the CPU that it is on, or was on last.
    cache: usize,
    /// The work that it had left when it lost its CPU.
    owed: Time,
    /// Whether its last sleep ran out of time.
    timed_out: bool,
    has_timer: bool,
    status: Status,
    /// Changes whenever the core's entry on the agenda, if any, is superseded.
    epoch: u32,
    misses: Vec<Miss>,
    /// When its next miss can set out.
    next_miss: Time,
    /// When its latest atomic ends. On some machines loads and stores do not wait for that.
    atomic_until: Time,
    /// Reads ahead that are under way.
    reads: Vec<Access>,
    predictor: Predictor,
    stores: VecDeque<Store>,
    rhythm: Rhythm,
    /// The `Probe` of the poll that it is in.
    probe: Option<std::ptr::NonNull<()>>,
    interrupted_until: Time,
    last_access: Option<Access>,
}

/// What the engine keeps for each CPU.
#[derive(Default)]
struct Seat {
    last_thread: usize,
    /// Whether a tick is on the agenda.
    ticks: bool,
    shortcuts: Option<Rc<Shortcuts>>,
}

/// What the threads of a run went through.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    pub(crate) sleeps: u64,
    /// Switches away from a thread that could have run on.
    pub(crate) preemptions: u64,
    /// From issue to arrival, of every transfer and upgrade.
    pub(crate) line_waits: Time,
}

/// The state of one run.
pub(crate) struct Engine<'a> {
    machine: &'a Machine,
    /// The machine's number for each of the run's CPUs.
    cpus: Vec<usize>,
    seats: Vec<Seat>,
    scheduler: Scheduler,
    has_shortcuts: bool,
    /// Lines that plain accesses have fetched from beyond the private caches.
    fetches: u64,
    pub(crate) counts: Counts,
    pub(crate) prices: Prices,
    caches: Caches,
    cores: Vec<Core>,
    /// Lines are numbered as they are first used, whatever their host addresses.
    lines: Vec<Line>,
    line_numbers: FxHashMap<usize, usize>,
    sleepers: FxHashMap<usize, Vec<usize>>,
    agenda: Agenda,
    /// The time of the latest task.
    now: Time,
    /// The core that runs.
    pub(crate) current: usize,
    /// Set once nothing more is to run.
    stopped: bool,
    failure: Option<Failure>,
    /// Steps since a thread last got anywhere, and until when one is known to be working.
    idle_steps: u64,
    progressed_at: Time,
    working_until: Time,
    random: fastrand::Rng,
    observer: Option<&'a RefCell<dyn Observer + 'a>>,
    /// Whether misses go into `totals`.
    pub(crate) counting: bool,
    /// Misses and upgrades only.
    pub(crate) totals: Totals,
    /// All accesses, counted or not.
    pub(crate) accesses: u64,
}

impl<'a> Engine<'a> {
    /// An engine on these of the machine's CPUs, with no thread yet.
    pub(crate) fn new(
        machine: &'a Machine,
        cpus: Vec<usize>,
        seed: u64,
        observer: Option<&'a RefCell<dyn Observer + 'a>>,
    ) -> Self {
        let prices: Prices = Prices::of(machine);
        Self {
            machine,
            prices,
            seats: cpus.iter().map(|_| Seat::default()).collect(),
            scheduler: Scheduler::new(cpus.len(), prices.base_slice),
            has_shortcuts: false,
            fetches: 0,
            counts: Counts::default(),
            caches: machine.caches(),
            cores: Vec::new(),
            lines: Vec::new(),
            line_numbers: FxHashMap::default(),
            sleepers: FxHashMap::default(),
            agenda: Agenda::default(),
            now: 0,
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

    /// Runs `threads` of `thread`, each on a CPU of its own if there are enough, and then `finish`.
    ///
    /// # Safety
    ///
    /// A failed run abandons its threads' stacks. Nothing that may point into one is used or dropped
    /// after this returns or unwinds.
    pub(crate) unsafe fn run(
        self,
        threads: usize,
        thread: impl Fn(usize),
        finish: impl FnOnce(),
    ) -> Result<Self, Failure> {
        let is_pinned: bool = threads <= self.cpus.len();
        let engine: RefCell<Self> = RefCell::new(self);
        operations::enter(&engine, || {
            let thread: &dyn Fn(usize) = &thread;
            let mut fibers: Fibers<'_> = Fibers::default();
            for core in 0..threads {
                // SAFETY: the caller's promise.
                unsafe { fibers.spawn(move || thread(core)) }.map_err(Failure::NoStack)?;
                // A queue of threads keeps its first order for good, and the cores' own would flatter it.
                let engine: &mut Self = &mut engine.borrow_mut();
                let start: Time = if core == 0 {
                    0
                } else {
                    engine.random.u64(1..NANOSECOND / 2)
                };
                engine.add_thread(Vec::from_iter(is_pinned.then_some(core)), start);
            }
            Self::drive(&engine, |core| fibers.resume(core))?;

            fibers.clear();
            // SAFETY: the caller's promise.
            unsafe { fibers.spawn(finish) }.map_err(Failure::NoStack)?;
            engine.borrow_mut().add_thread(vec![0], 0);
            Self::drive(&engine, |_| fibers.resume(0))
        })?;
        Ok(engine.into_inner())
    }

    /// Has `resume` run each thread in its turn, until it suspends (`false`) or ends (`true`).
    pub(crate) fn drive(
        engine: &RefCell<Self>,
        mut resume: impl FnMut(usize) -> bool,
    ) -> Result<(), Failure> {
        engine.borrow_mut().stopped = false;
        engine.borrow_mut().dispatch();
        while !engine.borrow().stopped {
            let core: usize = engine.borrow().current;
            if resume(core) {
                let engine: &mut Self = &mut engine.borrow_mut();
                engine.cores[core].status = Status::Finished;
                engine.leave_cpu();
                engine.dispatch();
            }
        }
        let engine: &mut Self = &mut engine.borrow_mut();
        engine
            .failure
            .take()
            .or_else(|| engine.deadlock())
            .map_or(Ok(()), Err)
    }

    /// Does the tasks that are due until one makes a core the current one, or none is left.
    fn dispatch(&mut self) {
        while let Some((time, task)) = self.agenda.pop() {
            let core: usize = match task {
                Task::Resume { core, epoch } if self.cores[core as usize].epoch != epoch => {
                    continue;
                }
                Task::Resume { core, .. } => core as usize,
                Task::Serve { line } => {
                    self.now = time;
                    self.serve(line as usize);
                    continue;
                }
                Task::Tick { .. } if self.are_all_waiting() => break,
                Task::Tick { cpu } => {
                    self.now = time;
                    self.tick(cpu as usize);
                    continue;
                }
                Task::Deliver { core, line } => {
                    self.now = time;
                    if !self.deliver(core as usize, line as usize) {
                        continue;
                    }
                    core as usize
                }
            };
            self.now = time;
            if !self.stop_waiting(core) {
                continue;
            }
            let state: &mut Core = &mut self.cores[core];
            if !state.has_cpu {
                continue;
            }
            state.time = state.time.max(time).max(state.interrupted_until);
            if state.time > time {
                self.resume_at(core, time);
                continue;
            }
            self.current = core;
            if self.reread() {
                return;
            }
        }
        self.stopped = true;
    }

    /// Makes `core` ready, and has it go on at `time` or at its own time, whichever is later.
    #[inline]
    fn resume_at(&mut self, core: usize, time: Time) {
        let state: &mut Core = &mut self.cores[core];
        state.status = Status::Ready;
        state.time = state.time.max(time).max(self.now);
        let time: Time = state.time;
        self.set_alarm(core, Some(time));
    }

    /// Replaces the core's entry on the agenda.
    #[inline]
    fn set_alarm(&mut self, core: usize, time: Option<Time>) {
        let epoch: &mut u32 = &mut self.cores[core].epoch;
        *epoch = epoch.wrapping_add(1);
        if let Some(time) = time {
            self.agenda.push(
                time,
                Task::Resume {
                    core: core as u32,
                    epoch: *epoch,
                },
            );
        }
    }

    /// Whether the current core may act now. If not, its turn is on the agenda.
    #[inline]
    fn has_turn(&mut self) -> bool {
        let time: Time = self.cores[self.current].time;
        if self.agenda.next_time().is_some_and(|next| next <= time) {
            self.set_alarm(self.current, Some(time));
            return false;
        }
        self.now = time;
        true
    }

    #[inline]
    pub(crate) fn spend(&mut self, time: Time) {
        let clock: &mut Time = &mut self.cores[self.current].time;
        *clock = clock.saturating_add(time).min(END_OF_TIME);
    }

    /// When the current core's instructions so far will have completed, but for its misses.
    pub(crate) fn completion_time(&self) -> Time {
        self.time().max(self.cores[self.current].atomic_until)
    }

    /// Until when the current core may act without a turn. Not at all, while it has stores to drain.
    pub(crate) fn undisturbed_until(&self) -> Time {
        match self.cores[self.current].stores.is_empty() {
            true => self.next_event(),
            false => 0,
        }
    }

    /// The time of the latest turn.
    pub(crate) fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn has_sleepers(&self, address: usize) -> bool {
        self.sleepers
            .get(&address)
            .is_some_and(|sleepers| !sleepers.is_empty())
    }

    /// When anything else next happens.
    pub(crate) fn next_event(&self) -> Time {
        self.agenda.next_time().unwrap_or(END_OF_TIME)
    }

    /// Whether the thread sleeps with no timer.
    pub(crate) fn sleeps_for_good(&self, core: usize) -> bool {
        matches!(self.cores[core].status, Status::Asleep(_)) && !self.cores[core].has_timer
    }

    pub(crate) fn has_timers(&self) -> bool {
        self.cores
            .iter()
            .any(|core| matches!(core.status, Status::Asleep(_)) && core.has_timer)
    }

    /// The current core's clock.
    pub(crate) fn time(&self) -> Time {
        self.cores[self.current].time
    }

    /// Tells the observer what the current core does.
    #[inline]
    fn report(&mut self, happening: Happening) {
        if self.observer.is_some() {
            self.report_for(self.current, self.time(), happening);
        }
    }

    #[inline]
    fn report_for(&mut self, core: usize, time: Time, happening: Happening) {
        if let Some(observer) = self.observer {
            observer
                .borrow_mut()
                .observe(core, time, happening, &self.caches);
        }
    }
}
