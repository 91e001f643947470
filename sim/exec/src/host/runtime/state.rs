//! The run and its threads.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::c_void;
use std::ops::Range;
use std::path::PathBuf;
use std::ptr::null_mut;
use std::rc::Rc;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use libc::pollfd;
use rustc_hash::FxHashMap;
use sim_machine::Machine;
use sim_model::engine::Prices;
use sim_model::engine::observer::Origin;
use sim_model::pipeline::FrontEnd;
use sim_model::time::Time;
use sim_model::{Source, Sources};

use super::blocks::Blocks;
use super::calls::{Frame, Stacks};
use super::context::{self, Lender};
use super::holds::{Hold, Holds};
use super::random::Random;
use super::releases::Releases;
use super::retries::FailedExchange;
use super::search::Search;
use super::ticks::Since;
use super::unseen::Tally;
use super::uses::{End, Turn, Uses, Writes};
use crate::host::code::{Edges, Image, Lines};
use crate::host::layout::Malloc;
use crate::host::session::{Pulse, Session};
use crate::profile::{Profile, Stack, State, Word};
use crate::{Ending, Lookup, Reporter, Settings, Standstill};

/// Where no one wakes a sleeper.
pub(super) const NOWHERE: usize = 1;

/// Of what a thread can be [doing](Thread::doing).
pub(super) const POLLING: &str = "polling";
pub(super) const ASLEEP: &str = "asleep";
pub(super) const ON_A_CONDITION: &str = "waiting on a pthread condition variable";
pub(super) const JOINING: &str = "joining a thread";
pub(super) const OUTSIDE: &str = "waiting for input or output";
pub(super) const ON_A_FUTEX: &str = "waiting on a futex";

pub(super) type Destructor = unsafe extern "C" fn(*mut c_void);

/// What the runtime learns when the program loads it.
pub(super) struct Installed {
    pub(super) stubs: usize,
    pub(super) spare: usize,
    pub(super) malloc: Malloc,
    pub(super) caller: &'static AtomicUsize,
    /// The hooks that stand for functions of the C library, in shared libraries too.
    pub(super) library: FxHashMap<String, usize>,
    /// The numbers of the hooks that the passes call.
    pub(super) instruments: Range<usize>,
    pub(super) reporter: fn(Lookup) -> &'static RefCell<dyn Reporter>,
}

pub(super) static INSTALLED: OnceLock<Installed> = OnceLock::new();

