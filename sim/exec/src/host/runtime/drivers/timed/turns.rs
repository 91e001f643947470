//! Keeps a thread's own clock and the engine's in step.

use std::rc::Rc;

use sim_model::bottleneck::Losses;
use sim_model::engine::operations::with;
use sim_model::time::Time;

use super::state::{Store, TimedThread, Timing};
use crate::host::runtime::drivers::thread::{RUN_AHEAD, run_limit};
use crate::host::runtime::events::Event;
use crate::host::runtime::state::Context;

impl TimedThread {
    /// It is called on the thread's fiber.
    pub(crate) fn new(timing: &'static Timing, context: Context) -> Self {
        let mut thread: Self = Self {
            timing,
            base: context.thread.process.base,
            means: context.thread.process.edges.means,
            edges: &context.thread.process.edges,
            context,
            pipeline: Default::default(),
            first_level: with(|engine| engine.first_level()),
            exposure: Default::default(),
            sampler: Default::default(),
            fast_until: 0,
            iterations: Default::default(),
            held_until: 0,
            requests_held_until: 0,
            awaited_line: 0,
            last_poll: 0,
            resumed: None,
            shortcuts: with(|engine| engine.shortcuts().clone()),
            undisturbed_until: 0,
            run_until: 0,
            atomic_until: 0,
            storing: 0,
            recent_stores: [Store::default(); _],
            cached_blocks: [0; _],
            is_on_progress_point: false,
            section: None,
            skew: 0,
            spared: 0,
        };
        thread.catch_up();
        thread.pipeline.settle();
        // The thread may start in C.
        thread.context.thread.stopwatch.start();
        thread
    }

    /// Runs operations of the engine at this thread's time. Other threads may run meanwhile.
    #[inline(never)]
    pub(super) fn simulate<T>(&mut self, action: impl FnOnce(&Context) -> T) -> T {
        let context: Context = self.context.clone();
        let result: T = context.enter_engine(|| {
            self.hand_time_over();
            let result: T = action(&context);
            context.observe(Event::Resume);
            self.catch_up();
            result
        });
        self.allow_fast_forward();
        result
    }

    /// The same, for something that overlaps no other instruction.
    pub(super) fn simulate_alone<T>(&mut self, action: impl FnOnce(&Context) -> T) -> T {
        self.stop_fast_forward();
        self.iterations.spoil();
        self.pipeline.settle();
        let result: T = self.simulate(action);
        self.pipeline.settle();
        result
    }

    /// Adds what a sibling or an efficiency core has cost it since it last left the engine.
    fn slow_down(&self, (start, instructions): (Time, u32)) {
        let running: Time = self.time().saturating_sub(start);
        let price: Time = self.timing.prices.instruction;
        let timed: Time = Time::from(self.pipeline.instructions.wrapping_sub(instructions)) * price;
        let skipped: Time = self.sampler.instructions_in(running.saturating_sub(timed)) * price;
        with(|engine| engine.slow_down(running, running.min(timed + skipped)));
    }

    pub(super) fn hand_time_over(&mut self) {
        self.resumed.take().inspect(|&since| self.slow_down(since));
        let mut time: Time = (self.time()).saturating_sub(with(|engine| engine.time()) + self.skew);
        if self.timing.removal.is_some() {
            let spared: Time = (self.timing.spared_part(&self.context, time)
                + std::mem::take(&mut self.spared))
            .min(time);
            (time, self.skew) = (time - spared, self.skew + spared);
            self.section = self
                .section
                .filter(|section| self.time() < section.deadline);
        }
        with(|engine| {
            // Whether a program gets anywhere is for `deadlock` to judge.
            engine.progress();
            engine.spend(time);
            engine.set_lead(self.lead());
            engine.keeps_turn = self.section.is_some();
        });
    }

    fn catch_up(&mut self) {
        self.context.runtime.check_outside();
        let (used_bytes, losses): (usize, Option<Losses>) = with(|engine| {
            self.hold_until(engine.time() + self.skew);
            engine.take_delay().inspect(|&time| self.delay(time));
            self.resumed =
                (engine.is_on_slower_core()).then(|| (self.time(), self.pipeline.instructions));
            self.atomic_until = self.atomic_until.max(engine.completion_time() + self.skew);
            self.undisturbed_until = match engine.undisturbed_until() {
                0 => 0,
                time => time + self.skew,
            };
            if !Rc::ptr_eq(&self.shortcuts, engine.shortcuts()) {
                self.shortcuts = engine.shortcuts().clone();
                self.first_level = engine.first_level();
            }
            (engine.used_bytes(), engine.take_losses())
        });
        losses.inspect(|losses| self.context.observe(Event::Losses(losses)));
        self.run_until = match (self.timing.removal, self.section) {
            (None, _) => run_limit(),
            // A removal goes by where the thread is at each turn.
            (_, None) => (run_limit() + self.skew).min(self.time() + RUN_AHEAD),
            (_, Some(_)) => self.time() + RUN_AHEAD,
        };
        self.context.runtime.check_memory(used_bytes);
        self.context.report_to_command();
    }
}
