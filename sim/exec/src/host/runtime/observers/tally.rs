//! Counts what tells one job from another.

use std::cell::Cell;

use crate::host::runtime::events::{Effect, Event};
use crate::host::runtime::process::Thread;
use crate::record::Tally;

#[derive(Default)]
pub(crate) struct Counter {
    pub(crate) tally: Cell<Tally>,
}

impl Effect {
    #[inline(always)]
    pub(crate) fn begins_panic(self, thread: &Thread) -> bool {
        self.atomic.address == thread.process.panic_count && self.change() > Some(self.old)
    }
}

impl Counter {
    #[inline(always)]
    pub(super) fn observe(&self, thread: &Thread, event: Event<'_>) {
        let mut tally: Tally = self.tally.get();
        match event {
            Event::Atomic(effect) if effect.begins_panic(thread) => tally.panics += 1,
            Event::ProgressPoint => tally.units += 1,
            Event::InputOutput { input_bytes } => tally.input_bytes += input_bytes,
            Event::Timeout => tally.timeouts += 1,
            Event::ClockRead => tally.clock_reads += 1,
            _ => return,
        }
        self.tally.set(tally);
    }
}
