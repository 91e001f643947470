//! The run and its threads, and the way from a hook into the engine.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::ops::Range;
use std::ptr::{self, null_mut};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use rustc_hash::FxHashMap;
use sim_machine::Machine;
use sim_model::Source;
use sim_model::engine::observer::Origin;
use sim_model::engine::operations::{self, with};
use sim_model::engine::{Prices, Shortcuts};
use sim_model::pipeline::{FirstLevel, FrontEnd, Pipeline};
use sim_model::sampling::Sampler;
use sim_model::time::{NANOSECOND, Time};

use super::context::{self, Lender};
use super::spinning::Laps;
use crate::host::code::{Edge, Edges, Image, Lines, STORED};
use crate::host::session::{Pulse, Session};
use crate::{Ending, Reporter, Settings};

/// How far a thread that uses only its own lines may run ahead of the others.
const RUN_AHEAD: Time = 1000 * NANOSECOND;
/// How long a thread runs at most without a turn, so that progress shows.
const LONGEST_RUN: Time = 1_000_000 * NANOSECOND;

pub(super) type Destructor = unsafe extern "C" fn(*mut c_void);

pub(super) struct Runtime {
    pub(super) pointer: usize,
    /// Where the program is loaded.
    pub(super) base: usize,
    pub(super) settings: Settings,
    pub(super) command: Vec<String>,
    pub(super) session: Session,
    pub(super) pulse: &'static Pulse,
    pub(super) machine: &'static Machine,
    pub(super) prices: Prices,
    pub(super) reporter: &'static RefCell<dyn Reporter>,
    pub(super) image: &'static Image,
    pub(super) edges: Edges,
    pub(super) lines: Lines,
    pub(super) front_end: RefCell<FrontEnd>,
    /// Those that have not ended, by their numbers in the engine.
    pub(super) threads: RefCell<Vec<Option<Rc<Thread>>>>,
    /// Those that have not been joined or detached, by `pthread_t`.
    pub(super) joinable: RefCell<BTreeMap<usize, Rc<Thread>>>,
    /// What an `exit` counts as.
    pub(super) exit: Cell<Ending>,
    /// See [`stacks::first`](super::stacks::first).
    pub(super) first_stack: Range<usize>,
    pub(super) started: Cell<usize>,
    /// What threads that have ended used.
    pub(super) spent_cpu_time: Cell<Time>,
    pub(super) keys: RefCell<BTreeMap<libc::pthread_key_t, Destructor>>,
    /// The size and origin of each block of the heap.
    pub(super) heap: RefCell<BTreeMap<usize, (usize, Origin)>>,
    pub(super) names: RefCell<FxHashMap<Object, &'static str>>,
    pub(super) random: RefCell<fastrand::Rng>,
    /// The file descriptors that were open at the start.
    pub(super) inherited: Vec<i32>,
    /// Counts what a waiting thread could be waiting for, and the polls since the last.
    pub(super) changes: Cell<u64>,
    pub(super) idle_polls: Cell<u64>,
    /// Whether a clock has been read or a timer has run out since the last look for an endless spin.
    pub(super) watches_time: Cell<bool>,
    /// The number of the last change that such a look found, and when it first did.
    pub(super) still_since: Cell<(u64, Time)>,
}

/// What a name is made from, so that each is put together only once.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Object {
    /// By where the symbol starts.
    Static(u64),
    Heap(Option<Source>),
    /// By a place in the function.
    Frame(u32),
}

/// A call that has not returned.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub(super) stack_pointer: usize,
    /// Places in the caller and in the callee.
    pub(super) caller: u32,
    pub(super) callee: u32,
}