pub(super) struct Runtime {
    pub(super) pointer: usize,
    /// Where the program is loaded.
    pub(super) base: usize,
    pub(super) settings: Settings,
    pub(super) command: Vec<String>,
    pub(super) session: Session,
    pub(super) pulse: &'static Pulse,
    pub(super) machine: &'static Machine,
    /// The machine's numbers of the CPUs that the program has.
    pub(super) cpus: Vec<usize>,
    pub(super) prices: Prices,
    pub(super) is_criterion: bool,
    pub(super) counters: Counters,
    /// The address of the count that std raises at each panic.
    pub(super) panic_count: usize,
    pub(super) reporter: &'static RefCell<dyn Reporter>,
    pub(super) image: &'static Image,
    pub(super) edges: Edges,
    pub(super) lines: Lines,
    pub(super) stacks: RefCell<Stacks>,
    pub(super) sources: RefCell<FxHashMap<Stack, Sources>>,
    pub(super) profile: RefCell<Profile>,
    pub(super) word_numbers: RefCell<FxHashMap<Word, u32>>,
    pub(super) writes: Writes,
    /// The locks that threads held at their ends, by address, each with its thread.
    pub(super) abandoned: RefCell<FxHashMap<usize, (usize, Hold)>>,
    /// The code that last wrote to places on threads' stacks before those threads started others.
    pub(super) initialisers: RefCell<BTreeMap<usize, Stack>>,
    /// Which addresses, and which stacks of which threads, the run's removal applies to.
    pub(super) removed_words: RefCell<FxHashMap<usize, bool>>,
    pub(super) removed_stacks: RefCell<FxHashMap<(Stack, Stack), bool>>,
    /// Set if the schedule is searched.
    pub(super) search: OnceCell<RefCell<Search>>,
    pub(super) front_end: RefCell<FrontEnd>,
    /// Those that have not ended, by their numbers in the engine.
    pub(super) threads: RefCell<Vec<Option<Rc<Thread>>>>,
    /// Those that have not been joined or detached, by `pthread_t`.
    pub(super) joinable: RefCell<BTreeMap<usize, Rc<Thread>>>,
    /// What an `exit` counts as.
    pub(super) exit: Cell<Ending>,
    /// Once the run has ended in a deadlock.
    pub(super) standstill: Cell<Option<Standstill>>,
    /// See [`stacks::first`](super::stacks::first).
    pub(super) first_stack: Range<usize>,
    pub(super) started: Cell<usize>,
    /// What threads that have ended used.
    pub(super) spent_cpu_time: Cell<Time>,
    pub(super) heap: RefCell<Blocks>,
    /// The most memory that the program may use.
    pub(super) most_bytes: usize,
    pub(super) unseen: Tally,
    /// The shared libraries that have been looked at, each with where it is loaded.
    pub(super) libraries: RefCell<BTreeSet<(usize, PathBuf)>>,
    pub(super) releases: Releases,
    /// What each thread that waits for input or output sleeps on, and its descriptors.
    pub(super) waiters: RefCell<Vec<(usize, Vec<pollfd>)>>,
    /// How often they have been told to look again.
    pub(super) second_looks: Cell<u64>,
    /// The count of calls of C code when their descriptors were last looked at.
    pub(super) c_calls_seen: Cell<u64>,
    /// By their descriptors, of which one may have several.
    pub(super) timers: RefCell<BTreeMap<i32, Rc<Cell<Timer>>>>,
    /// For files that have changed, by device and inode: the real date of that, and the simulated one.
    pub(super) file_dates: RefCell<FxHashMap<(u64, u64), (i128, i128)>>,
    pub(super) names: RefCell<FxHashMap<Object, &'static str>>,
    pub(super) random: RefCell<Random>,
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

#[derive(Default)]
pub(super) struct Counters {
    pub(super) panics: Cell<u64>,
    pub(super) units: Cell<u64>,
    pub(super) input_bytes: Cell<u64>,
    /// Sleeps that a timer has ended.
    pub(super) ticks: Cell<u64>,
    pub(super) clock_reads: Cell<u64>,
    pub(super) criterion_clock_reads: Cell<u64>,
}

/// A timer descriptor's setting.
#[derive(Clone, Copy)]
pub(super) struct Timer {
    pub(super) clock: libc::clockid_t,
    pub(super) deadline: Option<Time>,
    /// 0 if it does not repeat.
    pub(super) period: Time,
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

/// A spin or a sleep that has not ended.
#[derive(Clone, Copy)]
pub(super) struct Wait {
    /// What it looked at last, or sleeps on.
    pub(super) word: usize,
    /// The count of all writes when it began.
    pub(super) since: u64,
    pub(super) is_asleep: bool,
    /// How it has ended, if the spinner goes on.
    pub(super) end: Option<End>,
    pub(super) turn: Option<Turn>,
    /// How many samples have fallen into it.
    pub(super) samples: usize,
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
    /// The stack pointer that `pthread_exit` goes back to.
    pub(super) exit_point: Cell<usize>,
    /// The threads that it has started since it last blocked, and that had not ended by the next.
    pub(super) children: RefCell<Vec<Rc<Thread>>>,
    pub(super) last_spawn: Cell<Time>,
    pub(super) destructors: RefCell<Vec<(Destructor, *mut c_void)>>,
    /// Its last hook.
    pub(super) place: Cell<u32>,
    pub(super) frames: RefCell<Vec<Frame>>,
    pub(super) uses: RefCell<Uses>,
    pub(super) holds: RefCell<Holds>,
    pub(super) wait: Cell<Option<Wait>>,
    pub(super) waits_since: Cell<Since>,
    pub(super) failed_exchange: Cell<Option<FailedExchange>>,
    /// Whether its latest step had a `pause`.
    pub(super) is_pausing: Cell<bool>,
    /// When its latest plain read from another cache is done, with the address and the reader.
    pub(super) awaited_load: Cell<(Time, usize, Stack)>,
    /// What it counts as until it leaves the runtime.
    pub(super) errand: Cell<Option<State>>,
    /// The one before, with its end and its place. The thread may have run on past moments that fall in it.
    pub(super) last_errand: Cell<(Time, State, Stack)>,
    /// See [`Sample::previous`](crate::profile::Sample::previous).
    pub(super) previous: Cell<u32>,
    /// Whether a removal has idle CPUs help it.
    pub(super) is_helped: Cell<bool>,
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

static RUNTIME: AtomicPtr<Runtime> = AtomicPtr::new(null_mut());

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

    /// Where a thread is.
    pub(super) fn stack_of(&self, thread: &Thread) -> Stack {
        (self.stacks.borrow_mut()).number(&mut thread.frames.borrow_mut(), thread.place.get())
    }
}

/// A thread that is in the runtime.
pub(super) struct Here<'a> {
    pub(super) runtime: &'static Runtime,
    pub(super) thread: &'a Thread,
}

impl Here<'_> {
    pub(super) fn origin(&self) -> Origin {
        Origin::Program(self.runtime.stack_of(self.thread))
    }
}
