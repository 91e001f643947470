//! Names places in memory: by their statics, by where they were allocated, or by the frames that they are in.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use sim_model::engine::observer::Operation;
use sim_model::ledger::Naming;
use sim_model::{Source, Sources};

use super::blocks::{Blocks, Found, is_arena};
use super::per_thread::PerThread;
use crate::host::runtime::call_stacks::ActiveCall;
use crate::host::runtime::events::Event;
use crate::host::runtime::process::{Process, Thread};
use crate::host::x86::Symbol;
use crate::record::{ARENA, Name, Owner, Stack, Word};

/// A thread's thread-locals lie below its pointer, and no farther than this in most programs.
const THREAD_LOCAL_BYTES: usize = 64 * 1024;
/// Of those that initialise a variable, without AVX.
const WIDEST_STORE: usize = 16;
const STORES_KEPT: usize = 2048;

pub(crate) struct Memory {
    process: &'static Process,
    heap: RefCell<Blocks>,
    /// The code that has written the variables which new threads may borrow.
    initialisers: RefCell<BTreeMap<usize, Stack>>,
    names: RefCell<FxHashMap<Object, &'static str>>,
    threads: PerThread<StackStores>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Object {
    Static(u64),
    Heap(Option<Source>),
    /// With a place in its function.
    Frame(u32),
}

/// A thread's writes to its stack. Those to outer frames are kept longer.
struct StackStores(Box<[Cell<Store>]>);

#[derive(Clone, Copy, Default)]
struct Store {
    address: usize,
    place: u32,
}

impl Default for StackStores {
    fn default() -> Self {
        Self(vec![Cell::default(); STORES_KEPT].into())
    }
}

impl Memory {
    pub(super) fn new(process: &'static Process) -> Self {
        Self {
            process,
            heap: RefCell::default(),
            initialisers: RefCell::default(),
            names: RefCell::default(),
            threads: PerThread::default(),
        }
    }

    #[inline(always)]
    pub(super) fn observe(&self, thread: &Thread, event: Event<'_>) {
        self.threads.observe(event);
        match event {
            Event::Access(access)
                if access.operation == Operation::Store
                    && thread.stack().contains(&access.address) =>
            {
                let (address, place): (usize, u32) = (access.address, thread.place.get());
                let kept: &Cell<Store> = &self.threads.of(thread).0[address / 4 % STORES_KEPT];
                if address >= kept.get().address {
                    kept.set(Store { address, place });
                }
            }
            Event::Allocate { address, bytes } => {
                self.heap
                    .borrow_mut()
                    .add(address, bytes, thread.call_stack())
            }
            Event::Free { address, bytes } if Blocks::is_large(bytes) => {
                thread.in_runtime(|| self.heap.borrow_mut().remove_large(address))
            }
            Event::Spawning(_) => self.note_initialisers(thread),
            _ => {}
        }
    }

    fn note_initialisers(&self, thread: &Thread) {
        let calls: &mut [ActiveCall] = &mut thread.calls.borrow_mut();
        let function =
            |place: u32| Some(self.process.image.function_at(place.into())?.extent.start);
        for Store { address, place } in self.threads.of(thread).0.iter().map(Cell::get) {
            if address != 0
                && let Some(index) = calls.iter().position(|call| call.stack_pointer <= address)
                && function(calls[index].callee) == function(place)
            {
                let stack: Stack = self
                    .process
                    .stacks
                    .borrow_mut()
                    .number(&mut calls[..=index], place);
                self.initialisers.borrow_mut().insert(address, stack);
            }
        }
    }

    /// Where the block around `address` was allocated.
    pub(super) fn allocation_of(&self, address: usize) -> Option<Stack> {
        Some(self.heap.borrow().find(address)?.origin)
    }

    pub(crate) fn word_at(&self, address: usize) -> Word {
        let process: &Process = self.process;
        let named = |object: Object, start: usize, made: Option<Stack>| Word {
            object: self.name_of(object),
            offset: Some((address - start) as u64),
            made,
        };
        let unnamed = |object: &'static str| Word {
            object,
            offset: None,
            made: None,
        };
        if let Some(Found { start, origin }) = self.heap.borrow().find(address) {
            return named(
                Object::Heap(process.sources_of(origin).0),
                start,
                Some(origin),
            );
        }
        if let Some(symbol) = process
            .image
            .static_at(address.wrapping_sub(process.base) as u64)
        {
            return named(
                Object::Static(symbol.extent.start),
                process.base + symbol.extent.start as usize,
                None,
            );
        }
        for thread in process.threads.borrow().iter().flatten() {
            if thread.stack().contains(&address)
                && let Some(call) =
                    (thread.calls.borrow().iter()).find(|call| call.stack_pointer <= address)
            {
                let initialisers = self.initialisers.borrow();
                let made = initialisers
                    .range(address - (WIDEST_STORE - 1)..=address)
                    .next_back();
                return named(
                    Object::Frame(call.callee),
                    call.stack_pointer,
                    made.map(|it| *it.1),
                );
            } else if thread.pointer.wrapping_sub(address) < THREAD_LOCAL_BYTES {
                return unnamed("thread-locals");
            }
        }
        unnamed(if is_arena(address) {
            ARENA
        } else {
            "other memory"
        })
    }

    fn name_of(&self, object: Object) -> &'static str {
        let Process { image, lines, .. } = self.process;
        let name = |symbol: Option<&Symbol>| symbol.map(Symbol::name).unwrap_or_default();
        let compose = || match object {
            Object::Static(start) => format!("static {}", name(image.static_at(start))),
            Object::Heap(Some(source)) => format!("heap, allocated at {source}"),
            Object::Heap(None) => "heap".to_owned(),
            // A closure that is inlined into std's code has no frame of its own.
            Object::Frame(place)
                if lines
                    .of_call(place)
                    .last()
                    .is_some_and(|it| it.owner >= Owner::Std) =>
            {
                "stack of a thread".to_owned()
            }
            Object::Frame(place) => format!("stack of {}", name(image.function_at(place.into()))),
        };
        (self.names.borrow_mut().entry(object)).or_insert_with(|| lines.intern(&compose()))
    }
}

impl Naming for &Memory {
    type Label = Option<Name>;

    fn label(&self, _: usize, address: u64) -> Option<Name> {
        let Word { object, offset, .. } = self.word_at(address as usize);
        Some(Name { object, offset })
    }

    fn sources_of(&self, stack: Stack) -> Sources {
        self.process.sources_of(stack)
    }
}
