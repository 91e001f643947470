//! Runs threads on simulated cores, in the order of simulated time.
//!
//! Each core is a fiber with a clock of its own. Before an access it takes its *turn*: everything
//! that is due earlier happens first. Values live in host memory; caches and queues only decide
//! when an access can go ahead.

mod agenda;
mod diagnosis;
mod lines;
pub(crate) mod observer;
pub(crate) mod operations;
mod prices;
mod speculation;
mod stores;
mod waiting;

use std::cell::RefCell;
use std::collections::VecDeque;

use crossbeam_utils::CachePadded;
use rustc_hash::FxHashMap;

use crate::model::fibers::Fibers;
use crate::model::machine::Machine;
use crate::model::mesi::{Caches, Totals};
use agenda::{Agenda, Task};
pub(crate) use diagnosis::Failure;
use lines::{Line, Miss};
use observer::{Access, Happening, Observer};
use prices::Prices;
use speculation::Predictor;
pub(crate) use speculation::Word;
use stores::Store;
use waiting::Rhythm;
pub(crate) use waiting::time_of;

/// Simulated picoseconds.
pub(crate) type Time = u64;

pub(crate) const NANOSECOND: Time = 1000;

/// Stacks and data all start at a multiple of this. So an address's offset within it does not depend
/// on the host's allocator.
pub(crate) const ALIGNMENT: usize = align_of::<CachePadded<u8>>();

/// About 53 days. No sum of a time and a few costs overflows.
const END_OF_TIME: Time = 1 << 62;

/// What a core is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    /// Its turn, if it is not running now.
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

struct Core {
    time: Time,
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
    /// The `Probe` of the poll that it is in, or null.
    probe: *const (),
    interrupted_until: Time,
    last_access: Option<Access>,
}

/// The state of one run.
pub(crate) struct Engine<'a> {
    machine: &'a Machine,
    /// The CPU of each core.
    cpus: Vec<usize>,
    prices: Prices,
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
    /// One core for each of `cpus`.
    pub(crate) fn new(
        machine: &'a Machine,
        cpus: Vec<usize>,
        seed: u64,
        observer: Option<&'a RefCell<dyn Observer + 'a>>,
    ) -> Self {
        let core = |_| Core {
            time: 0,
            status: Status::Ready,
            epoch: 0,
            misses: Vec::new(),
            next_miss: 0,
            atomic_until: 0,
            reads: Vec::new(),
            predictor: Predictor::default(),
            stores: VecDeque::new(),
            rhythm: Rhythm::default(),
            probe: std::ptr::null(),
            interrupted_until: 0,
            last_access: None,
        };
        Self {
            machine,
            prices: Prices::of(machine),
            caches: machine.caches(),
            cores: cpus.iter().map(core).collect(),
            lines: Vec::new(),
            line_numbers: FxHashMap::default(),
            sleepers: FxHashMap::default(),
            agenda: Agenda::default(),
            now: 0,
            current: 0,
            stopped: false,
            failure: None,
            idle_steps: 0,
            working_until: 0,
            random: fastrand::Rng::with_seed(seed),
            observer,
            counting: true,
            totals: Totals::default(),
            accesses: 0,
            cpus,
        }
    }

    /// Runs `thread` on every core, and when all have ended, `finish` on core 0.
    ///
    /// # Safety
    ///
    /// A failed run abandons its threads' stacks. Nothing that may point into one is used or dropped
    /// after this returns or unwinds.
    pub(crate) unsafe fn run(
        self,
        thread: impl Fn(usize),
        finish: impl FnOnce(),
    ) -> Result<Self, Failure> {
        let cores: usize = self.cores.len();
        let engine: RefCell<Self> = RefCell::new(self);
        operations::enter(&engine, || {
            let thread: &dyn Fn(usize) = &thread;
            let mut fibers: Fibers<'_> = Fibers::default();
            for core in 0..cores {
                // SAFETY: the caller's promise.
                unsafe { fibers.spawn(move || thread(core)) }.map_err(Failure::NoStack)?;
                // A queue of threads keeps its first order for good, and the cores' own would flatter it.
                let engine: &mut Self = &mut engine.borrow_mut();
                let start: Time = if core == 0 {
                    0
                } else {
                    engine.random.u64(1..NANOSECOND / 2)
                };
                engine.resume_at(core, start);
            }
            Self::drive(&engine, &mut fibers)?;

            fibers.clear();
            // SAFETY: the caller's promise.
            unsafe { fibers.spawn(finish) }.map_err(Failure::NoStack)?;
            engine.borrow_mut().resume_at(0, 0);
            Self::drive(&engine, &mut fibers)
        })?;
        Ok(engine.into_inner())
    }

    fn drive(engine: &RefCell<Self>, fibers: &mut Fibers<'_>) -> Result<(), Failure> {
        engine.borrow_mut().stopped = false;
        engine.borrow_mut().dispatch();
        while !engine.borrow().stopped {
            let core: usize = engine.borrow().current;
            if fibers.resume(core) {
                let engine: &mut Self = &mut engine.borrow_mut();
                engine.cores[core].status = Status::Finished;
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
                Task::Deliver { core, line } => {
                    self.now = time;
                    if !self.deliver(core as usize, line as usize) {
                        continue;
                    }
                    core as usize
                }
            };
            self.now = time;
            self.stop_waiting(core);
            let state: &mut Core = &mut self.cores[core];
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
    fn spend(&mut self, time: Time) {
        let clock: &mut Time = &mut self.cores[self.current].time;
        *clock = clock.saturating_add(time).min(END_OF_TIME);
    }

    /// When the current core's instructions so far will have completed, but for its misses.
    pub(crate) fn completion_time(&self) -> Time {
        self.time().max(self.cores[self.current].atomic_until)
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
