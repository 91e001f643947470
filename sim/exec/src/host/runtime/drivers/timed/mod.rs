//! Runs threads in the order of simulated time, each through a pipeline and the caches.

mod allocator;
mod atomics;
mod exposure;
mod idle_loops;
mod memory;
mod speculation;
mod state;
mod steps;
mod turns;
mod what_if;

use std::sync::atomic::Ordering;

use raw_lock::{Hardware, Word};
use sim_model::engine::Engine;
use sim_model::engine::operations::{self, with};

use super::thread::{Block, ThreadDriver};
use crate::host::runtime::events::{Access, Atomic, AtomicOperation};
use crate::host::runtime::state::{Context, Driver, End, Runtime};
use crate::record::Record;
use crate::{Point, Removal, Verdict};
pub(crate) use state::{TimedThread, Timing};

impl Driver for Timing {
    fn prepare(&self, engine: &mut Engine<'_>) {
        match self.removal {
            Some(Removal::ThreadStarts) => engine.prices.spawn = 0,
            Some(&Removal::Bottleneck(bottleneck)) => engine.remove(bottleneck),
            _ => {}
        }
    }

    fn before_wake(&self, context: &Context, address: usize) {
        let is_free: bool = match self.removal {
            // A lock's wake-ups belong to the lock.
            Some(Removal::WakeUps) => {
                !(context.runtime.observers.sync).has_unlocked(&context.thread, address)
            }
            _ => self.is_in_removed_scheduler(context),
        };
        with(|engine| engine.set_free_wakes(is_free));
    }

    fn conclude(&self, runtime: &Runtime, end: End<'_>) {
        let record: Record = Record {
            ending: end.ending,
            standstill: end.standstill,
            time: end.time,
            cpu_time: runtime.cpu_time(),
            threads: runtime.process.thread_names.borrow().len(),
            most_threads: runtime.process.threads.borrow().len(),
            totals: with(|engine| engine.totals),
            counts: with(|engine| engine.counts),
            accesses: with(|engine| engine.accesses),
            ..runtime.observers.record(end.last)
        };
        let error: Option<std::io::Error> = runtime.process.session.write_record(&record).err();
        let error: Option<String> = error.map(|it| format!("cannot write the run's record: {it}"));
        _ = runtime
            .process
            .session
            .conclude(&Verdict::from(end.failure.or(error)));
    }
}

impl ThreadDriver for TimedThread {
    #[inline(always)]
    fn context(&self) -> &Context {
        &self.context
    }

    #[inline(always)]
    fn pass(&mut self, place: usize) {
        self.take_step(place);
    }

    #[inline(always)]
    fn advance(&mut self, place: usize) {
        self.step_in_full(place);
    }

    #[inline(always)]
    fn access(&mut self, access: Access, place: usize) {
        self.plain_access(access, place);
    }

    #[inline(always)]
    fn wide_access(&mut self, access: Access, place: usize) {
        let bytes: usize = access
            .bytes
            .min(self.shortcuts.rest_of_line(access.address));
        self.plain_access(Access { bytes, ..access }, place);
        if bytes < access.bytes {
            self.use_line(
                access.operation,
                access.address + bytes,
                access.bytes - bytes,
            );
        }
    }

    fn bulk_access(&mut self, accesses: &[Access], place: usize) {
        self.call_library(accesses, place);
    }

    fn allocator_access(&mut self, access: Access) {
        self.use_range(access);
    }

    fn allocate(&mut self, block: Block) {
        self.use_allocator(block, false);
    }

    fn keeps_freed_blocks(&mut self) -> bool {
        false
    }

    unsafe fn free(&mut self, block: Block) {
        self.use_allocator(block, true);
        self.reveal_stores();
    }

    #[inline(always)]
    fn atomic<T: Word>(&mut self, cell: &Hardware<T>, atomic: Atomic, place: usize) -> T {
        self.step_in_full(place);
        match atomic.operation {
            _ if atomic.is_exchange() => self.modify(cell, atomic),
            AtomicOperation::Load => self.load(cell, atomic),
            _ => self.store(cell, atomic),
        }
    }

    fn fence(&mut self, ordering: Ordering, place: usize) {
        self.step_in_full(place);
        self.order_accesses(ordering);
    }

    fn begin_unseen_atomic(&mut self, address: usize) {
        self.modify_in_place(address);
    }

    fn end_unseen_atomic(&mut self, atomic: Atomic, old: u64) {
        self.end_modify(atomic, old);
    }

    fn prefetch(&mut self, address: usize) -> bool {
        self.simulate(|context| operations::prefetch(address, || context.origin()))
    }

    /// Time alone decides who runs.
    #[inline(always)]
    fn preemption_point(&mut self, _: Point) {}

    fn call<T>(&mut self, action: impl FnOnce(&Context) -> T) -> T {
        self.simulate_alone(action)
    }

    fn finish(&mut self) {
        self.context.note_return_from_c();
        self.hand_time_over();
    }
}
