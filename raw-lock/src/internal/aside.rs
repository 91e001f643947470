//! Keeps a FIFO lock from collapsing when threads outnumber cores.
//!
//! Once waiters sleep, every hand-off waits for a context switch, and each releaser that queues
//! again at once keeps it so. Here a thread that had to wake its successor lets the queue drain
//! before it joins again. Threads then wait in the scheduler, and those in the queue are running.
//!
//! It happens in `lock`, where the thread was going to wait anyway, and never in `unlock`, where
//! the lock may be gone and the thread may have other work.

use super::{Deadline, Hints, expired};
use crate::Platform;

/// The most yields before a thread joins the queue regardless.
const MOST_YIELDS: u32 = 64;

/// Notes that this thread had to wake a waiter of `lock`.
#[inline(always)]
pub fn note_wake<P: Platform>(lock: usize) {
    Hints::of_this_thread::<P>().woke_at.set(lock);
}

/// Yields while `lock` is `busy`, if this thread's last release of it woke a waiter.
#[inline(always)]
pub fn stand_aside<P: Platform>(lock: usize, deadline: Deadline<P>, busy: impl Fn() -> bool) {
    if Hints::of_this_thread::<P>().woke_at.get() == lock {
        yield_while::<P>(deadline, busy);
    }
}

#[cold]
fn yield_while<P: Platform>(deadline: Deadline<P>, busy: impl Fn() -> bool) {
    Hints::of_this_thread::<P>().woke_at.set(0);
    for _ in 0..MOST_YIELDS {
        if !busy() || expired::<P>(deadline) {
            return;
        }
        P::yield_now();
    }
}
