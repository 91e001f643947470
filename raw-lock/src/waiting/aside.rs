//! Keeps a FIFO lock from collapsing when threads outnumber cores.
//!
//! Once waiters sleep, every hand-off waits for a context switch, and each releaser that queues
//! again at once keeps it so. Here a thread that had to wake its successor lets the queue drain
//! before it joins again. Threads then wait in the scheduler, and those in the queue are running.
//!
//! It happens in `lock`, where the thread was going to wait anyway, and never in `unlock`, where
//! the lock may be gone and the thread may have other work.

use core::time::Duration;

use super::deadline::{Deadline, expired, nap, within};
use crate::lock::RawLock;
use crate::seam::{Local, Platform};
use crate::thread::local;

/// The most yields before a thread joins the queue.
const MOST_YIELDS: u32 = 64;

/// A thread that is back within this many microseconds of being woken spent its last turn almost
/// wholly on the wake-up: it is in a convoy.
const CONVOY_LAP: usize = 20;
/// On idle cores a yield returns at once, long before a convoy has drained, so its threads also nap.
const NAP: Duration = Duration::from_micros(100);
const MOST_NAPPING: Duration = Duration::from_millis(2);

/// Notes that this thread had to wake a waiter of `lock`.
#[inline(always)]
pub fn note_wake<P: Platform>(lock: usize) {
    local::<P>().woke_at.set(lock);
}

pub(super) fn note_woken<P: Platform>() {
    local::<P>().woken.set(P::micros().unwrap_or(0));
}

/// Waits a bounded time for `lock` to drain, if this thread's last turn at it woke a waiter.
#[inline(always)]
pub fn stand_aside<P: Platform>(lock: &impl RawLock, deadline: Deadline<P>) {
    if local::<P>().woke_at.get() == core::ptr::from_ref(lock).addr() {
        let_drain::<P>(lock, deadline);
    }
}

#[cold]
fn let_drain<P: Platform>(lock: &impl RawLock, deadline: Deadline<P>) {
    let local: &Local = local::<P>();
    local.woke_at.set(0);
    let in_convoy: bool =
        P::micros().is_some_and(|now| now.wrapping_sub(local.woken.get()) < CONVOY_LAP);
    for _ in 0..MOST_YIELDS {
        if !lock.is_locked() || expired::<P>(deadline) {
            return;
        }
        P::yield_now();
    }
    if in_convoy {
        let limit: Deadline<P> = within::<P>(MOST_NAPPING, deadline);
        while lock.is_contended() && !expired::<P>(limit) {
            nap::<P>(NAP, limit);
        }
    }
}
