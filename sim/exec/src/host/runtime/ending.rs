//! The ways in which a simulation ends. Each writes the results.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use sim_model::engine::observer::Origin;
use sim_model::engine::operations::{self, with};
use sim_model::time::Time;

use super::core::{stop_simulating, with_core};
use super::naming::sources_of;
use super::state::{Counters, Here, Runtime, Thread};
use crate::host::interrupts;
use crate::profile::Stack;
use crate::{Ending, Exit, Summary, Unseen, Verdict};

impl Runtime {
    /// `last` is the thread that ends the run.
    fn conclude(&self, ending: Ending, time: Time, last: Option<&Thread>, failure: Option<String>) {
        if let Some(search) = self.search.get() {
            search.borrow().board.notes.end(ending);
            let last: Option<(Exit, Stack)> = last.map(|it| (Exit::EndsProgram, self.stack_of(it)));
            return self.conclude_search(ending == Ending::Unsupported, last, failure);
        }
        self.finish_profile(last);
        let profile = self.profile.borrow();
        let (c_time, c_origin) = self.unseen.c_time();
        let unseen: Unseen = Unseen {
            c_calls: self.unseen.c_calls.get(),
            c_time,
            c_source: c_origin.and_then(|origin| sources_of(Origin::Program(origin)).0),
            real_waits: self.unseen.real_waits.get(),
            real_wait_time: self.unseen.real_wait_time.get(),
            real_threads: self.real_threads(),
            early_threads: self.unseen.early_threads.get(),
        };
        let (cpu_time, counters): (Time, &Counters) = (self.cpu_time(), &self.counters);
        let summary: Summary<'_> = with(|engine| Summary {
            settings: &self.settings,
            command: &self.command,
            machine: self.machine,
            ending,
            standstill: self.standstill.take(),
            time,
            cpu_time,
            unseen,
            profile: &profile,
            panics: counters.panics.get(),
            units: counters.units.get(),
            input_bytes: counters.input_bytes.get(),
            // Two readings only time something.
            watches_time: counters.ticks.get() != 0 || counters.clock_reads.get() > 2,
            threads: self.started.get(),
            most_threads: self.threads.borrow().len(),
            totals: engine.totals,
            counts: engine.counts,
            accesses: engine.accesses,
        });
        let report: Option<String> = Some(self.reporter.borrow_mut().report(&summary));
        _ = self.session.conclude(&Verdict {
            report,
            failure,
            ..Verdict::default()
        });
    }

    /// Whether this is one of a search's many runs, of which no one will read.
    pub(super) fn is_untold(&self) -> bool {
        (self.search.get()).is_some_and(|search| !search.borrow().board.order.tells.load(Relaxed))
    }

    fn conclude_search(
        &self,
        is_error: bool,
        last: Option<(Exit, Stack)>,
        failure: Option<String>,
    ) {
        if let Some(search) = self.search.get().filter(|_| is_error || !self.is_untold()) {
            _ = self.session.conclude(&Verdict {
                report: None,
                failure,
                standstill: self.standstill.take(),
                story: self.story(&mut search.borrow_mut(), last),
            });
        }
    }

    /// The run has come to its fault.
    pub(super) fn end_story(&self, exit: Exit, at: Stack) -> ! {
        self.conclude_search(false, Some((exit, at)), None);
        leave(libc::EXIT_FAILURE)
    }

    /// Ends the process, for a reason that the command will give.
    pub(super) fn fail(&self, ending: Ending, cause: String) -> ! {
        self.conclude(ending, with(|engine| engine.now()), None, Some(cause));
        leave(libc::EXIT_FAILURE)
    }

    pub(super) fn end_at_limit(&self, limit: Time) -> ! {
        self.conclude(Ending::TimeLimit, limit, None, None);
        leave(libc::EXIT_SUCCESS)
    }

    /// A program that has set a handler of its own is never ended here.
    #[inline]
    pub(super) fn end_if_interrupted(&self) {
        if let Some(signal) = interrupts::latest() {
            self.conclude(Ending::Interrupt, with(|engine| engine.time()), None, None);
            leave(128 + signal)
        }
    }
}

/// None of the program's code runs again.
fn leave(code: c_int) -> ! {
    // SAFETY: the call takes no pointers.
    unsafe { libc::_exit(code) }
}

impl Here<'_> {
    pub(super) fn conclude(&self, ending: Ending) {
        operations::take_turn();
        if self.runtime.is_criterion
            && ending == Ending::Exit
            && self.runtime.counters.criterion_clock_reads.get() == 0
        {
            (self.runtime).fail(
                Ending::Unsupported,
                "no benchmark has run: the filter may match none".to_owned(),
            );
        }
        (self.runtime).conclude(
            ending,
            with(|engine| engine.time()),
            Some(self.thread),
            None,
        );
    }

    fn is_panicking(&self) -> bool {
        let name = |place: u32| Some(self.runtime.image.function_at(place.into())?.name());
        let frames = self.thread.frames.borrow();
        let mut names = frames.iter().filter_map(|frame| name(frame.callee));
        names.any(|name| {
            name.starts_with("core::panicking::") || name.starts_with("std::panicking::")
        })
    }
}

pub(super) extern "C" fn at_exit() {
    with_core(|core| core.call(|here| here.conclude(here.runtime.exit.get())));
}

pub(super) extern "C" fn abort() -> ! {
    with_core(|core| {
        core.call(|here| {
            here.conclude(match here.is_panicking() {
                true => Ending::Panic,
                false => Ending::Abort,
            })
        })
    });
    stop_simulating();
    // SAFETY: the program's own call.
    unsafe { libc::abort() }
}
