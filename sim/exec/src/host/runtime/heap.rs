//! Notes where each block of the heap was allocated. The C library's allocator does the work, so
//! blocks lie beside each other as they would in a real run.

use std::ffi::{c_int, c_void};

use sim_model::engine::operations::with;

use super::state::with_core;

fn note(block: *mut c_void, bytes: usize) -> *mut c_void {
    if !block.is_null() {
        with_core(|core| {
            let runtime = core.runtime;
            core.aside(|| {
                runtime
                    .heap
                    .borrow_mut()
                    .insert(block.addr(), (bytes, runtime.origin_of(&core.thread)))
            })
        });
    }
    block
}

fn forget(block: *mut c_void) {
    with_core(|core| {
        core.aside(|| {
            core.runtime.heap.borrow_mut().remove(&block.addr());
            // The allocator orders this thread's stores before the block's next use, unseen.
            with(|engine| engine.reveal_own());
        });
    });
}

pub(super) unsafe extern "C" fn malloc(bytes: usize) -> *mut c_void {
    // SAFETY: the program's own call.
    note(unsafe { libc::malloc(bytes) }, bytes)
}

pub(super) unsafe extern "C" fn calloc(count: usize, size: usize) -> *mut c_void {
    // SAFETY: the program's own call.
    note(
        unsafe { libc::calloc(count, size) },
        count.wrapping_mul(size),
    )
}

pub(super) unsafe extern "C" fn realloc(block: *mut c_void, bytes: usize) -> *mut c_void {
    forget(block);
    // SAFETY: the program's own call.
    note(unsafe { libc::realloc(block, bytes) }, bytes)
}

pub(super) unsafe extern "C" fn posix_memalign(
    block: *mut *mut c_void,
    alignment: usize,
    bytes: usize,
) -> c_int {
    // SAFETY: the program's own call, which writes the block if it succeeds.
    unsafe {
        let error: c_int = libc::posix_memalign(block, alignment, bytes);
        if error == 0 {
            note(*block, bytes);
        }
        error
    }
}

pub(super) unsafe extern "C" fn free(block: *mut c_void) {
    forget(block);
    // SAFETY: the program's own call.
    unsafe { libc::free(block) };
}
