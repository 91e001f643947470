//! Looks for data races and uses of freed memory in a search, and knows which older values a load may see.

mod bookkeeping;
mod quarantine;
mod report;
mod violation;

use std::cell::{Cell, RefCell};
use std::ffi::c_long;
use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;

use rustc_hash::FxHashMap;
use sim_model::engine::observer::Operation;
use sim_model::ordering::{self, Channel, Checker, Kind, Origin, Race, StaleRead};

use super::memory::Memory;
use crate::Action;
use crate::host::runtime::events::{Access, AtomicOperation, Effect, Event};
use crate::host::runtime::process::{Process, Thread};
use bookkeeping::Bookkeeping;
use quarantine::{Freed, Quarantine};
use violation::Earlier;
pub(crate) use violation::RawViolation;

/// A thread's thread-locals lie below its pointer, in a host thread's stack that is at least this large.
const THREAD_LOCAL_BYTES: usize = 1 << 20;

pub(crate) struct Races {
    process: &'static Process,
    memory: &'static Memory,
    bookkeeping: Bookkeeping,
    checker: RefCell<Checker>,
    quarantine: RefCell<Quarantine>,
    /// Until a second thread starts there is nothing to order.
    has_threads: Cell<bool>,
    /// All input and output is taken to be of one pipe.
    input_output: RefCell<Channel>,
    futexes: RefCell<FxHashMap<usize, Channel>>,
    /// The next load, if it sees an older store than the latest.
    stale: Cell<Option<ordering::Atomic>>,
    violation: Cell<Option<RawViolation>>,
    /// Whether the user has suppressed those between two stacks.
    suppressed: RefCell<FxHashMap<[u32; 2], bool>>,
}

fn origin_of(thread: &Thread) -> Origin {
    Origin {
        thread: thread.serial as u32,
        stack: thread.call_stack(),
    }
}

fn atomic_of(effect: Effect, age: usize) -> ordering::Atomic {
    let Effect { atomic, old, time } = effect;
    ordering::Atomic {
        address: atomic.address,
        bytes: atomic.bytes,
        ordering: effect.ordering(),
        latest: old,
        age: (atomic.operation != AtomicOperation::Store).then_some(age),
        written: atomic.apply(old),
        time,
    }
}

/// Whether another thread can learn by its own calls that this one has been made.
fn is_input_output(number: c_long) -> bool {
    use libc::*;
    ![
        SYS_futex,
        SYS_sched_yield,
        SYS_membarrier,
        SYS_clock_gettime,
        SYS_gettimeofday,
        SYS_nanosleep,
        SYS_clock_nanosleep,
        SYS_getrandom,
        SYS_gettid,
        SYS_getcpu,
        SYS_sched_getaffinity,
        SYS_mmap,
        SYS_munmap,
        SYS_mprotect,
        SYS_madvise,
    ]
    .contains(&number)
}

impl Races {
    pub(super) fn new(process: &'static Process, memory: &'static Memory) -> Self {
        Self {
            process,
            memory,
            bookkeeping: Bookkeeping::new(process),
            checker: RefCell::default(),
            quarantine: RefCell::default(),
            has_threads: Cell::new(false),
            input_output: RefCell::default(),
            futexes: RefCell::default(),
            stale: Cell::new(None),
            violation: Cell::new(None),
            suppressed: RefCell::default(),
        }
    }

    #[inline(always)]
    pub(super) fn observe(&self, thread: &Thread, event: Event<'_>) {
        if !matches!(event, Event::Step(_) | Event::Resume | Event::Miss { .. }) {
            self.follow(thread, &event);
        }
    }

    #[inline(never)]
    fn follow(&self, thread: &Thread, event: &Event<'_>) {
        if self.bookkeeping.observe(thread, event) {
            return;
        }
        thread.in_runtime(|| match *event {
            Event::Access(access) => self.access(thread, access),
            Event::Atomic(effect) => self.atomic(thread, effect),
            Event::LockedInstruction { address } | Event::Synchronise { address } => {
                self.check_not_freed(thread, address..address + 1, Kind::AtomicWrite.into());
                self.order(thread, *event)
            }
            event => self.order(thread, event),
        })
    }

    fn order(&self, thread: &Thread, event: Event<'_>) {
        let (checker, own): (&mut Checker, u32) =
            (&mut self.checker.borrow_mut(), thread.serial as u32);
        match event {
            Event::Spawned(child) => {
                self.has_threads.set(true);
                checker.spawn(own, child.serial as u32)
            }
            Event::Start => {
                // The C library hands on an ended thread's memory, and so its name, only after that end.
                (self.futexes.borrow().get(&thread.pointer))
                    .inspect(|end| checker.acquire(own, end));
                checker.forget(thread.stack());
                checker.forget(thread.pointer.saturating_sub(THREAD_LOCAL_BYTES)..thread.pointer);
            }
            Event::Exit => {
                checker.release(
                    own,
                    self.futexes.borrow_mut().entry(thread.pointer).or_default(),
                );
                checker.exit(own)
            }
            Event::Join(other) => checker.join(own, other.serial as u32),
            Event::Fence(ordering) => checker.fence(own, ordering),
            Event::CompilerFence => checker.compiler_fence(own),
            Event::Synchronise { address } => checker.synchronise(own, address),
            // Some crates use one as their fence.
            Event::LockedInstruction { address } => {
                checker.fence(own, SeqCst);
                checker.synchronise(own, address);
                checker.fence(own, SeqCst);
            }
            Event::Mapped { address, bytes } => checker.forget(address..address + bytes),
            Event::Waking { address } => {
                checker.release(own, self.futexes.borrow_mut().entry(address).or_default())
            }
            Event::WaitEnded(wait)
                if let Some(futex) = self.futexes.borrow().get(&wait.address) =>
            {
                checker.acquire(own, futex)
            }
            Event::SystemCall(libc::SYS_membarrier) => checker.fence_every_thread(own),
            Event::SystemCall(number) if is_input_output(number) => {
                checker.release(own, &mut self.input_output.borrow_mut())
            }
            Event::SystemCallEnded(number) if is_input_output(number) => {
                checker.acquire(own, &self.input_output.borrow())
            }
            _ => {}
        }
    }

