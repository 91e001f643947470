//! How long a combiner serves others.

use std::thread;

use raw_lock::waiting::Timer;
use raw_lock::waiting::policy::{PATIENCE, SPIN};
use raw_lock::{Platform, RawLock};

/// Reading the clock takes as long as a short closure.
const REQUESTS_PER_CLOCK_READ: u32 = 16;

pub(crate) struct Limit<P: Platform> {
    timer: Timer<P>,
    requests: u32,
}

impl<P: Platform> Limit<P> {
    pub(crate) fn start() -> Self {
        Self {
            timer: Timer::start(),
            requests: 0,
        }
    }

    /// Whether the combiner, who holds `inner`, runs one more request.
    #[inline]
    pub(crate) fn admits(&mut self, is_asleep: bool, inner: &impl RawLock) -> bool {
        self.requests += 1;
        // In a panic hook, a closure's panic would abort the process.
        if self.requests == 1 && thread::panicking() {
            return false;
        }
        // The inner mutex bounds how often its queue is passed.
        if inner.is_contended() {
            return false;
        }
        if is_asleep {
            // A long closure sends its waiters to sleep. So such closures run on their own threads.
            return !self.timer.has_run_for(SPIN);
        }
        // The data is cold for each new combiner, so one goes on for long.
        !self.requests.is_multiple_of(REQUESTS_PER_CLOCK_READ) || !self.timer.has_run_for(PATIENCE)
    }
}
