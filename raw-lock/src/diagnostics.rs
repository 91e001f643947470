//! Says which lock a program is stuck on, and who holds it.
//!
//! A monitor thread looks at the waiting threads every millisecond, and emits events through `tracing`, with
//! the target `raw_lock::diagnostics`:
//!
//! | Level | When | Fields |
//! |---|---|---|
//! | `WARN` | A wait has lasted for the [threshold](set_threshold) | `lock`, `access`, `waited_ms`, `waiter_thread`, `waiter_at`, `holder_thread`, `holder_at`, `holders` |
//! | `ERROR` | Threads have deadlocked | `threads`, `cycle` |
//!
//! Each wait and each deadlock is reported once. An event goes to the subscriber that the waiting thread had,
//! or else to the global one.

use core::cmp::Reverse;
use core::panic::Location;
use core::time::Duration;
use std::vec::Vec;

use crate::watch::monitor;

/// The time for which one line has kept other threads waiting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contention {
    /// Where the holder took the lock. `None` is for the time between one holder and the next.
    pub holder: Option<&'static Location<'static>>,
    /// The sum over all waiting threads.
    pub waited: Duration,
}

/// Sets how long a thread may wait before that is reported, to the millisecond. It is one second at first.
pub fn set_threshold(threshold: Duration) {
    monitor::set_threshold(threshold);
}

/// The time that threads have waited so far, by the holder's line, the worst first.
///
/// It is sampled, so a line's time is right to a few milliseconds, or a few percent of a long run.
pub fn profile() -> Vec<Contention> {
    let lines = monitor::time_waited().into_iter();
    let mut profile: Vec<Contention> = lines
        .map(|(holder, waited)| Contention { holder, waited })
        .collect();
    profile.sort_by_key(|line| Reverse(line.waited));
    profile
}
