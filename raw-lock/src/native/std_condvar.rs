//! Sleeping on std's condition variable. Miri finds a futex by its pointer, where a wake has only an
//! address. On WebAssembly only std can use the instructions that wait, unless the compiler is a nightly.

use core::sync::atomic::Ordering::Relaxed;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::Hardware;

static LOCK: Mutex<()> = Mutex::new(());
/// Every wake ends every sleep, which the seam allows.
static WOKEN: Condvar = Condvar::new();

pub(super) fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Instant>) {
    let guard: MutexGuard<'_, ()> = LOCK.lock().unwrap_or_else(PoisonError::into_inner);
    // The check runs under the lock that `wake` takes, which orders it.
    if cell.load(Relaxed) == expected {
        match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
            Some(left) => drop(WOKEN.wait_timeout(guard, left)),
            None => drop(WOKEN.wait(guard)),
        }
    }
}

pub(super) fn wake(_: usize) {
    drop(LOCK.lock());
    WOKEN.notify_all();
}
