//! What watches a run. No observer acts on it, though a driver and `deadlock` ask them what they know.
//!
//! Each owns its state, and has an `observe` that picks the [`Event`]s it wants. To add one:
//!
//! 1. Give it a field here, and a line in [`Observers::new`] and in [`Observers::observe`].
//! 2. Keep what it knows of each thread in a `PerThread`, and pass every event to that first.
//! 3. Put what it has found into [`Observers::record`]. A search writes no record, so its driver asks
//!    for what is to fail a schedule, as it asks `races`.
//!
//! Most events come under the program's thread pointer, so whatever allocates goes through [`Thread::in_runtime`].

mod blocks;
mod memory;
mod per_thread;
mod profiler;
mod races;
mod sync;
mod tally;
mod unseen;

use std::cell::RefCell;

use sim_model::engine::observer::{Happening, Observer};
use sim_model::ledger::Ledger;
use sim_model::mesi::Caches;
use sim_model::time::{END_OF_TIME, Time};

use super::events::Event;
use super::process::{Process, Thread};
use crate::record::{Profile, Record};
pub(super) use blocks::{HEAP_BYTES, arena_of};
use memory::Memory;
pub(super) use profiler::Profiler;
pub(super) use races::{Races, RawViolation};
use sync::{Cause, Synchronisation};
pub(super) use sync::{Change, Hold, Polls, Role, StillSince, Use, word_of};
use tally::Counter;
use unseen::UnseenTime;

pub(super) struct Observers {
    process: &'static Process,
    pub(super) memory: &'static Memory,
    pub(super) sync: &'static Synchronisation,
    pub(super) profiler: Option<Profiler>,
    pub(super) races: Option<Races>,
    pub(super) counter: Counter,
    pub(super) unseen: UnseenTime,
    transfers: RefCell<Ledger<&'static Memory>>,
}

impl Observers {
    pub(super) fn new(process: &'static Process) -> Self {
        let memory: &Memory = Box::leak(Box::new(Memory::new(process)));
        let sync: &Synchronisation = Box::leak(Box::default());
        Self {
            process,
            memory,
            sync,
            profiler: (!process.settings.is_search()).then(|| Profiler::new(process, memory, sync)),
            races: (process.settings.is_search()).then(|| Races::new(process, memory)),
            counter: Counter::default(),
            unseen: UnseenTime::new(),
            transfers: Ledger::new(memory).into(),
        }
    }

    /// An observer may ask those before it. It is inlined so that each caller keeps only its own event's code.
    #[inline(always)]
    pub(super) fn observe(&self, thread: &Thread, event: Event<'_>) {
        self.memory.observe(thread, event);
        let ended: Option<Cause> = self.sync.observe(thread, event);
        if let Some(profiler) = &self.profiler {
            profiler.observe(thread, event, ended);
        }
        if let Some(races) = &self.races {
            races.observe(thread, event);
        }
        self.counter.observe(thread, event);
        self.unseen.observe(thread, event);
    }

    /// When they next want every thread to stand still.
    pub(super) fn next_moment(&self) -> Time {
        (self.profiler.as_ref()).map_or(END_OF_TIME, Profiler::next_moment)
    }

    pub(super) fn observe_moment(&self, moment: Time) {
        self.profiler.iter().for_each(|it| it.take_samples(moment));
        self.unseen.note_host_usage();
    }

    /// Their part of it. `last` is the thread that ends the run.
    pub(super) fn record(&self, last: Option<&Thread>) -> Record {
        let profile: Profile =
            (self.profiler.as_ref().map(|it| it.finish(last))).unwrap_or_default();
        Record {
            tally: self.counter.tally.get(),
            unseen: self.unseen.finish(self.process),
            transfers: self.transfers.borrow_mut().finish(),
            symbols: self.process.symbols_of(profile.stacks()),
            profile,
            ..Record::default()
        }
    }
}

/// Only the engine knows which lines move, and whom a wake reaches.
impl Observer for &Observers {
    #[inline]
    fn observe(&mut self, number: usize, time: Time, happening: Happening, caches: &Caches) {
        if let Happening::Woke { sleeper } = happening
            && let threads = self.process.threads.borrow()
            && let (Some(waker), Some(sleeper)) = (&threads[number], &threads[sleeper])
        {
            Observers::observe(self, waker, Event::Woke(sleeper));
        }
        (self.transfers.borrow_mut()).observe(number, time, happening, caches);
    }
}
