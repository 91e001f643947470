//! Runs one thread at a time, and leaves the caches out. Each side of an atomic or a system call is a
//! *point*, where a thread can be held up.

mod choices;
mod forking;
mod handover;
mod memory;
mod points;
mod scenes;
mod state;
mod story;

use std::cell::RefCell;
use std::sync::atomic::Ordering::{self, Relaxed};

use raw_lock::{Hardware, Word};
use sim_model::engine::Engine;

use super::thread::{Block, ThreadDriver, natively};
use crate::host::runtime::events::{Access, Atomic, AtomicOperation, Event};
use crate::host::runtime::process::Thread;
use crate::host::runtime::state::{Context, Driver, End, Runtime};
use crate::schedule::Moment;
use crate::{Ending, Exit, Point, Verdict};
pub(crate) use state::{Search, SearchedThread};

impl Driver for RefCell<Search> {
    fn prepare(&self, engine: &mut Engine<'_>) {
        engine.schedule_by_hand();
    }

    fn choose_successor(&self, runtime: &Runtime) -> bool {
        self.borrow_mut().choose_successor(runtime.process)
    }

    fn note_crash(&self, thread: &Thread) {
        if let Ok(search) = self.try_borrow() {
            search
                .mailbox
                .notes
                .crash
                .store(thread.place.get(), Relaxed);
        }
    }

    fn is_reported(&self) -> bool {
        self.borrow().mailbox.task.wants_story.load(Relaxed)
    }

    fn conclude(&self, runtime: &Runtime, end: End<'_>) {
        self.borrow().mailbox.notes.end(end.ending);
        if self.is_reported() || end.ending == Ending::Unsupported {
            let last = end
                .last
                .map(|thread| (Exit::EndsProgram, thread.call_stack()));
            _ = runtime.process.session.conclude(&Verdict {
                failure: end.failure,
                standstill: end.standstill,
                violation: None,
                story: self.borrow_mut().story(runtime.process, last),
            });
        }
    }
}

impl ThreadDriver for SearchedThread {
    #[inline(always)]
    fn context(&self) -> &Context {
        &self.context
    }

    #[inline(always)]
    fn pass(&mut self, place: usize) {
        self.work(place);
    }

    fn advance(&mut self, place: usize) {
        self.approach(place);
    }

    #[inline(never)]
    fn access(&mut self, access: Access, place: usize) {
        self.work(place);
        self.allocator_access(access);
    }

    fn wide_access(&mut self, access: Access, place: usize) {
        self.access(access, place);
    }

    fn bulk_access(&mut self, accesses: &[Access], place: usize) {
        self.work(place);
        accesses
            .iter()
            .for_each(|&access| self.allocator_access(access));
    }

    fn allocator_access(&mut self, access: Access) {
        self.context.observe(Event::Access(access));
        self.end_at_violation();
    }

    fn allocate(&mut self, block: Block) {
        self.pay_allocator(block);
        self.races().allocate(
            &self.context.thread,
            block.address..block.address + block.bytes,
        );
    }

    fn keeps_freed_blocks(&mut self) -> bool {
        true
    }

    unsafe fn free(&mut self, block: Block) {
        self.pay_allocator(block);
        if block.address != 0 {
            // SAFETY: the caller's promise.
            unsafe { self.quarantine(block) };
        }
    }

    #[inline(always)]
    fn atomic<T: Word>(&mut self, cell: &Hardware<T>, atomic: Atomic, place: usize) -> T {
        self.approach(place);
        let moment: Moment = self.offer_switch(Point::BeforeAtomic, atomic.address);
        let mut old: T = natively(cell, atomic);
        if atomic.operation == AtomicOperation::Load {
            old = T::from_bits(self.choose_value(atomic, old.to_bits(), moment));
        }
        self.report(atomic, old.to_bits());
        self.offer_switch(Point::AfterAtomic, 0);
        old
    }

    fn fence(&mut self, ordering: Ordering, place: usize) {
        self.approach(place);
        self.context.observe(Event::Fence(ordering));
    }

    fn begin_unseen_atomic(&mut self, address: usize) {
        self.offer_switch(Point::BeforeAtomic, address);
    }

    fn end_unseen_atomic(&mut self, atomic: Atomic, old: u64) {
        self.report(atomic, old);
    }

    fn prefetch(&mut self, _: usize) -> bool {
        false
    }

    fn preemption_point(&mut self, point: Point) {
        self.offer_switch(point, 0);
    }

    fn call<T>(&mut self, action: impl FnOnce(&Context) -> T) -> T {
        self.simulate(action)
    }

    fn finish(&mut self) {
        self.hand_time_over();
    }
}
