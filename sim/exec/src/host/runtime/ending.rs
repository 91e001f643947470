//! The ways in which a simulation ends. Each has the driver write the results.

use std::ffi::c_int;

use sim_model::engine::operations::{self, with};
use sim_model::time::Time;

use super::state::{Context, End, Runtime};
use crate::host::interrupts;
use crate::{Ending, Standstill};

impl End<'_> {
    fn at(time: Time, ending: Ending) -> Self {
        Self {
            ending,
            time,
            last: None,
            failure: None,
            standstill: None,
        }
    }
}

impl Runtime {
    /// Ends the process, for a reason that the command will give.
    pub(super) fn fail(&self, ending: Ending, cause: String, standstill: Option<Standstill>) -> ! {
        let end: End<'_> = End {
            failure: Some(cause),
            standstill,
            ..End::at(with(|engine| engine.now()), ending)
        };
        self.driver.conclude(self, end);
        leave(libc::EXIT_FAILURE)
    }

    pub(super) fn refuse(&self, cause: String) -> ! {
        self.fail(Ending::Unsupported, cause, None)
    }

    pub(super) fn end_at_limit(&self, limit: Time) -> ! {
        self.driver
            .conclude(self, End::at(limit, Ending::TimeLimit));
        leave(libc::EXIT_SUCCESS)
    }

    /// A program that has set a handler of its own is never ended here.
    #[inline]
    pub(super) fn end_if_interrupted(&self) {
        if let Some(signal) = interrupts::latest() {
            let now: Time = with(|engine| engine.time());
            self.driver.conclude(self, End::at(now, Ending::Interrupt));
            leave(128 + signal)
        }
    }
}

/// None of the program's code runs again.
pub(super) fn leave(code: c_int) -> ! {
    // SAFETY: the call takes no pointers.
    unsafe { libc::_exit(code) }
}

impl Context {
    /// The program itself is about to end the process.
    pub(super) fn conclude(&self, ending: Ending) {
        operations::take_turn();
        if ending == Ending::Exit && self.runtime.kernel.has_idle_criterion() {
            let cause: &str = "no benchmark has run: the filter may match none";
            self.runtime.refuse(cause.to_owned());
        }
        let end: End<'_> = End {
            last: Some(&self.thread),
            ..End::at(with(|engine| engine.time()), ending)
        };
        self.runtime.driver.conclude(self.runtime, end);
    }
}
