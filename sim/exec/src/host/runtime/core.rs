//! The part of a thread that only its own hooks use, and the way from a hook into the engine.

use std::cell::RefCell;
use std::ptr::{self, null_mut};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use sim_model::engine::Shortcuts;
use sim_model::engine::operations::with;
use sim_model::pipeline::{FirstLevel, Pipeline};
use sim_model::sampling::Sampler;
use sim_model::time::{NANOSECOND, Time};

use super::context;
use super::search::{Pacing, Search};
use super::spinning::Laps;
use super::state::{Here, Runtime, Thread};
use super::unseen::Stopwatch;
use crate::host::code::Skims;
use crate::host::session::Pulse;

/// How far a thread that uses only its own lines may run ahead of the others.
const RUN_AHEAD: Time = 1000 * NANOSECOND;
/// How long a thread runs at most without a turn, so that progress shows.
const LONGEST_RUN: Time = 1_000_000 * NANOSECOND;

pub(super) const STORES_KEPT: usize = 256;
pub(super) const STACK_STORES_KEPT: usize = 2048;
/// The sizes of block that glibc keeps for each thread, 16 bytes apart.
pub(super) const CACHED_SIZES: usize = 65;

pub(super) struct Core {
    pub(super) runtime: &'static Runtime,
    /// Copies of the runtime's, for the hooks' quickest path.
    pub(super) base: usize,
    pub(super) skims: Skims,
    pub(super) search: Option<&'static RefCell<Search>>,
    pub(super) pacing: Pacing,
    pub(super) thread: Rc<Thread>,
    /// Its number in the engine.
    pub(super) number: usize,
    pub(super) pipeline: Pipeline,
    pub(super) first_level: FirstLevel,
    pub(super) sampler: Sampler,
    /// Before this time a step needs only its mean added.
    pub(super) skims_until: Time,
    pub(super) stopwatch: Stopwatch,
    pub(super) laps: Laps,
    /// No access is made before this time. Other instructions go on entering the pipeline meanwhile.
    pub(super) held_until: Time,
    pub(super) shortcuts: Rc<Shortcuts>,
    /// Until when nothing else happens, and until when it need not let it.
    pub(super) undisturbed_until: Time,
    pub(super) run_until: Time,
    /// When its latest atomic ends.
    pub(super) atomic_until: Time,
    /// The address of a write that a hook has announced, or 0.
    pub(super) storing: usize,
    /// Recent writes, each with when its value was ready.
    pub(super) stores: [(usize, Time); STORES_KEPT],
    /// Writes to its stack, each with its place in the code. Those to outer frames are kept longer.
    pub(super) stack_stores: Box<[(usize, u32)]>,
    /// How many free blocks of each size it has.
    pub(super) cached_blocks: [u8; CACHED_SIZES],
    /// Since its last look at an atomic: whether it has rested, and the branches that it has taken,
    /// those that do not depend on what it saw counting double.
    pub(super) has_rested: bool,
    pub(super) branches: usize,
    pub(super) looked_from: u32,
    /// Whether its last use of an atomic was a look.
    pub(super) has_looked: bool,
    pub(super) is_on_progress_point: bool,
    /// The removed lock that it holds, and when at the latest it lets others run.
    pub(super) section: Option<(usize, Time)>,
    /// How far its own times are ahead of the engine's, as a removal has spared it that much.
    pub(super) skew: Time,
}

/// The thread that runs: its pointer, and its core.
static ACTIVE_POINTER: AtomicUsize = AtomicUsize::new(0);
static ACTIVE_CORE: AtomicPtr<RefCell<Core>> = AtomicPtr::new(null_mut());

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
pub(super) fn stop_simulating() {
    ACTIVE_POINTER.store(0, Relaxed);
}

impl Runtime {
    /// Runs the program's code as `thread`, on the current fiber.
    pub(super) fn run_as<T>(&'static self, thread: Rc<Thread>, code: impl FnOnce() -> T) -> T {
        let pointer: usize = thread.pointer;
        let core: Box<RefCell<Core>> = Box::new(RefCell::new(Core {
            runtime: self,
            base: self.base,
            skims: self.edges.skims,
            search: self.search.get(),
            pacing: Pacing::default(),
            thread,
            number: with(|engine| engine.current()),
            pipeline: Pipeline::default(),
            first_level: FirstLevel::default(),
            sampler: Sampler::default(),
            skims_until: 0,
            stopwatch: Stopwatch::default(),
            laps: Laps::default(),
            held_until: 0,
            shortcuts: with(|engine| engine.shortcuts().clone()),
            undisturbed_until: 0,
            run_until: 0,
            atomic_until: 0,
            storing: 0,
            stores: [(0, 0); _],
            stack_stores: vec![(0, 0); STACK_STORES_KEPT].into(),
            cached_blocks: [0; _],
            has_rested: false,
            branches: 0,
            looked_from: 0,
            has_looked: false,
            is_on_progress_point: false,
            section: None,
            skew: 0,
        }));
        core.borrow().thread.errand.set(None);
        core.borrow_mut().catch_up();
        core.borrow_mut().pipeline.settle();
        ACTIVE_CORE.store(ptr::from_ref(&*core).cast_mut(), Relaxed);
        ACTIVE_POINTER.store(pointer, Relaxed);
        // The thread may start in C.
        core.borrow().stopwatch.start();
        // SAFETY: the pointer's lender is blocked, or is this real thread. A C function does not unwind.
        let result: T = unsafe { context::under(pointer, code) };
        core.borrow().return_from_c();
        stop_simulating();
        core.borrow_mut().hand_time_over();
        result
    }
}

