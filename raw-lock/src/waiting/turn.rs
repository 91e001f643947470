//! A thread's turn at a sleeping lock, and the wake-up that it puts off until the turn is over.
//!
//! A thread that is woken while its mutex is held only goes back to sleep, and on a shared processor
//! it first pushes the holder aside. So the holder leaves the system call to its unlock.
//!
//! A thread knows only the lock that it took last, and forgets it at any release. A guard that is
//! never dropped keeps its turn open until the thread's next release, so whoever sleeps for such a
//! wake-up has a timer.

use crate::seam::{Local, Platform};
use crate::thread::local;

/// No lock or word lives at this address.
const NOTHING: usize = 0;

/// Comes with each acquisition of the lock at `lock`: after it, or before one that cannot fail.
#[inline(always)]
pub fn begin<P: Platform>(lock: usize) {
    local::<P>().holds.set(lock);
}

/// Follows each release.
#[inline(always)]
pub fn end<P: Platform>() {
    local::<P>().holds.set(NOTHING);
    hurry::<P>();
}

/// Sends what was put off. A holder that asks whether anyone waits needs it sent.
#[inline(always)]
pub fn hurry<P: Platform>() {
    if local::<P>().owes_wake.get() != NOTHING {
        wake_at_end::<P>(NOTHING);
    }
}

pub(super) fn is_under_way<P: Platform>() -> bool {
    local::<P>().holds.get() != NOTHING
}

/// Wakes `address`, whose sleepers will want `lock`: at once, unless this thread holds that lock.
pub(crate) fn wake_for<P: Platform>(lock: usize, address: usize) {
    match local::<P>().holds.get() == lock {
        true => wake_at_end::<P>(address),
        false => P::wake(address),
    }
}

/// There is room for one address, so any earlier one is woken now.
#[cold]
#[inline(never)]
pub(super) fn wake_at_end<P: Platform>(address: usize) {
    let local: &Local = local::<P>();
    let earlier: usize = local.owes_wake.get();
    local.owes_wake.set(address);
    if earlier != NOTHING {
        P::wake(earlier);
    }
}
