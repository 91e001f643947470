//! A node, and the name by which the tail knows it.
//!
//! A lock can be dropped while it is held, and not only after `mem::forget`: a closure may exit the
//! process, or be left in a forgotten coroutine. So the name itself says whether the node is one to free.

use core::ptr::NonNull;

use raw_lock::Platform;
use raw_lock::nodes::Node;

/// A bit that a node's alignment leaves free.
const ON_STACK: usize = 1;

pub(crate) struct Entry<'a, P> {
    pub(crate) node: &'a Node<P>,
    pub(crate) name: *mut Node<P>,
}

impl<'a, P: Platform> Entry<'a, P> {
    /// The name is the allocation's own pointer, through which it may be freed.
    ///
    /// # Safety
    ///
    /// The node is from `heap::take`, and is the caller's for `'a`.
    #[inline(always)]
    pub(crate) unsafe fn on_heap(node: NonNull<Node<P>>) -> Self {
        Self {
            // SAFETY: the caller's promise.
            node: unsafe { node.as_ref() },
            name: node.as_ptr(),
        }
    }

    #[inline(always)]
    pub(crate) fn on_stack(node: &'a Node<P>) -> Self {
        Self {
            node,
            name: node.as_ptr().wrapping_byte_add(ON_STACK),
        }
    }
}

#[inline(always)]
pub(crate) fn node_named<P>(name: *mut Node<P>) -> *mut Node<P> {
    name.map_addr(|address| address & !ON_STACK)
}

pub(crate) fn heap_node_named<P>(name: *mut Node<P>) -> Option<NonNull<Node<P>>> {
    NonNull::new(name).filter(|_| name.addr() & ON_STACK == 0)
}
