//! Times atomic instructions, and makes their accesses when their time has come.

use std::sync::atomic::Ordering::{self, Relaxed, Release, SeqCst};

use raw_lock::{Hardware, Pace, Word};
use sim_model::engine::{Rights, operations};
use sim_model::time::Time;

use super::state::TimedThread;
use crate::host::runtime::drivers::thread::natively;
use crate::host::runtime::events::{Atomic, Effect, Event};
use crate::host::runtime::process::Reason;
use crate::host::x86::RESULT;

impl TimedThread {
    /// Whether it is still this thread's turn.
    #[inline(always)]
    fn is_undisturbed(&self) -> bool {
        self.time() < self.undisturbed_until
    }

    /// An atomic instruction waits for all earlier ones, and holds up only later accesses.
    fn await_atomic(&mut self) {
        self.iterations.spoil();
        self.hold_until(self.pipeline.horizon.max(self.atomic_until));
    }

    #[inline(always)]
    fn report(&mut self, atomic: Atomic, old: u64) -> Effect {
        let time: Time = self.time().saturating_sub(self.skew);
        let effect: Effect = Effect { atomic, old, time };
        self.context.observe(Event::Atomic(effect));
        if effect.is_look() {
            // It may be waiting for a thread that a removal keeps out.
            (self.section).take_if(|_| {
                self.context
                    .runtime
                    .observers
                    .sync
                    .polls
                    .is_stuck(&self.context.thread)
            });
            self.context.look_for_endless_spin();
        }
        effect
    }

    #[inline(always)]
    pub(super) fn load<T: Word>(&mut self, cell: &Hardware<T>, atomic: Atomic) -> T {
        let address: usize = atomic.address;
        let rights: Rights = if self.is_undisturbed() {
            Rights::READ
        } else {
            Rights::QUIET
        };
        let value: T = if let Some(idle) = self.iterations.idle_loop_on(address) {
            self.await_change(cell, T::from_bits(idle.value), idle.pauses)
        } else if self.is_free(address) {
            self.bypass(address, false);
            cell.load(SeqCst)
        } else if self.shortcuts.allow(address, rights) {
            self.run_instructions(1);
            cell.load(SeqCst)
        } else {
            self.run_past(address, 0, |context| {
                let value: T = operations::load(cell, context.origin()).0;
                operations::grant_shortcut();
                value
            })
        };
        self.pipeline
            .finish(RESULT, self.load_time(address, self.time()));
        self.iterations.begin(address, value.to_bits());
        self.report(atomic, value.to_bits());
        value
    }

    fn await_change<T: Word>(&mut self, cell: &Hardware<T>, old: T, pauses: u32) -> T {
        self.section = None;
        let pace: Pace = Pace::pausing(pauses, pauses);
        let start: Time = self.time();
        let (Ok(value) | Err(value)) = self.simulate_alone(|context| {
            context.block(Reason::Polling, cell.address(), || {
                operations::poll(cell, pace, &|value| value != old, context.origin())
            })
        });
        self.run_past_poll(cell.address(), start, pauses);
        value
    }

    #[inline(always)]
    pub(super) fn store<T: Word>(&mut self, cell: &Hardware<T>, atomic: Atomic) -> T {
        self.iterations.spoil();
        let (old, value): (T, T) = (cell.load(Relaxed), T::from_bits(atomic.operand));
        let is_free: bool = self.is_free(atomic.address);
        // Before the store, as a spinner may see it before this thread goes on.
        let effect: Effect = self.report(atomic, old.to_bits());
        // Others see a store only once all before it is done.
        if is_free {
            self.bypass(atomic.address, true);
            cell.store(value, Release);
            self.follow_section(effect);
        } else if self.pipeline.horizon < self.undisturbed_until
            && self.is_undisturbed()
            && self.shortcuts.allow(atomic.address, Rights::WRITE)
        {
            self.run_instructions(1);
            cell.store(value, Release);
        } else {
            self.hold_until(self.pipeline.horizon);
            self.simulate(|context| {
                operations::store(cell, value, atomic.ordering, context.origin());
                operations::grant_shortcut();
            });
        }
        old
    }

    /// Returns whether the read-modify-write needs no turn, and is then paid for.
    #[inline(always)]
    fn begin_modify(&mut self, address: usize) -> bool {
        self.await_atomic();
        let is_free: bool = self.is_free(address);
        if is_free {
            self.bypass(address, true);
        }
        let is_alone: bool =
            is_free || self.is_undisturbed() && self.shortcuts.allow(address, Rights::WRITE);
        if is_alone {
            self.atomic_until = self.time() + self.timing.prices.atomic;
            self.hold_until(self.time() + self.timing.prices.atomic_stall);
        }
        is_alone
    }

    #[inline(always)]
    pub(super) fn end_modify(&mut self, atomic: Atomic, old: u64) {
        let effect: Effect = self.report(atomic, old);
        if effect.change().is_some() && self.is_free(atomic.address) {
            self.follow_section(effect);
        }
    }

    #[inline(always)]
    pub(super) fn modify<T: Word>(&mut self, cell: &Hardware<T>, atomic: Atomic) -> T {
        let old: T = if self.begin_modify(atomic.address) {
            natively(cell, atomic)
        } else {
            self.await_read_of(atomic.address);
            self.run_past(atomic.address, self.timing.prices.atomic_stall, |context| {
                let apply = |old: T| atomic.apply(old.to_bits()).map(T::from_bits);
                let (Ok(old) | Err(old)) = operations::modify(cell, apply, context.origin());
                operations::grant_shortcut();
                old
            })
        };
        self.pipeline.finish(RESULT, self.time());
        self.end_modify(atomic, old.to_bits());
        old
    }

    /// Stands for a read-modify-write that code with no hooks is about to make.
    pub(super) fn modify_in_place(&mut self, address: usize) {
        if !self.begin_modify(address) {
            self.simulate(|context| {
                operations::modify_in_place(address, context.origin());
                operations::grant_shortcut();
            });
        }
    }

    /// A weaker fence is no instruction.
    pub(super) fn order_accesses(&mut self, ordering: Ordering) {
        if ordering == SeqCst {
            self.await_atomic();
            match self.is_undisturbed() {
                true => self.hold_until(self.time() + self.timing.prices.atomic),
                false => self.simulate(|_| operations::fence()),
            }
        }
        self.context.observe(Event::Fence(ordering));
    }
}
