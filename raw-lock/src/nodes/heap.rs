//! Each thread's cache of heap nodes, for CLH and MCS. Not for use in a signal handler.

use core::alloc::Layout;
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::Relaxed;

use super::reclaim;
use crate::seam::Platform;
use crate::seam::state::{Node, NodeCache};
use crate::thread::local;

const CLOSED: *mut () = NodeCache::CLOSED;

/// A thread with this many spares frees the nodes that other threads pass on to it.
const ENOUGH_SPARES: usize = 64;

impl NodeCache {
    fn open<P: Platform>(&self) -> bool {
        if self.ready.get() == CLOSED && P::watch_exit() {
            self.ready.set(null_mut());
        }
        self.ready.get() != CLOSED
    }
}

/// A node for the caller alone. Its fields hold whatever they last did.
#[inline(always)]
pub fn take<P: Platform>() -> NonNull<Node<P>> {
    let cache: &NodeCache = &local::<P>().nodes;
    let ready: *mut () = cache.ready.get();
    if ready.addr() <= CLOSED.addr() {
        return take_slow();
    }
    cache.ready.set(null_mut());
    // SAFETY: its address is above 1.
    unsafe { NonNull::new_unchecked(ready.cast()) }
}

#[cold]
fn take_slow<P: Platform>() -> NonNull<Node<P>> {
    let cache: &NodeCache = &local::<P>().nodes;
    if let Some(node) = NonNull::new(cache.list.get().cast::<Node<P>>()) {
        // SAFETY: listed nodes are this thread's.
        cache
            .list
            .set(unsafe { node.as_ref() }.spare.load(Relaxed).cast());
        cache.listed.set(cache.listed.get() - 1);
        return node;
    }
    reclaim::reuse().unwrap_or_else(|| {
        let node: NonNull<Node<P>> = P::allocate(Layout::new::<Node<P>>()).cast();
        // SAFETY: fresh memory of the right layout.
        unsafe { node.write(Node::new()) };
        node
    })
}

/// Caches a node in return for one taken.
///
/// # Safety
///
/// The node came from [`take`] on some thread, and only pinned threads can still reach it.
#[inline(always)]
pub unsafe fn give<P: Platform>(node: NonNull<Node<P>>) {
    let cache: &NodeCache = &local::<P>().nodes;
    if cache.ready.get().is_null() {
        cache.ready.set(node.as_ptr().cast());
    } else {
        // SAFETY: the caller's promise.
        unsafe { keep(node, usize::MAX) };
    }
}

/// Caches or frees a node for which none was taken.
///
/// # Safety
///
/// As for [`give`].
pub unsafe fn give_surplus<P: Platform>(node: NonNull<Node<P>>) {
    // SAFETY: the caller's promise.
    unsafe { keep(node, ENOUGH_SPARES) };
}

#[cold]
unsafe fn keep<P: Platform>(node: NonNull<Node<P>>, most: usize) {
    let cache: &NodeCache = &local::<P>().nodes;
    // SAFETY: the node is ours now.
    let spare: &core::sync::atomic::AtomicPtr<Node<P>> = unsafe { &node.as_ref().spare };
    if !cache.open::<P>() || cache.listed.get() >= most {
        spare.store(null_mut(), Relaxed);
        // SAFETY: a list of one node, which only pinned threads can reach.
        unsafe { reclaim::free(node.as_ptr()) };
    } else if cache.ready.get().is_null() {
        cache.ready.set(node.as_ptr().cast());
    } else {
        spare.store(cache.list.replace(node.as_ptr().cast()).cast(), Relaxed);
        cache.listed.set(cache.listed.get() + 1);
    }
}

/// Frees this thread's nodes.
pub(crate) fn close<P: Platform>() {
    let cache: &NodeCache = &local::<P>().nodes;
    let mut list: *mut Node<P> = cache.list.replace(null_mut()).cast();
    cache.listed.set(0);
    let ready: *mut Node<P> = cache.ready.replace(CLOSED).cast();
    if ready.addr() > CLOSED.addr() {
        // SAFETY: cached nodes are this thread's.
        unsafe { &(*ready).spare }.store(list, Relaxed);
        list = ready;
    }
    if !list.is_null() {
        // SAFETY: only pinned threads can reach a cached node.
        unsafe { reclaim::free(list) };
    }
}
