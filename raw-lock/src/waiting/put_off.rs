//! Leaves a `Condvar`'s wake-up to the unlock of an MCS or CLH lock, whose tail has no room for a name.
//!
//! The holder's thread keeps the name instead. A notifier knows that it is the holder if the tail is the
//! node of its own latest turn, since a guard stays on its thread.

use core::sync::atomic::Ordering::{Acquire, Relaxed};

use super::Sleeper;
use crate::seam::state::Node;
use crate::seam::{Atomic, Local, Platform};
use crate::thread::local;

/// Stands for the node of a turn that has none. No node has this address.
pub const NO_NODE: usize = 1;

fn is_holder<P: Platform>(tail: &Atomic<*mut Node<P>, P>) -> bool {
    let local: &Local = local::<P>();
    // Acquire pairs with the Release of the swap that queued the node, which follows `note_forgotten_guard`
    // if the node has had one.
    let last: usize = tail.load(Acquire).addr();
    let forgotten: usize = P::globals().forgotten_guards.load(Relaxed);
    if forgotten != local.forgotten_guards.get() {
        // One may be that of this thread's latest turn, so that no longer names a node.
        local.forgotten_guards.set(forgotten);
        local.holds.set(local.holds.get().min(NO_NODE));
    }
    last != 0 && last == local.holds.get()
}

/// See [`RawLock::notify_at_unlock`](crate::RawLock::notify_at_unlock).
pub fn notify_at_unlock<P: Platform>(tail: &Atomic<*mut Node<P>, P>, event_count: usize) -> bool {
    let local: &Local = local::<P>();
    Sleeper::of::<P>(event_count)
        .filter(|_| local.owed_wake.get() == 0 && is_holder(tail))
        .map(|sleeper| {
            local.owed_wake.set(sleeper.to_bits().into());
            local.owed_at.set(tail.address());
        })
        .is_some()
}

/// Whether notified threads wait for the caller to unlock this lock.
pub fn is_owed<P: Platform>(tail: &Atomic<*mut Node<P>, P>) -> bool {
    local::<P>().owed_wake.get() != 0 && local::<P>().owed_at.get() == tail.address()
}

/// Comes before the reuse of a forgotten guard's node, which that guard's thread would take for its own.
#[cold]
pub fn note_forgotten_guard<P: Platform>() {
    P::globals().forgotten_guards.fetch_add(1, Relaxed);
}

/// Follows an unlock, and comes before the thread's state is given up.
#[inline(always)]
pub(crate) fn send<P: Platform>(local: &Local) {
    if let Some(sleeper) = Sleeper::from_bits(local.owed_wake.get() as u16) {
        core::hint::cold_path();
        local.owed_wake.set(0);
        sleeper.wake::<P>();
    }
}