    fn access(&self, thread: &Thread, access: Access) {
        let addresses: Range<usize> = access.address..access.address.saturating_add(access.bytes);
        let kind: Kind = match access.operation {
            Operation::Load => Kind::Read,
            _ => Kind::Write,
        };
        self.check_not_freed(thread, addresses.clone(), kind.into());
        // A volatile read is how a seqlock or a work-stealing deque reads what it may then throw away.
        if self.has_threads.get() && !access.is_volatile_read {
            let race: Option<Race> =
                (self.checker.borrow_mut()).access(thread.serial as u32, addresses, kind, || {
                    thread.call_stack()
                });
            self.note_race(thread, kind.into(), race);
        }
    }

    fn atomic(&self, thread: &Thread, effect: Effect) {
        let atomic: ordering::Atomic = atomic_of(effect, 0);
        let action: Action = atomic
            .written
            .map_or(Kind::AtomicRead, |_| Kind::AtomicWrite)
            .into();
        self.check_not_freed(
            thread,
            atomic.address..atomic.address + atomic.bytes,
            action,
        );
        if self.has_threads.get() {
            let atomic: ordering::Atomic = self.stale.take().unwrap_or(atomic);
            let race: Option<Race> = self.checker.borrow_mut().atomic(origin_of(thread), &atomic);
            self.note_race(thread, action, race);
            // x86 makes it a fence, and crates use one on a variable of their own as that.
            if atomic.is_sequential_exchange() && thread.stack().contains(&atomic.address) {
                (self.checker.borrow_mut()).fence(thread.serial as u32, SeqCst);
            }
        }
    }

    /// How many older stores a load could see, in place of the value that it has in `effect`.
    pub(crate) fn stale_stores(&self, thread: &Thread, effect: Effect) -> usize {
        let count = || {
            (self.checker.borrow_mut()).stale_stores(thread.serial as u32, &atomic_of(effect, 0))
        };
        match self.has_threads.get() && !self.bookkeeping.includes(thread, effect.atomic.address) {
            true => thread.in_runtime(count),
            false => 0,
        }
    }

    /// Has that load, which is the next event, see the store that is so many before the latest.
    pub(crate) fn read_stale(&self, effect: Effect, age: usize) -> StaleRead {
        let load: ordering::Atomic = atomic_of(effect, age);
        self.stale.set(Some(load));
        self.checker.borrow_mut().stale_read(&load, age)
    }

    pub(crate) fn allocate(&self, thread: &Thread, block: Range<usize>) {
        thread.in_runtime(|| self.checker.borrow_mut().forget(block));
    }

    /// Keeps the block from being used again for a while.
    pub(crate) fn free(&self, thread: &Thread, block: Range<usize>) {
        thread.in_runtime(|| {
            if self.check_not_freed(thread, block.clone(), Action::Frees) {
                let race: Option<Race> = self
                    .checker
                    .borrow_mut()
                    .free(thread.serial as u32, block.clone());
                self.note_race(thread, Action::Frees, race);
                self.quarantine.borrow_mut().add(Freed {
                    allocated: self.memory.allocation_of(block.start),
                    freed: origin_of(thread),
                    block,
                });
            }
        })
    }

    /// The address of a block that has been kept for long enough.
    pub(crate) fn take_expired_block(&self, thread: &Thread) -> Option<usize> {
        let is_full: bool = self.quarantine.borrow().is_full();
        is_full.then(|| thread.in_runtime(|| self.quarantine.borrow_mut().take_oldest()))?
    }

    /// Returns whether it is not.
    fn check_not_freed(&self, thread: &Thread, addresses: Range<usize>, action: Action) -> bool {
        let freed: Option<Freed> = self.quarantine.borrow().find(addresses);
        if let Some(&Freed {
            allocated, freed, ..
        }) = freed.as_ref()
        {
            self.note(thread, action, Earlier::Free { allocated, freed });
        }
        freed.is_none()
    }

    fn note_race(&self, thread: &Thread, action: Action, race: Option<Race>) {
        race.inspect(|&race| self.note(thread, action, Earlier::Race(race)));
    }

    #[cold]
    fn note(&self, thread: &Thread, action: Action, earlier: Earlier) {
        let violation: RawViolation = RawViolation {
            origin: origin_of(thread),
            action,
            earlier,
        };
        let stacks: [u32; 2] = violation.stacks();
        let is_meant = || {
            let patterns: &[String] = &self.process.settings.suppressions;
            !patterns.is_empty()
                && (stacks.iter().flat_map(|&it| self.process.calls_of(it)))
                    .any(|it| it.matches(patterns))
        };
        if !*self
            .suppressed
            .borrow_mut()
            .entry(stacks)
            .or_insert_with(is_meant)
        {
            self.violation.set(self.violation.get().or(Some(violation)));
        }
    }

    /// The first that the run has had.
    #[inline(always)]
    pub(crate) fn violation(&self) -> Option<RawViolation> {
        self.violation.get()
    }
}