/// The part of a thread that others may look at.
pub(super) struct Thread {
    /// Counts the threads in the order of their start, from 0 for the main one.
    pub(super) serial: usize,
    pub(super) pointer: usize,
    pub(super) lender: Cell<Option<Lender>>,
    pub(super) start: Box<dyn Fn() -> usize>,
    pub(super) stack_bytes: usize,
    pub(super) stack: Cell<(usize, usize)>,
    /// Its priority, which the scheduler does not heed.
    pub(super) nice: Cell<i32>,
    /// What it returned, once it has.
    pub(super) result: Cell<Option<usize>>,
    pub(super) destructors: RefCell<Vec<(Destructor, *mut c_void)>>,
    /// Its last hook.
    pub(super) place: Cell<u32>,
    pub(super) frames: RefCell<Vec<Frame>>,
    /// What it is blocked in, or did last.
    pub(super) doing: Cell<&'static str>,
    /// Its polls since the change of this number, and the hooks that it has passed since the last.
    pub(super) polls: Cell<(u64, u64)>,
    pub(super) hooks_since_poll: Cell<u64>,
}

impl Thread {
    pub(super) fn stack(&self) -> Range<usize> {
        self.stack.get().0..self.stack.get().1
    }
}

const STORES_KEPT: usize = 256;

/// The part of a thread that only its own hooks use.
pub(super) struct Core {
    pub(super) runtime: &'static Runtime,
    pub(super) thread: Rc<Thread>,
    pub(super) pipeline: Pipeline,
    pub(super) first_level: FirstLevel,
    pub(super) sampler: Sampler,
    pub(super) laps: Laps,
    /// No access is made before this time. Other instructions go on entering the pipeline meanwhile.
    pub(super) held_until: Time,
    pub(super) shortcuts: Rc<Shortcuts>,
    /// Until when nothing else happens, and until when it need not let it.
    pub(super) undisturbed_until: Time,
    run_until: Time,
    /// When its latest atomic ends.
    pub atomic_until: Time,
    /// The address of a write that a hook has announced, or 0.
    pub(super) storing: usize,
    /// Recent writes, each with when its value was ready.
    pub stores: [(usize, Time); STORES_KEPT],
    /// Since its last look at an atomic: whether it has rested, and the branches that it has taken,
    /// those that do not depend on what it saw counting double.
    pub(super) has_rested: bool,
    pub(super) branches: usize,
    pub(super) looked_from: u32,
}

/// The thread that runs: its pointer, and its core.
static ACTIVE_POINTER: AtomicUsize = AtomicUsize::new(0);
static ACTIVE_CORE: AtomicPtr<RefCell<Core>> = AtomicPtr::new(null_mut());
static RUNTIME: AtomicPtr<Runtime> = AtomicPtr::new(null_mut());

/// Lends out the calling thread's core. Code that is not simulated has none: that before `main`,
/// a real thread of some C library's, and a signal handler that interrupts the runtime.
#[inline(always)]
pub(super) fn with_core<T>(action: impl FnOnce(&mut Core) -> T) -> Option<T> {
    if context::pointer() != ACTIVE_POINTER.load(Relaxed) {
        return None;
    }
    // SAFETY: only the real main thread runs under the active pointer, and it set the core.
    let core: &RefCell<Core> = unsafe { &*ACTIVE_CORE.load(Relaxed) };
    Some(action(&mut *core.try_borrow_mut().ok()?))
}

/// From here on the caller's code runs natively, and no other fiber runs.
pub(super) extern "C" fn stop_simulating() {
    ACTIVE_POINTER.store(0, Relaxed);
}

