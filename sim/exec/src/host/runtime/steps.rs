//! Times the instructions from one hook to the next, which are a *step*.

use std::sync::atomic::Ordering::Relaxed;

use sim_model::engine::operations;
use sim_model::time::Time;

use super::core::{Core, STACK_STORES_KEPT, STORES_KEPT, with_core};
use super::state::{INSTALLED, Runtime};
use super::unseen::Tally;
use crate::host::code::{Edge, STORED};

/// [`with_core`] for a function of the C library that may concern other threads. If Rust code has
/// called it, the thread first takes the step up to that call.
#[inline]
pub(super) fn in_library<T>(action: impl FnOnce(&mut Core) -> T) -> Option<T> {
    with_core(|core| {
        // Relaxed, as the shim has just written it on this thread.
        let caller: usize = INSTALLED.wait().caller.swap(0, Relaxed);
        if core.is_seen(caller) {
            core.advance(caller);
        }
        action(core)
    })
}

impl Core {
    /// Takes a step of private work, up to the hook that returns to `address`.
    #[inline(always)]
    pub(super) fn pass(&mut self, address: usize) {
        if !self.skim(address) {
            self.step(address);
        }
    }

    /// The same, if nothing but its mean is needed.
    #[inline(always)]
    pub(super) fn skim(&mut self, address: usize) -> bool {
        let to: u32 = address.wrapping_sub(self.base) as u32;
        let time: u32 = self.skims.get(to);
        let skims: bool = time != 0 && self.pipeline.clock < self.skims_until;
        if skims {
            self.thread.place.set(to);
            self.pipeline.clock += Time::from(time);
        }
        skims
    }

    /// Returns whether it took the mean all the same.
    #[inline(never)]
    pub(super) fn step(&mut self, address: usize) -> bool {
        if let Some(search) = self.search {
            self.work(search, address);
            return false;
        }
        let (edge, start): (&Edge, Time) = (self.arrive(address), self.pipeline.clock);
        let mean: Time = edge.to.mean.time().into();
        let skims: bool = mean != 0 && start < self.sampler.skims_until();
        if skims {
            self.pipeline.clock += mean;
        } else {
            self.run(edge);
            (self.sampler).observe(&edge.to.mean, start, self.pipeline.clock);
            self.skims.update(edge.ends.1, edge.to);
        }
        self.depart(edge);
        skims
    }

    /// Takes a step up to something that may concern other threads.
    #[inline(never)]
    pub(super) fn advance(&mut self, address: usize) {
        if self.search.is_some() && self.hurry(address) {
            return;
        }
        let edge: &Edge = self.arrive(address);
        self.sampler.restart();
        self.run(edge);
        self.depart(edge);
    }

    #[inline(always)]
    fn arrive(&mut self, address: usize) -> &'static Edge {
        let (runtime, reading): (&Runtime, Option<u64>) = (self.runtime, self.stopwatch.stop());
        let ends: (u32, u32) = (self.thread.place.get(), runtime.place_of(address));
        let edge: &'static Edge = (runtime.edges.recent(ends))
            .unwrap_or_else(|| self.aside(|| runtime.edges.find(ends, &runtime.lines)));
        if reading.is_some() || edge.path.leads_out {
            self.tally(edge, reading);
        }
        self.thread.place.set(ends.1);
        if edge.passage.follow(&mut self.is_on_progress_point) {
            runtime.counters.units.update(|units| units + 1);
        }
        edge
    }

    #[inline(never)]
    fn tally(&self, edge: &Edge, reading: Option<u64>) {
        let unseen: &Tally = &self.runtime.unseen;
        let leads_out: bool = edge.path.leads_out || edge.from.leads_out.get() == Some(true);
        edge.from.leads_out.set(Some(leads_out));
        self.skims.update(edge.ends.0, edge.from);
        unseen
            .c_calls
            .update(|calls| calls + u64::from(edge.path.leads_out));
        if let Some(ticks) = reading.map(|ticks| unseen.net(ticks)).filter(|_| leads_out) {
            self.add_c_time(ticks);
        }
    }

    fn add_c_time(&self, ticks: u64) {
        let runtime: &Runtime = self.runtime;
        if let Some(samples) = runtime.unseen.add_c_time(ticks) {
            self.aside(|| runtime.unseen.book(runtime.stack_of(&self.thread), samples));
        }
    }

    /// C code calls back, or ends the thread.
    pub(super) fn return_from_c(&self) {
        if let Some(ticks) = self.stopwatch.stop() {
            self.add_c_time(self.runtime.unseen.net(ticks));
        }
    }

    #[inline(always)]
    fn run(&mut self, edge: &Edge) {
        let Edge { path, ends, .. } = edge;
        (self.pipeline).run(&path.stretch, &mut self.runtime.front_end.borrow_mut());
        if self.storing != 0 {
            let address: usize = std::mem::take(&mut self.storing);
            self.stores[address / 4 % STORES_KEPT] =
                (address, self.pipeline.ready[usize::from(STORED)]);
            self.note_store(address, ends.0);
        }
        self.laps.pass(path, ends.1);
        self.has_rested |= path.pauses != 0;
        self.thread.is_pausing.set(path.pauses != 0);
        self.branches += path.stretch.branches.len() << usize::from(!path.tests_result);
        self.thread.hooks_since_poll.update(|hooks| hooks + 1);
    }

    #[inline(always)]
    fn depart(&mut self, edge: &Edge) {
        if self.pipeline.clock > self.run_until {
            self.simulate(|_| operations::take_turn());
            // It may have lost its CPU for long, which is no step's time.
            self.stall(0);
        }
        if edge.to.leads_out.get() != Some(false) {
            self.stopwatch.start();
        }
        self.allow_skimming();
    }

    /// The code at `place` may have initialised a variable on the stack.
    #[inline(always)]
    pub(super) fn note_store(&mut self, address: usize, place: u32) {
        let kept: &mut (usize, u32) = &mut self.stack_stores[address / 4 % STACK_STORES_KEPT];
        if self.thread.stack().contains(&address) && address >= kept.0 {
            *kept = (address, place);
        }
    }

    /// When the value that this thread last wrote at `address` was ready, if that was lately.
    #[inline(always)]
    pub(super) fn written_at(&self, address: usize) -> Time {
        let (written, time): (usize, Time) = self.stores[address / 4 % STORES_KEPT];
        if written == address { time } else { 0 }
    }

    /// Whether a function of the C library that returns to `address` was called by Rust code.
    #[inline(always)]
    pub(super) fn is_seen(&self, address: usize) -> bool {
        let offset: usize = address.wrapping_sub(self.base);
        u32::try_from(offset).is_ok_and(|place| {
            self.skims.get(place) != 0 || self.runtime.image.is_instrumented(place.into())
        })
    }
}
