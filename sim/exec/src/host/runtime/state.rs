//! The parts of a run, put together.

use std::cell::Cell;
use std::rc::Rc;

use sim_model::engine::Engine;
use sim_model::engine::observer::Origin;
use sim_model::engine::operations::with;
use sim_model::time::Time;

use super::events::Event;
use super::kernel::Kernel;
use super::observers::{Observers, StillSince};
use super::process::{Process, Reason, Thread, Wait};
use crate::{Ending, Standstill};

pub(super) struct Runtime {
    pub(super) process: &'static Process,
    pub(super) kernel: Kernel,
    pub(super) observers: Observers,
    pub(super) driver: &'static dyn Driver,
    /// What the limits for an endless spin are divided by.
    pub(super) limit_divisor: u64,
    /// As of the last look for an endless spin.
    pub(super) still_since: Cell<StillSince>,
}

/// How a run ends.
pub(super) struct End<'a> {
    pub(super) ending: Ending,
    pub(super) time: Time,
    /// The thread that ends it.
    pub(super) last: Option<&'a Thread>,
    pub(super) failure: Option<String>,
    pub(super) standstill: Option<Standstill>,
}

/// What decides which thread runs when. Its part for each thread is a `ThreadDriver`.
pub(super) trait Driver {
    fn prepare(&self, engine: &mut Engine<'_>);

    /// The engine has nothing to do. Returns whether the driver has given it something.
    fn choose_successor(&self, _: &Runtime) -> bool {
        false
    }

    fn before_wake(&self, _: &Context, _address: usize) {}

    /// It is called in a signal handler.
    fn note_crash(&self, _: &Thread) {}

    /// Whether anyone will read why the run has ended.
    fn is_reported(&self) -> bool {
        true
    }

    /// Writes the results.
    fn conclude(&self, runtime: &Runtime, end: End<'_>);
}

/// A thread that is in the runtime.
#[derive(Clone)]
pub(super) struct Context {
    pub(super) runtime: &'static Runtime,
    pub(super) thread: Rc<Thread>,
}

impl Context {
    #[inline(always)]
    pub(super) fn observe(&self, event: Event<'_>) {
        self.runtime.observers.observe(&self.thread, event);
    }

    pub(super) fn origin(&self) -> Origin {
        Origin::Program(self.thread.call_stack())
    }

    /// C code calls back, or ends the thread.
    pub(super) fn note_return_from_c(&self) {
        let ticks: Option<u64> = self.thread.stopwatch.stop();
        self.observe(Event::UnseenCode {
            is_call: false,
            ticks,
        });
    }

    /// Runs something that may sleep on `address`.
    pub(super) fn block<T>(&self, reason: Reason, address: usize, sleep: impl FnOnce() -> T) -> T {
        let wait: Wait = Wait {
            reason,
            address,
            start: with(|engine| engine.time()),
            earlier_timeouts: self.runtime.observers.counter.tally.get().timeouts,
        };
        self.observe(Event::Wait(wait));
        self.thread.wait.set(Some(wait));
        let result: T = sleep();
        self.thread.wait.set(None);
        self.observe(Event::WaitEnded(wait));
        result
    }

    /// The thread is about to wake those who sleep on `address`, if there are any.
    pub(super) fn note_waking(&self, address: usize) {
        self.runtime.driver.before_wake(self, address);
        self.observe(Event::Waking { address });
    }
}
