//! The system's allocator, with none of Rust's calls around it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;

/// Allocates `COUNT` small blocks, and then frees them.
#[inline]
pub fn allocate_and_free<const COUNT: usize>() {
    let layout: Layout = Layout::new::<[usize; 4]>();
    // SAFETY: the layout is not empty.
    let blocks: [*mut u8; COUNT] =
        std::array::from_fn(|_| black_box(unsafe { System.alloc(layout) }));
    for block in blocks.into_iter().filter(|block| !block.is_null()) {
        // SAFETY: it is from the call above.
        unsafe { System.dealloc(block, layout) };
    }
}
