//! `parking_lot`'s way to ask for deadlocks, which the `diagnostics` feature finds.

use std::thread::ThreadId;

use backtrace::Backtrace;
use raw_lock::watch;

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

    /// Where it waits. It is empty if the thread did not answer within five seconds.
    pub fn backtrace(&self) -> &Backtrace {
        &self.backtrace
    }
}

/// The threads of each cycle that has not been returned before. One is found about 25 ms after it forms.
pub fn check_deadlock() -> Vec<Vec<DeadlockedThread>> {
    let describe = |thread_id: ThreadId| {
        // A backtrace takes a global lock, which a `fork` can leave held. So no ordinary wait takes one.
        let taken: Option<Backtrace> = watch::interrupt(thread_id, Backtrace::new_unresolved);
        let mut backtrace: Backtrace = taken.unwrap_or_else(|| Vec::new().into());
        backtrace.resolve();
        DeadlockedThread {
            thread_id,
            backtrace,
        }
    };
    let cycles = watch::take_deadlocks().into_iter();
    cycles
        .map(|cycle| cycle.into_iter().map(describe).collect())
        .collect()
}
