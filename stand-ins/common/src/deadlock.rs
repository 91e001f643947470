//! `parking_lot`'s way to ask for deadlocks, which the `diagnostics` feature finds.

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};
use std::time::Duration;

use backtrace::Backtrace;

/// Only a thread itself can take its backtrace, so it does that once it has waited this long. That is before
/// any deadlock is found.
const LONG_WAIT: Duration = Duration::from_millis(5);

/// A thread that waits for ever.
pub struct DeadlockedThread {
    thread_id: ThreadId,
    backtrace: Backtrace,
}

impl DeadlockedThread {
    /// Which thread it is.
    pub fn thread_id(&self) -> ThreadId {
        self.thread_id
    }

    /// Where it waits. It is empty if that is not in a lock of `parking_lot`'s.
    pub fn backtrace(&self) -> &Backtrace {
        &self.backtrace
    }
}

/// The threads of each cycle that has not been returned before. One is found about 25 ms after it forms.
pub fn check_deadlock() -> Vec<Vec<DeadlockedThread>> {
    let describe = |thread_id: ThreadId| {
        let taken: Option<Backtrace> = backtraces().remove(&thread_id);
        let mut backtrace: Backtrace = taken.unwrap_or_else(|| Vec::new().into());
        backtrace.resolve();
        DeadlockedThread {
            thread_id,
            backtrace,
        }
    };
    let cycles = raw_lock::watch::take_deadlocks().into_iter();
    cycles
        .map(|cycle| cycle.into_iter().map(describe).collect())
        .collect()
}

/// Those of the threads that are in a long wait.
fn backtraces() -> MutexGuard<'static, HashMap<ThreadId, Backtrace>> {
    static BACKTRACES: LazyLock<Mutex<HashMap<ThreadId, Backtrace>>> =
        LazyLock::new(Mutex::default);
    BACKTRACES.lock().unwrap_or_else(PoisonError::into_inner)
}

#[inline]
pub(crate) fn with_backtrace<T>(
    wait: impl FnOnce() -> T,
    wait_for: impl FnOnce(Duration) -> Option<T>,
) -> T {
    wait_for(LONG_WAIT).unwrap_or_else(|| {
        let (thread, backtrace): (ThreadId, Backtrace) =
            (thread::current().id(), Backtrace::new_unresolved());
        backtraces().insert(thread, backtrace);
        let token: T = wait();
        backtraces().remove(&thread);
        token
    })
}
