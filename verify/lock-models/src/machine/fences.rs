//! Fences, and the stand-in for membarrier.
//!
//! Each thread has a slot. A light fence exchanges with its own slot, and a heavy fence with every
//! slot. So whichever of a light and a heavy fence comes second sees all that preceded the first,
//! and two light fences order nothing.

use std::rc::Rc;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

use loom::sync::atomic::AtomicU64;

use super::access::read_newest;
use super::threads::await_turn;
use super::{Caller, is_running, machine, ordering};
use crate::search::Effect;

/// The address under which fences conflict in the search. No word lives there.
const ADDRESS: usize = 0;

/// Returns the ordering to use: `Relaxed` if the fence is mutated away, or nothing is running.
fn begin(caller: Caller, verb: &'static str, order: Ordering, effect: Effect) -> Ordering {
    if !is_running() {
        return Relaxed;
    }
    await_turn();
    machine(|machine| {
        machine.record(caller, verb, ADDRESS);
        machine.touch(ADDRESS, effect);
    });
    ordering(caller, order, false)
}

pub(super) fn ordinary(order: Ordering, caller: Caller) {
    match begin(caller, "fence", order, Effect::Write) {
        Relaxed => {}
        order => loom::sync::atomic::fence(order),
    }
}

/// With `counts` false it stands for a mere compiler fence that no heavy fence reaches.
pub(super) fn light(caller: Caller, counts: bool) {
    if begin(caller, "light fence", SeqCst, Effect::Read) == Relaxed || !counts {
        return;
    }
    let slots: Rc<[AtomicU64]> = machine(|machine| Rc::clone(&machine.now.fence_slots));
    slots[machine(|machine| machine.now.threads.current)].swap(0, AcqRel);
}

pub(super) fn heavy(caller: Caller) {
    if begin(caller, "heavy fence", SeqCst, Effect::Write) == Relaxed {
        return;
    }
    let slots: Rc<[AtomicU64]> = machine(|machine| Rc::clone(&machine.now.fence_slots));
    // Two passes, so that what it learns from one thread is not passed on to the next.
    for slot in &slots[1..] {
        slot.swap(0, Release);
    }
    for slot in &slots[1..] {
        read_newest(slot, Acquire);
    }
}