impl Runtime {
    pub(super) fn leak(self) -> &'static Self {
        let runtime: *mut Self = Box::into_raw(Box::new(self));
        RUNTIME.store(runtime, Relaxed);
        // SAFETY: it is never freed.
        unsafe { &*runtime }
    }

    /// # Panics
    ///
    /// Outside the runtime.
    pub(super) fn get() -> &'static Self {
        // SAFETY: it is null or leaked, and only the real main thread runs under its pointer.
        let runtime: Option<&Self> = unsafe { RUNTIME.load(Relaxed).as_ref() };
        runtime
            .filter(|it| it.pointer == context::pointer())
            .expect("this is the runtime")
    }

    #[inline(always)]
    pub(super) fn place_of(&self, address: usize) -> u32 {
        address.wrapping_sub(self.base) as u32
    }

    /// Where a thread is, and the innermost call in the user's code that led there.
    pub(super) fn origin_of(&self, thread: &Thread) -> Origin {
        self.origin_at(thread.place.get(), thread)
    }

    /// The same for a place in the function that the thread is in.
    pub(super) fn origin_at(&self, place: u32, thread: &Thread) -> Origin {
        let frames = thread.frames.borrow();
        let mut places = [place]
            .into_iter()
            .chain(frames.iter().rev().map(|frame| frame.caller));
        Origin::Program(
            place,
            places
                .find(|&place| self.lines.of_call(place).own.is_some())
                .unwrap_or(place),
        )
    }

    /// Runs the program's code as `thread`, on the current fiber.
    pub(super) fn run_as<T>(&'static self, thread: Rc<Thread>, code: impl FnOnce() -> T) -> T {
        let pointer: usize = thread.pointer;
        let core: Box<RefCell<Core>> = Box::new(RefCell::new(Core {
            runtime: self,
            thread,
            pipeline: Pipeline::default(),
            first_level: FirstLevel::default(),
            sampler: Sampler::default(),
            laps: Laps::default(),
            held_until: 0,
            shortcuts: with(|engine| engine.shortcuts().clone()),
            undisturbed_until: 0,
            run_until: 0,
            atomic_until: 0,
            storing: 0,
            stores: [(0, 0); _],
            has_rested: false,
            branches: 0,
            looked_from: 0,
        }));
        core.borrow_mut().catch_up();
        core.borrow_mut().pipeline.settle();
        ACTIVE_CORE.store(ptr::from_ref(&*core).cast_mut(), Relaxed);
        ACTIVE_POINTER.store(pointer, Relaxed);
        // SAFETY: the pointer's lender is blocked, or is this real thread. A C function does not unwind.
        let result: T = unsafe { context::under(pointer, code) };
        stop_simulating();
        core.borrow().hand_time_over();
        result
    }
}

impl Core {
    /// Skims the instructions from the last hook to the one that returns to `address`, if it may.
    #[inline(always)]
    pub(super) fn skim(&mut self, address: usize) -> bool {
        let to: u32 = self.runtime.place_of(address);
        let edge: Option<&Edge> = self.runtime.edges.recent((self.thread.place.get(), to));
        let Some(time) = edge
            .filter(|_| self.pipeline.clock <= self.run_until)
            .and_then(|edge| self.sampler.skim(&edge.mean))
        else {
            return false;
        };
        self.thread.place.set(to);
        self.pipeline.clock += time;
        true
    }

    /// Runs them through the pipeline, as part of private work.
    #[inline(never)]
    pub(super) fn step(&mut self, address: usize) {
        let before: Time = self.pipeline.clock;
        let edge: &Edge = self.run_to(address);
        self.sampler
            .observe(&edge.mean, self.pipeline.clock - before);
        self.heed_others();
    }

    /// The same, before something that may concern other threads.
    #[inline(never)]
    pub(super) fn advance(&mut self, address: usize) {
        self.sampler.restart();
        self.run_to(address);
        self.heed_others();
    }

