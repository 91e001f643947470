//! A core that waits for an atomic's line runs on along the path that it predicts, so later misses
//! overlap that one. The engine learns of them only afterwards, and is told how early they were.

use sim_model::engine::operations::with;
use sim_model::time::Time;

use super::state::TimedThread;
use crate::host::runtime::state::Context;
use crate::host::x86::ARGUMENT;

impl TimedThread {
    /// When it can next ask for a line, if it has the address.
    #[inline(always)]
    pub(super) fn earliest_request(&self) -> Time {
        self.pipeline.clock.max(self.requests_held_until)
    }

    /// How long before its own time it could have asked for the line of the hook's argument.
    #[inline(always)]
    pub(super) fn lead(&self) -> Time {
        let has_address: Time = self.pipeline.ready[usize::from(ARGUMENT)];
        (self.time()).saturating_sub(self.earliest_request().max(has_address))
    }

    /// A core has one request for a line under way, so it asks to own it only when its read is back.
    #[inline(always)]
    pub(super) fn await_read_of(&mut self, address: usize) {
        if self.shortcuts.line_of(address) == self.awaited_line {
            self.requests_held_until = self.time();
        }
    }

    /// Runs an atomic access, which holds up later requests only for `stall`.
    #[inline(always)]
    pub(super) fn run_past<T>(
        &mut self,
        address: usize,
        stall: Time,
        action: impl FnOnce(&Context) -> T,
    ) -> T {
        let earliest: Time = self.earliest_request();
        let result: T = self.simulate(action);
        if self.timing.speculates {
            self.requests_held_until = self.time().min(earliest + stall);
            self.awaited_line = self.shortcuts.line_of(address);
        }
        result
    }

    /// Follows a loop that has polled `address` since `start`. A core expects it to last as long as the one
    /// before, and gets past its end if that falls within the last read's miss. With no pause there are too
    /// many iterations for that.
    pub(super) fn run_past_poll(&mut self, address: usize, start: Time, pauses: u32) {
        let length: Time = self.time() - start;
        let error: Time = length.abs_diff(std::mem::replace(&mut self.last_poll, length));
        let miss: Time =
            self.skew + (self.context.thread).in_runtime(|| with(|engine| engine.latest_miss()));
        if self.timing.speculates && pauses != 0 && miss >= start && miss + error <= self.time() {
            self.held_until = self.time();
            (self.pipeline.clock, self.requests_held_until) = (miss, miss);
            self.awaited_line = self.shortcuts.line_of(address);
        }
    }
}
