//! The test binary's global allocator: it counts, and a test can put a lock around it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::OnceLock;

/// Calls its argument once.
pub type Wrapper = dyn Fn(&mut dyn FnMut()) + Send + Sync;

pub static WRAPPER: OnceLock<Box<Wrapper>> = OnceLock::new();

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
}

/// How often this thread has allocated or freed.
pub fn calls() -> usize {
    CALLS.get()
}

struct Allocator;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

fn wrapped(call: &mut dyn FnMut()) {
    CALLS.set(CALLS.get() + 1);
    match WRAPPER.get() {
        Some(wrapper) => wrapper(call),
        None => call(),
    }
}

// SAFETY: every request goes to the system's allocator, once.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let mut memory = std::ptr::null_mut();
        // SAFETY: the caller's promise.
        wrapped(&mut || memory = unsafe { System.alloc(layout) });
        memory
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        wrapped(&mut || unsafe { System.dealloc(memory, layout) });
    }
}