    #[inline(always)]
    fn run_to(&mut self, address: usize) -> &'static Edge {
        let runtime: &Runtime = self.runtime;
        let to: u32 = runtime.place_of(address);
        let ends: (u32, u32) = (self.thread.place.replace(to), to);
        let edge: &'static Edge = runtime
            .edges
            .recent(ends)
            .unwrap_or_else(|| self.aside(|| runtime.edges.find(ends)));
        self.pipeline
            .run(&edge.stretch, &mut runtime.front_end.borrow_mut());
        if self.storing != 0 {
            let address: usize = std::mem::take(&mut self.storing);
            self.stores[address / 4 % STORES_KEPT] =
                (address, self.pipeline.ready[usize::from(STORED)]);
        }
        self.laps.pass(edge, to);
        self.has_rested |= edge.pauses != 0;
        self.branches += edge.stretch.branches.len() << usize::from(!edge.tests_result);
        self.thread.hooks_since_poll.update(|hooks| hooks + 1);
        edge
    }

    #[inline(always)]
    fn heed_others(&mut self) {
        if self.pipeline.clock > self.run_until {
            self.simulate(|_| operations::take_turn());
            // It may have lost its CPU for long, which is no step's time.
            self.pipeline.clock = self.held_until;
        }
    }

    /// When the value that this thread last wrote at `address` was ready, if that was lately.
    #[inline(always)]
    pub(super) fn written_at(&self, address: usize) -> Time {
        let (written, time): (usize, Time) = self.stores[address / 4 % STORES_KEPT];
        if written == address { time } else { 0 }
    }

    /// Runs code of the runtime's that does not suspend.
    #[cold]
    pub(super) fn aside<T>(&self, action: impl FnOnce() -> T) -> T {
        // SAFETY: the pointer's lender is blocked, and a panic in a hook aborts.
        unsafe { context::under(self.runtime.pointer, action) }
    }

    /// Runs operations of the engine at this thread's time. Other threads may run meanwhile.
    #[inline(never)]
    pub(super) fn simulate<T>(&mut self, action: impl FnOnce(&Here<'_>) -> T) -> T {
        let own: *mut RefCell<Self> = ACTIVE_CORE.load(Relaxed);
        // SAFETY: the pointer's lender is blocked, and a panic in a hook aborts.
        let result: T = unsafe {
            context::under(self.runtime.pointer, || {
                self.hand_time_over();
                let result: T = action(&Here {
                    runtime: self.runtime,
                    thread: &self.thread,
                });
                self.catch_up();
                result
            })
        };
        ACTIVE_CORE.store(own, Relaxed);
        ACTIVE_POINTER.store(self.thread.pointer, Relaxed);
        result
    }

    /// The same, for something that overlaps no other instruction.
    pub(super) fn call<T>(&mut self, action: impl FnOnce(&Here<'_>) -> T) -> T {
        self.sampler.restart();
        self.laps.spoil();
        self.pipeline.settle();
        let result: T = self.simulate(action);
        self.pipeline.settle();
        result
    }

    /// When its next access can be made.
    #[inline(always)]
    pub(super) fn time(&self) -> Time {
        self.pipeline.clock.max(self.held_until)
    }

    #[inline(always)]
    pub(super) fn hold_until(&mut self, time: Time) {
        self.held_until = self.held_until.max(time);
        self.pipeline.horizon = self.pipeline.horizon.max(time);
    }

    fn hand_time_over(&self) {
        with(|engine| {
            // Whether a program gets anywhere is for `stuck` to judge.
            engine.progress();
            engine.spend(self.time().saturating_sub(engine.time()));
        });
    }

    fn catch_up(&mut self) {
        with(|engine| {
            self.hold_until(engine.time());
            self.atomic_until = self.atomic_until.max(engine.completion_time());
            self.undisturbed_until = engine.undisturbed_until();
            self.run_until = (engine.next_event() + RUN_AHEAD).min(engine.now() + LONGEST_RUN);
            if !Rc::ptr_eq(&self.shortcuts, engine.shortcuts()) {
                self.shortcuts = engine.shortcuts().clone();
            }
        });
        self.runtime.end_if_interrupted();
        let pulse: &Pulse = self.runtime.pulse;
        pulse.beats.store(pulse.beats.load(Relaxed) + 1, Relaxed);
        pulse
            .simulated_ns
            .store(self.held_until / NANOSECOND, Relaxed);
    }
}

/// A thread that is in the runtime.
pub(super) struct Here<'a> {
    pub(super) runtime: &'static Runtime,
    pub(super) thread: &'a Thread,
}

impl Here<'_> {
    pub(super) fn origin(&self) -> Origin {
        self.runtime.origin_of(self.thread)
    }
}
