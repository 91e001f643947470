//! How long a combiner serves others.
//!
//! The data is cold for each new combiner, so one serves for up to [`PATIENCE`] while its waiters
//! spin. Once it meets a sleeper it owes a wake-up, and stops within [`SPIN`] of its start. So long
//! closures, whose waiters sleep, are run by their own threads.

use std::thread;

use raw_lock::waiting::policy::{PATIENCE, SPIN};
use raw_lock::waiting::{Deadline, expired};
use raw_lock::{Moment, Platform, RawLock};

/// Reading the clock takes as long as a short closure.
const REQUESTS_PER_CLOCK_READ: u32 = 16;

pub(crate) struct Limit<P: Platform> {
    start: P::Instant,
    admitted: u32,
    has_met_sleeper: bool,
}

impl<P: Platform> Limit<P> {
    pub(crate) fn start() -> Self {
        Self {
            start: P::now(),
            admitted: 0,
            has_met_sleeper: false,
        }
    }

    /// Whether the combiner runs one more request.
    #[inline]
    pub(crate) fn admits(&mut self, is_asleep: bool, inner: &impl RawLock) -> bool {
        let is_first: bool = self.admitted == 0;
        self.admitted += 1;
        self.has_met_sleeper |= is_asleep;
        // In a panic hook, a closure's panic would abort the process.
        if (is_first && thread::panicking()) || inner.is_contended() {
            return false;
        }
        let end = |time| -> Deadline<P> { self.start.after(time) };
        match self.has_met_sleeper {
            true => !expired::<P>(end(SPIN)),
            false => {
                !self.admitted.is_multiple_of(REQUESTS_PER_CLOCK_READ)
                    || !expired::<P>(end(PATIENCE))
            }
        }
    }

    pub(crate) fn has_met_sleeper(&self) -> bool {
        self.has_met_sleeper
    }
}
