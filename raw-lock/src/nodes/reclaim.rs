//! Freeing heap nodes that another thread may still be looking at.
//!
//! Two rare paths follow a pointer to a node that is not held in place for them: a look at the CLH
//! tail, and an MCS waiter that leaves. They *pin* first. While any thread is pinned, nodes are
//! reused but not freed. No one ever waits here, so a thread lost to `fork` blocks nothing.

use core::alloc::Layout;
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::seam::state::{Node, STRIPES};
use crate::seam::{Atomic, Platform};
use crate::thread::serial;

/// Runs `look`. No node that it finds in a queue is freed before it returns.
#[inline]
pub fn pinned<P: Platform, T>(look: impl FnOnce() -> T) -> T {
    let pins: &Atomic<usize, P> = &P::globals().reclaim.pins[serial::<P>().get() % STRIPES];
    // Acquire pairs with the Release in `free`: a node freed before now is seen to be unlinked.
    pins.fetch_add(1, Acquire);
    let result: T = look();
    // Release pairs with the Acquire in `free`: our reads come before the node is freed.
    pins.fetch_add(usize::MAX, Release);
    result
}

/// Frees a list of nodes and any deferred ones, or defers them all.
///
/// # Safety
///
/// The list is the caller's, and only pinned threads can reach its nodes.
pub(super) unsafe fn free<P: Platform>(list: *mut Node<P>) {
    let lists: [*mut Node<P>; 2] = [list, take_deferred()];
    // A write, so that it is ordered against each pin. AcqRel pairs with both ends of `pinned`.
    let unpinned: bool = P::globals()
        .reclaim
        .pins
        .iter()
        .all(|pins| pins.fetch_add(0, AcqRel) == 0);
    for mut list in lists {
        while let Some(node) = NonNull::new(list) {
            // SAFETY: the lists are ours, and with no thread pinned no one else can reach them.
            unsafe {
                if !unpinned {
                    defer(node);
                    break;
                }
                list = node.as_ref().spare.load(Relaxed);
                P::deallocate(node.cast(), Layout::new::<Node<P>>());
            }
        }
    }
}

/// A deferred node, so that constant pinning cannot make memory grow.
pub(super) fn reuse<P: Platform>() -> Option<NonNull<Node<P>>> {
    let node: NonNull<Node<P>> = NonNull::new(take_deferred())?;
    // SAFETY: the list is ours.
    unsafe {
        if let Some(rest) = NonNull::new(node.as_ref().spare.load(Relaxed)) {
            defer(rest);
        }
    }
    Some(node)
}

/// Taking the whole list at once leaves no room for ABA.
fn take_deferred<P: Platform>() -> *mut Node<P> {
    let deferred: &Atomic<*mut Node<P>, P> = &P::globals().reclaim.deferred;
    if deferred.load(Relaxed).is_null() {
        return null_mut();
    }
    // Acquire pairs with the Release in `defer`.
    deferred.swap(null_mut(), Acquire)
}

/// # Safety
///
/// The list is the caller's.
unsafe fn defer<P: Platform>(mut list: NonNull<Node<P>>) {
    let deferred: &Atomic<*mut Node<P>, P> = &P::globals().reclaim.deferred;
    // Release pairs with the Acquire in `take_deferred`.
    while deferred
        .compare_exchange(null_mut(), list.as_ptr(), Release, Relaxed)
        .is_err()
    {
        let Some(others) = NonNull::new(take_deferred::<P>()) else {
            continue;
        };
        // SAFETY: both lists are ours.
        unsafe {
            let mut last: NonNull<Node<P>> = others;
            while let Some(next) = NonNull::new(last.as_ref().spare.load(Relaxed)) {
                last = next;
            }
            last.as_ref().spare.store(list.as_ptr(), Relaxed);
        }
        list = others;
    }
}