impl Core {
    /// Runs code of the runtime's that does not suspend.
    #[cold]
    pub(super) fn aside<T>(&self, action: impl FnOnce() -> T) -> T {
        let was_running: bool = self.stopwatch.pause();
        // SAFETY: the pointer's lender is blocked, and a panic in a hook aborts.
        let result: T = unsafe { context::under(self.runtime.pointer, action) };
        if was_running {
            self.stopwatch.start();
        }
        result
    }

    /// Runs operations of the engine at this thread's time. Other threads may run meanwhile.
    #[inline(never)]
    pub(super) fn simulate<T>(&mut self, action: impl FnOnce(&Here<'_>) -> T) -> T {
        let own: *mut RefCell<Self> = ACTIVE_CORE.load(Relaxed);
        let was_running: bool = self.stopwatch.pause();
        // SAFETY: the pointer's lender is blocked, and a panic in a hook aborts.
        let result: T = unsafe {
            context::under(self.runtime.pointer, || {
                self.hand_time_over();
                let result: T = action(&Here {
                    runtime: self.runtime,
                    thread: &self.thread,
                });
                self.runtime.end_errand(&self.thread);
                self.catch_up();
                result
            })
        };
        ACTIVE_CORE.store(own, Relaxed);
        ACTIVE_POINTER.store(self.thread.pointer, Relaxed);
        if was_running {
            self.stopwatch.start();
        }
        self.allow_skimming();
        result
    }

    /// The same, for something that overlaps no other instruction.
    pub(super) fn call<T>(&mut self, action: impl FnOnce(&Here<'_>) -> T) -> T {
        self.stop_skimming();
        self.laps.spoil();
        self.pipeline.settle();
        let result: T = self.simulate(action);
        self.pipeline.settle();
        result
    }

    /// The thread deals with others, so each step counts.
    #[inline(always)]
    pub(super) fn stop_skimming(&mut self) {
        self.sampler.restart();
        self.skims_until = 0;
    }

    #[inline(always)]
    pub(super) fn allow_skimming(&mut self) {
        self.skims_until = match self.stopwatch.is_running() {
            true => 0,
            false => self.sampler.skims_until().min(self.run_until),
        };
    }

    /// Spends time that no other instruction overlaps, and that is no part of any step's mean.
    #[inline(always)]
    pub(super) fn stall(&mut self, time: Time) {
        self.pipeline.clock = self.time() + time;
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

    fn hand_time_over(&mut self) {
        let mut time: Time = self
            .time()
            .saturating_sub(with(|engine| engine.time()) + self.skew);
        if self.runtime.settings.removal.is_some() {
            let spared: Time = self.runtime.spared_part(&self.thread, time);
            (time, self.skew) = (time - spared, self.skew + spared);
            self.section = self.section.filter(|section| self.time() < section.1);
        }
        with(|engine| {
            // Whether a program gets anywhere is for `stuck` to judge.
            engine.progress();
            engine.spend(time);
            engine.keeps_turn = self.section.is_some();
        });
    }

    fn catch_up(&mut self) {
        self.runtime.heed_outside();
        let used_bytes: usize = with(|engine| {
            self.hold_until(engine.time() + self.skew);
            if let faults @ 1.. = engine.take_page_faults() {
                self.stall(faults * engine.prices.page_fault);
            }
            self.atomic_until = self.atomic_until.max(engine.completion_time() + self.skew);
            self.undisturbed_until = match engine.undisturbed_until() {
                0 => 0,
                time => time + self.skew,
            };
            self.run_until = match self.runtime.settings.removal {
                // A removal goes by where the thread is at each turn.
                Some(_) => self.time() + RUN_AHEAD,
                None => (engine.next_event() + RUN_AHEAD).min(engine.now() + LONGEST_RUN),
            };
            if !Rc::ptr_eq(&self.shortcuts, engine.shortcuts()) {
                self.shortcuts = engine.shortcuts().clone();
            }
            (self.runtime.pulse.has_other_work).store(engine.has_other_work(), Relaxed);
            engine.used_bytes()
        });
        self.runtime.check_memory(used_bytes);
        if let Some(search) = self.search {
            (self.runtime).survey(&mut search.borrow_mut(), Some(self.number));
        }
        let pulse: &Pulse = self.runtime.pulse;
        pulse.beats.store(pulse.beats.load(Relaxed) + 1, Relaxed);
        pulse
            .simulated_ns
            .store(self.held_until / NANOSECOND, Relaxed);
    }
}
