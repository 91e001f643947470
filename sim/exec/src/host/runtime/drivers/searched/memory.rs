//! A thread's accesses in a search: which value a load sees, and the end of a run that has raced.

use std::sync::atomic::Ordering::Relaxed;

use sim_model::ordering::StaleRead;
use sim_model::time::Time;

use super::state::{Search, SearchedThread};
use crate::Exit;
use crate::host::runtime::drivers::thread::Block;
use crate::host::runtime::events::{Atomic, Effect};
use crate::host::runtime::observers::{Races, RawViolation};
use crate::host::runtime::process::Process;
use crate::record::Stack;
use crate::schedule::Moment;

impl SearchedThread {
    #[inline(always)]
    pub(super) fn races(&self) -> &'static Races {
        (self.context.runtime.observers.races.as_ref()).expect("a search has it")
    }

    /// What a load sees, where memory has `latest`.
    #[inline(always)]
    pub(super) fn choose_value(&self, atomic: Atomic, latest: u64, moment: Moment) -> u64 {
        let effect: Effect = Effect {
            atomic,
            old: latest,
            time: self.time,
        };
        match self.races().stale_stores(&self.context.thread, effect) {
            0 => latest,
            older => self.choose_among(older, effect, moment),
        }
    }

    #[cold]
    fn choose_among(&self, older: usize, effect: Effect, moment: Moment) -> u64 {
        let search: &mut Search = &mut self.search.borrow_mut();
        let Some(age) = search.chooser.age_of_read(moment, older) else {
            return effect.old;
        };
        let read: StaleRead = self.races().read_stale(effect, age);
        search.mailbox.notes.stale_reads.fetch_add(1, Relaxed);
        search.scenes.current.stale_read = Some(read);
        (search.scenes).split(Exit::ReadsStale, self.context.thread.call_stack());
        read.value
    }

    pub(super) fn pay_allocator(&mut self, block: Block) {
        self.time += Time::from(block.is_followed) * self.context.thread.process.prices.allocation;
    }

    /// # Safety
    ///
    /// The program is freeing the block, and the caller does not.
    pub(super) unsafe fn quarantine(&mut self, Block { address, bytes, .. }: Block) {
        self.races()
            .free(&self.context.thread, address..address + bytes);
        self.end_at_violation();
        while let Some(block) = self.races().take_expired_block(&self.context.thread) {
            // SAFETY: the program has freed it, and this is the only real `free`.
            unsafe { libc::free(std::ptr::with_exposed_provenance_mut(block)) };
        }
    }

    /// Follows anything that uses memory.
    #[inline(always)]
    pub(super) fn end_at_violation(&mut self) {
        self.races()
            .violation()
            .inspect(|violation| self.end_at(violation));
    }

    #[cold]
    fn end_at(&mut self, violation: &RawViolation) {
        let process: &Process = self.context.thread.process;
        let place = |stack: Stack| process.stacks.borrow().last_frame(stack).place;
        (self.search.borrow().mailbox.notes)
            .set_violation(violation.fault(), violation.stacks().map(place));
        self.end_story(Exit::Offends);
    }
}
