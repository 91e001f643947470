//! The program's code and its threads, which every other part may look at.

use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::fs;
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashMap;
use sim_machine::Machine;
use sim_model::Sources;
use sim_model::engine::Prices;
use sim_model::time::Time;

use super::call_stacks::{ActiveCall, Stacks};
use super::host_thread::HostThread;
use super::stopwatch::Stopwatch;
use crate::Settings;
use crate::host::code::{Edge, Edges, Lines};
use crate::host::session::{Heartbeat, Session};
use crate::host::x86::{self, Image};
use crate::record::Stack;

pub(super) struct Process {
    /// The runtime's own thread pointer.
    pub(super) pointer: usize,
    pub(super) settings: Settings,
    pub(super) session: Session,
    pub(super) heartbeat: &'static Heartbeat,
    pub(super) machine: Machine,
    /// The machine's numbers of the CPUs that the program has.
    pub(super) cpus: Vec<usize>,
    pub(super) prices: Prices,
    /// Where the program is loaded.
    pub(super) base: usize,
    pub(super) image: &'static Image,
    pub(super) edges: Edges,
    pub(super) lines: Lines,
    /// The address of the count that std raises at each panic.
    pub(super) panic_count: usize,
    pub(super) stacks: RefCell<Stacks>,
    pub(super) sources: RefCell<FxHashMap<Stack, Sources>>,
    /// Those that have not ended, by their numbers.
    pub(super) threads: RefCell<Vec<Option<Rc<Thread>>>>,
    /// One for each thread that has been started, by its serial.
    pub(super) thread_names: RefCell<Vec<Option<String>>>,
}

impl Process {
    #[inline(always)]
    pub(super) fn place_of(&self, address: usize) -> u32 {
        address.wrapping_sub(self.base) as u32
    }

    /// Whether a function of the C library that returns to `address` was called by Rust code.
    #[inline(always)]
    pub(super) fn is_instrumented(&self, address: usize) -> bool {
        u32::try_from(address.wrapping_sub(self.base)).is_ok_and(|place| {
            self.edges.means.get(place) != 0 || self.image.is_instrumented(place.into())
        })
    }

    pub(super) fn live_threads(&self) -> Vec<Rc<Thread>> {
        self.threads.borrow().iter().flatten().cloned().collect()
    }

    /// Those of the host that the runtime has not started.
    pub(super) fn real_threads(&self) -> u64 {
        let all: usize = fs::read_dir("/proc/self/task").map_or(0, Iterator::count);
        (all as u64).saturating_sub(self.heartbeat.threads.load(Relaxed))
    }
}

/// What a thread waits in.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reason {
    /// A loop that only reads one atomic.
    Polling,
    Sleep,
    Futex,
    Join,
    /// These five are the C library's.
    Mutex,
    RwLock,
    Condition,
    Semaphore,
    Once,
    /// A pipe or a socket that only the program can use.
    Pipe,
    Outside,
}

#[derive(Clone, Copy)]
pub(super) struct Wait {
    pub(super) reason: Reason,
    /// What a wake has to name.
    pub(super) address: usize,
    pub(super) start: Time,
    /// How many of all threads' waits a timer had ended by then.
    pub(super) earlier_timeouts: u64,
}

pub(super) type Destructor = unsafe extern "C" fn(*mut c_void);

/// What the C library would keep of a thread.
#[derive(Default)]
pub(super) struct Pthread {
    pub(super) host_thread: Cell<Option<HostThread>>,
    pub(super) start: Cell<Option<Box<dyn Fn() -> usize>>>,
    /// What it returned, once it has.
    pub(super) result: Cell<Option<usize>>,
    /// The stack pointer that `pthread_exit` goes back to.
    pub(super) exit_point: Cell<usize>,
    pub(super) destructors: RefCell<Vec<(Destructor, *mut c_void)>>,
    /// Its priority, which the scheduler does not heed.
    pub(super) nice: Cell<i32>,
}

pub(super) struct Thread {
    pub(super) process: &'static Process,
    /// Counts the threads in the order of their start, from 0 for the main one.
    pub(super) serial: usize,
    /// The engine's, which a later thread may get again.
    pub(super) number: Cell<usize>,
    pub(super) pointer: usize,
    pub(super) stack_bytes: usize,
    /// 0 until it runs.
    pub(super) stack_top: Cell<usize>,
    pub(super) started_at: Stack,
    /// Its last hook.
    pub(super) place: Cell<u32>,
    pub(super) calls: RefCell<Vec<ActiveCall>>,
    pub(super) wait: Cell<Option<Wait>>,
    pub(super) stopwatch: Stopwatch,
    pub(super) pthread: Pthread,
}

impl Thread {
    pub(super) fn new(
        process: &'static Process,
        pointer: usize,
        stack_bytes: usize,
        started_at: Stack,
        pthread: Pthread,
    ) -> Rc<Self> {
        process.thread_names.borrow_mut().push(None);
        Rc::new(Self {
            process,
            serial: process.thread_names.borrow().len() - 1,
            number: Cell::new(0),
            pointer,
            // Instrumented frames are larger, and the runtime works on top of them.
            stack_bytes: stack_bytes.saturating_mul(2).saturating_add(1 << 20),
            stack_top: Cell::new(0),
            started_at,
            place: Cell::new(0),
            calls: RefCell::default(),
            wait: Cell::new(None),
            stopwatch: Stopwatch::default(),
            pthread,
        })
    }

    #[inline(always)]
    pub(super) fn stack(&self) -> Range<usize> {
        self.stack_top.get().saturating_sub(self.stack_bytes)..self.stack_top.get()
    }

    pub(super) fn reason(&self) -> Option<Reason> {
        self.wait.get().map(|wait| wait.reason)
    }

    /// Runs code of the runtime's that does not suspend.
    #[cold]
    pub(super) fn in_runtime<T>(&self, action: impl FnOnce() -> T) -> T {
        // SAFETY: the pointer's host thread is blocked, and a panic in a hook aborts.
        (self.stopwatch).without(|| unsafe { x86::under(self.process.pointer, action) })
    }

    /// Where it is.
    #[inline(always)]
    pub(super) fn call_stack(&self) -> Stack {
        let (stacks, place): (&RefCell<Stacks>, u32) = (&self.process.stacks, self.place.get());
        let known: Option<Stack> = stacks.borrow().find(&mut self.calls.borrow_mut(), place);
        known.unwrap_or_else(|| {
            self.in_runtime(|| {
                stacks
                    .borrow_mut()
                    .number(&mut self.calls.borrow_mut(), place)
            })
        })
    }

    /// The way from its last hook to the one that returns to `address`.
    #[inline(never)]
    pub(super) fn edge_to(&self, address: usize) -> &'static Edge {
        let process: &Process = self.process;
        let ends: (u32, u32) = (self.place.get(), process.place_of(address));
        (process.edges.recent(ends))
            .unwrap_or_else(|| self.in_runtime(|| process.edges.find(ends, &process.lines)))
    }
}
