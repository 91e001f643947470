//! What the timed driver keeps.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use sim_model::engine::{Prices, Shortcuts};
use sim_model::pipeline::{FirstLevel, FrontEnd, Pipeline};
use sim_model::sampling::Sampler;
use sim_model::time::Time;

use super::exposure::Exposure;
use super::idle_loops::Iterations;
use crate::Removal;
use crate::host::code::{Edges, Means};
use crate::host::runtime::process::Process;
use crate::host::runtime::state::Context;
use crate::record::Stack;

pub(super) const STORES_KEPT: usize = 256;

/// The run's.
pub(crate) struct Timing {
    pub(super) prices: Prices,
    /// Whether a core runs on past a miss.
    pub(super) speculates: bool,
    pub(super) front_end: RefCell<FrontEnd>,
    /// The part of the process's first stack that holds its arguments and environment. Where they lie
    /// depends on the environment's size, so they are not simulated.
    pub(super) first_stack: Range<usize>,
    pub(super) removal: Option<&'static Removal>,
    /// Which addresses it applies to, and which stacks of threads that were started where.
    pub(super) removed_words: RefCell<FxHashMap<usize, bool>>,
    pub(super) removed_stacks: RefCell<FxHashMap<[Stack; 2], bool>>,
    /// The serials of the threads that it has idle CPUs help.
    pub(super) helped: RefCell<FxHashSet<usize>>,
}

impl Timing {
    /// `arguments` is the address of `main`'s.
    pub(crate) fn new(process: &'static Process, arguments: usize) -> Self {
        Self {
            prices: process.prices,
            speculates: (process.machine.system().parameters.interconnect).speculative_reads,
            front_end: FrontEnd::new(&process.prices).into(),
            // SAFETY: the call takes no pointers.
            first_stack: arguments..unsafe { libc::getauxval(libc::AT_EXECFN) } as usize,
            removal: process.settings.removal.as_ref(),
            removed_words: RefCell::default(),
            removed_stacks: RefCell::default(),
            helped: RefCell::default(),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Store {
    pub(super) address: usize,
    /// When its value was.
    pub(super) ready: Time,
}

/// A removed lock that a thread holds.
#[derive(Clone, Copy)]
pub(super) struct Section {
    pub(super) lock: usize,
    /// When at the latest it lets others run.
    pub(super) deadline: Time,
}

pub(crate) struct TimedThread {
    pub(super) context: Context,
    pub(super) timing: &'static Timing,
    /// Copies of the process's, for the hooks' quickest path.
    pub(super) base: usize,
    pub(super) means: Means,
    pub(super) edges: &'static Edges,
    pub(super) pipeline: Pipeline,
    pub(super) first_level: Rc<FirstLevel>,
    pub(super) exposure: Exposure,
    pub(super) sampler: Sampler,
    /// Before this time a step needs only its mean added.
    pub(super) fast_until: Time,
    pub(super) iterations: Iterations,
    /// No access is made before this time. Other instructions go on entering the pipeline meanwhile.
    pub(super) held_until: Time,
    /// The same for asking for a line, which a core may do while an atomic still waits for its own.
    pub(super) requests_held_until: Time,
    /// That atomic's line, and how long its latest idle loop has lasted.
    pub(super) awaited_line: usize,
    pub(super) last_poll: Time,
    /// On a slower core: its time and its count of instructions when it last left the engine.
    pub(super) resumed: Option<(Time, u32)>,
    pub(super) shortcuts: Rc<Shortcuts>,
    /// Until when nothing else happens, and until when it need not let it.
    pub(super) undisturbed_until: Time,
    pub(super) run_until: Time,
    /// When its latest atomic ends.
    pub(super) atomic_until: Time,
    /// The address of a write that a hook has announced, or 0.
    pub(super) storing: usize,
    pub(super) recent_stores: [Store; STORES_KEPT],
    /// How many free blocks of each size it has.
    pub(super) cached_blocks: [u8; crate::host::runtime::kernel::CACHED_SIZES],
    pub(super) is_on_progress_point: bool,
    pub(super) section: Option<Section>,
    /// How far its own times are ahead of the engine's, as a removal has spared it that much.
    pub(super) skew: Time,
    /// What it has been spared of its steps since it last entered the engine.
    pub(super) spared: Time,
}

impl TimedThread {
    /// When its next access can be made.
    #[inline(always)]
    pub(super) fn time(&self) -> Time {
        self.pipeline.clock.max(self.held_until)
    }

    /// Spends time that no other instruction overlaps, and that is no part of any step's mean.
    #[inline(always)]
    pub(super) fn stall(&mut self, time: Time) {
        self.pipeline.clock = self.time() + time;
    }

    /// The same, but the instructions that are under way are held up too.
    #[inline(always)]
    pub(super) fn delay(&mut self, time: Time) {
        self.pipeline.shift(time);
        self.held_until += time;
        self.requests_held_until += time;
        self.exposure.shift(time);
    }

    #[inline(always)]
    pub(super) fn hold_until(&mut self, time: Time) {
        self.requests_held_until = self.earliest_request() + time.saturating_sub(self.time());
        self.held_until = self.held_until.max(time);
        self.pipeline.horizon = self.pipeline.horizon.max(time);
    }

    #[inline(always)]
    pub(super) fn run_instructions(&mut self, count: u32) {
        self.pipeline.enter(count, &self.timing.front_end.borrow());
    }

    /// The thread deals with others, so each step counts.
    #[inline(always)]
    pub(super) fn stop_fast_forward(&mut self) {
        self.sampler.restart();
        self.fast_until = 0;
    }

    #[inline(always)]
    pub(super) fn allow_fast_forward(&mut self) {
        self.fast_until = match self.context.thread.stopwatch.is_running() {
            true => 0,
            false => self.sampler.fast_until().min(self.run_until),
        };
    }
}
