//! An MCS lock that emits no events about order, with a new node for each acquisition.

use std::alloc::Layout;
use std::mem::offset_of;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use sim_cache::Fault;
use sim_cache::raw_lock::lock_api::RawMutex;
use sim_cache::raw_lock::{Atomic, Event, Fairness, Platform, Spin};

use super::{fails, fixture, passes};

const SOUND: u8 = 0;
const IGNORES_HALF_LINKED: u8 = 1;
const TOUCHES_SUCCESSOR_AFTER_GRANT: u8 = 2;
const TAKES_A_WAKE_UP_FOR_ITS_GRANT: u8 = 3;

pub struct Node<P> {
    next: Atomic<*mut Self, P>,
    waiting: Atomic<u32, P>,
}

impl<P: Platform> Node<P> {
    const FIELDS: &[(usize, &str)] = &[
        (offset_of!(Self, next), "next"),
        (offset_of!(Self, waiting), "waiting"),
    ];

    fn allocate() -> *mut Self {
        let node = P::allocate(Layout::new::<Self>()).cast::<Self>().as_ptr();
        let (next, waiting) = (Atomic::new(null_mut()), Atomic::new(1));
        // SAFETY: fresh memory of the right layout.
        unsafe { node.write(Self { next, waiting }) };
        P::observe(Event::Node {
            address: node.addr(),
            fields: Self::FIELDS,
        });
        node
    }

    unsafe fn free(node: *mut Self) {
        // SAFETY: the caller passes a node from `allocate`, once.
        unsafe { P::deallocate(NonNull::new_unchecked(node).cast(), Layout::new::<Self>()) };
    }
}

pub struct Mcs<P, const BUG: u8> {
    tail: Atomic<*mut Node<P>, P>,
}

impl<P: Platform, const BUG: u8> Mcs<P, BUG> {
    fn replace_tail(&self, old: *mut Node<P>, new: *mut Node<P>) -> bool {
        let result = self.tail.compare_exchange(old, new, AcqRel, Relaxed);
        result.is_ok()
    }
}

// SAFETY: the faulty forms run only under the search, where they guard no data.
unsafe impl<P: Platform, const BUG: u8> RawMutex for Mcs<P, BUG> {
    const INIT: Self = Self {
        tail: Atomic::new(null_mut()),
    };
    type Guard = *mut Node<P>;

    fn lock(&self) -> *mut Node<P> {
        let node = Node::<P>::allocate();
        // SAFETY: a predecessor stays until it has seen the link, and the node is ours.
        unsafe {
            if let Some(predecessor) = self.tail.swap(node, AcqRel).as_ref() {
                predecessor.next.store(node, Release);
                if BUG == TAKES_A_WAKE_UP_FOR_ITS_GRANT {
                    (*node).waiting.sleep(1, None);
                } else {
                    (*node)
                        .waiting
                        .spin_until::<Spin>(Acquire, |waiting| waiting == 0);
                }
            }
        }
        node
    }

    fn try_lock(&self) -> Option<*mut Node<P>> {
        let node = Node::allocate();
        if self.replace_tail(null_mut(), node) {
            return Some(node);
        }
        // SAFETY: it was never queued.
        unsafe { Node::free(node) };
        None
    }

    unsafe fn unlock(&self, node: *mut Node<P>) {
        // SAFETY: the node is ours, and a successor waits for its grant. The search keeps freed
        // memory mapped, and stops a thread that uses it.
        unsafe {
            let mut next = (*node).next.load(Acquire);
            if next.is_null() {
                if self.replace_tail(node, null_mut()) {
                    return Node::free(node);
                } else if BUG == IGNORES_HALF_LINKED {
                    return;
                }
                next = (*node)
                    .next
                    .spin_until::<Spin>(Acquire, |next| !next.is_null());
            }
            (*next).waiting.store(0, Release);
            if BUG == TOUCHES_SUCCESSOR_AFTER_GRANT {
                (*next).waiting.load(Relaxed);
            } else if BUG == TAKES_A_WAKE_UP_FOR_ITS_GRANT {
                P::wake(next.addr() + offset_of!(Node<P>, waiting));
            }
            Node::free(node);
        }
    }

    fn is_locked(&self) -> bool {
        !self.tail.load(Relaxed).is_null()
    }
}

fixture!(Mcs, [tail], Fairness::Fifo);

#[test]
fn the_sound_form_passes_and_its_order_is_checked_without_events() {
    assert!(passes::<Family<SOUND>>().ordered_waits > 0);
}

#[test]
fn an_unlock_that_ignores_a_half_linked_successor_strands_it() {
    let report = fails::<Family<IGNORES_HALF_LINKED>>(Fault::Deadlock);
    assert!(
        report.contains("changes mutex.tail from null to &node"),
        "{report}"
    );
    let left = report
        .lines()
        .find(|line| line.contains("IS LEFT polling node"));
    assert!(
        left.is_some_and(|line| line.contains(".waiting")),
        "{report}"
    );
}

#[test]
fn touching_the_successor_after_its_grant_is_a_use_after_free() {
    let report = fails::<Family<TOUCHES_SUCCESSOR_AFTER_GRANT>>(Fault::UseAfterFree);
    assert!(report.contains(".waiting, which is gone"), "{report}");
}

#[test]
fn a_spurious_wake_up_taken_for_a_grant_is_caught() {
    let check = sim_cache::Check::new().threads(2);
    let report = check
        .run_custom::<Family<TAKES_A_WAKE_UP_FOR_ITS_GRANT>>()
        .unwrap_err()
        .to_string();
    assert!(report.contains("wakes for no reason"), "{report}");
}
