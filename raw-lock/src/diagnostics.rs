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
//!
//! # Limits
//!
//! - Without the feature the locks have no trace of it. With it they keep their sizes, and each thread takes 1.7 KB,
//!   however many locks there are. The profile is a sample, so it is right to a few milliseconds.
//! - A `ReentrantMutex`, and a guard's `unlocked` and `bump`, give a line in `lock_api`, which does not pass on its
//!   caller. A crate that wraps its locks, as tokio does, gives the wrapper's line. A closure that a
//!   `combining::Mutex` runs on another thread counts for that thread's line.
//! - A deadlock is not seen if it goes through a channel, a join, a `Condvar`'s wait, a lock of std's, a call with a
//!   timeout, or a guard that is `Send`. The long wait is still reported.
//! - A forgotten guard still counts as holding the lock at its address, even if that is a new lock. That can make a
//!   deadlock appear where there is none.
//! - A thread's first 63 locks and its latest are noted. Any others have no known holder.
//! - A thread of its own runs the subscriber. If that needs a deadlocked lock, it gets no more events.
//! - The program's first lock starts the monitor, and each thread's first lock allocates and may wait for the dynamic
//!   loader's lock. So a signal handler may use only `SignalMutex`, which is not watched. In the child of a `fork`,
//!   call `set_threshold` to start a monitor.
//! - If a thread's very first lock is in a pthread key's destructor, std may panic when it is asked for the thread's
//!   name. That panic is printed and caught.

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
