//! Notes where each block of the heap was allocated. The C library's allocator does the work, so
//! blocks lie beside each other as they would in a real run.

use std::env;
use std::ffi::{c_int, c_void};

use sim_model::engine::operations::with;

use super::accesses::Unused;
use super::state::with_core;

/// glibc gives each thread an arena of its own, up to eight for each of the *host's* CPUs.
pub(super) fn provide_for(cpus: usize) {
    const ARENAS_PER_CPU: usize = 8;
    let tunables: String = env::var("GLIBC_TUNABLES").unwrap_or_default();
    if env::var_os("MALLOC_ARENA_MAX").is_none() && !tunables.contains("glibc.malloc.arena_max") {
        // SAFETY: the call takes no pointers. The runtime has taken one arena.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, (ARENAS_PER_CPU * cpus + 1) as c_int) };
    }
}

/// `place` is the return address of the call that allocated.
fn note(block: *mut c_void, bytes: usize, place: usize) -> *mut c_void {
    if !block.is_null() {
        with_core(|core| {
            let runtime = core.runtime;
            core.aside(|| {
                runtime.heap.borrow_mut().insert(
                    block.addr(),
                    (
                        bytes,
                        runtime.origin_at(runtime.place_of(place), &core.thread),
                    ),
                )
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

pub(super) unsafe extern "C" fn malloc(
    bytes: usize,
    _: Unused,
    _: Unused,
    _: Unused,
    _: Unused,
    place: usize,
) -> *mut c_void {
    // SAFETY: the program's own call.
    note(unsafe { libc::malloc(bytes) }, bytes, place)
}

pub(super) unsafe extern "C" fn calloc(
    count: usize,
    size: usize,
    _: Unused,
    _: Unused,
    _: Unused,
    place: usize,
) -> *mut c_void {
    // SAFETY: the program's own call.
    note(
        unsafe { libc::calloc(count, size) },
        count.wrapping_mul(size),
        place,
    )
}

pub(super) unsafe extern "C" fn realloc(
    block: *mut c_void,
    bytes: usize,
    _: Unused,
    _: Unused,
    _: Unused,
    place: usize,
) -> *mut c_void {
    forget(block);
    // SAFETY: the program's own call.
    note(unsafe { libc::realloc(block, bytes) }, bytes, place)
}

pub(super) unsafe extern "C" fn posix_memalign(
    block: *mut *mut c_void,
    alignment: usize,
    bytes: usize,
    _: Unused,
    _: Unused,
    place: usize,
) -> c_int {
    // SAFETY: the program's own call, which writes the block if it succeeds.
    unsafe {
        let error: c_int = libc::posix_memalign(block, alignment, bytes);
        if error == 0 {
            note(*block, bytes, place);
        }
        error
    }
}

pub(super) unsafe extern "C" fn free(block: *mut c_void) {
    forget(block);
    // SAFETY: the program's own call.
    unsafe { libc::free(block) };
}
