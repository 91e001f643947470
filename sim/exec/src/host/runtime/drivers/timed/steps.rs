//! Times the instructions from one hook to the next.

use sim_model::engine::operations;
use sim_model::time::Time;

use super::state::{STORES_KEPT, Store, TimedThread};
use crate::host::code::Edge;
use crate::host::runtime::events::Event;
use crate::host::x86::STORED;

impl TimedThread {
    /// Takes a step of private work. Returns whether it has fast-forwarded.
    #[inline(always)]
    pub(super) fn take_step(&mut self, address: usize) -> bool {
        self.fast_forward(address) || self.step(address)
    }

    /// The same, if nothing but its mean is needed.
    #[inline(always)]
    pub(super) fn fast_forward(&mut self, address: usize) -> bool {
        let to: u32 = address.wrapping_sub(self.base) as u32;
        let time: u32 = self.means.get(to);
        let is_fast: bool = time != 0 && self.pipeline.clock < self.fast_until;
        if is_fast {
            self.context.thread.place.set(to);
            self.pipeline.clock += Time::from(time);
        }
        is_fast
    }

    /// Returns whether it took the mean all the same.
    #[inline(never)]
    fn step(&mut self, address: usize) -> bool {
        let (edge, start): (&Edge, Time) = (self.arrive(address), self.pipeline.clock);
        let mean: Time = edge.to.mean.time().into();
        let is_fast: bool = mean != 0 && start < self.sampler.fast_until();
        if is_fast {
            self.pipeline.clock += mean;
        } else {
            self.run(edge);
            (self.sampler).observe(
                &edge.to.mean,
                edge.path.stretch.instructions,
                start,
                self.pipeline.clock,
            );
            self.means.update(edge.ends.1, edge.to);
        }
        self.depart(edge);
        is_fast
    }

    #[inline(never)]
    pub(super) fn step_in_full(&mut self, address: usize) {
        let edge: &Edge = self.arrive(address);
        self.sampler.restart();
        self.run(edge);
        self.depart(edge);
    }

    #[inline(always)]
    fn arrive(&mut self, address: usize) -> &'static Edge {
        let ticks: Option<u64> = self.context.thread.stopwatch.stop();
        let ends: (u32, u32) = (
            self.context.thread.place.get(),
            address.wrapping_sub(self.base) as u32,
        );
        let edge: &'static Edge =
            (self.edges.recent(ends)).unwrap_or_else(|| self.context.thread.edge_to(address));
        if ticks.is_some() || edge.path.leads_out {
            self.note_unseen_code(edge, ticks);
        }
        self.context.thread.place.set(edge.ends.1);
        if edge.passage.follow(&mut self.is_on_progress_point) {
            self.context.observe(Event::ProgressPoint);
        }
        edge
    }

    #[inline(never)]
    fn note_unseen_code(&self, edge: &Edge, ticks: Option<u64>) {
        let leads_out: bool = edge.path.leads_out || edge.from.leads_out.get() == Some(true);
        edge.from.leads_out.set(Some(leads_out));
        self.means.update(edge.ends.0, edge.from);
        if leads_out {
            self.context.observe(Event::UnseenCode {
                is_call: edge.path.leads_out,
                ticks,
            });
        }
    }

    #[inline(always)]
    fn run(&mut self, Edge { path, ends, .. }: &Edge) {
        let start: Time = self.time();
        (self.pipeline).run(&path.stretch, &mut self.timing.front_end.borrow_mut());
        if self.timing.removal.is_some() {
            self.spare_step(start);
        }
        if self.storing != 0 {
            let address: usize = std::mem::take(&mut self.storing);
            let ready: Time = self.pipeline.ready[usize::from(STORED)];
            self.recent_stores[address / 4 % STORES_KEPT] = Store { address, ready };
        }
        self.iterations.pass(path, ends.1);
        self.context.observe(Event::Step(Some(path)));
    }

    #[inline(always)]
    fn depart(&mut self, edge: &Edge) {
        if self.pipeline.clock > self.run_until {
            self.simulate(|_| operations::take_turn());
            // It may have lost its CPU for long, which is no step's time.
            self.stall(0);
        }
        if edge.to.leads_out.get() != Some(false) {
            self.context.thread.stopwatch.start();
        }
        self.allow_fast_forward();
    }
}
