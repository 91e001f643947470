//! Uses the coroutines' stacks again.
//!
//! loom maps a stack for each thread of each execution, and has no setting to keep them. Mapping,
//! touching and unmapping them takes nearly as long as the models do. So this program has its own
//! `mmap` and `munmap`, which the linker prefers to the C library's. Only the stacks come through
//! this `mmap`: std calls `mmap64`, and the C library calls its own.

use std::ffi::c_int;
use std::sync::{Mutex, MutexGuard};

struct Stack {
    start: usize,
    length: usize,
    is_free: bool,
}

fn stacks() -> MutexGuard<'static, Vec<Stack>> {
    static STACKS: Mutex<Vec<Stack>> = Mutex::new(Vec::new());
    STACKS.lock().expect("no holder panics")
}

unsafe extern "C" {
    fn mmap64(
        at: usize,
        length: usize,
        access: c_int,
        flags: c_int,
        file: c_int,
        offset: i64,
    ) -> usize;
}

/// A used stack keeps its guard page, and its old contents.
// SAFETY: it has the C function's signature, with addresses as integers.
#[unsafe(no_mangle)]
unsafe extern "C" fn mmap(
    at: usize,
    length: usize,
    access: c_int,
    flags: c_int,
    file: c_int,
    offset: i64,
) -> usize {
    const MAP_STACK: c_int = 0x2_0000;
    assert!(at == 0 && flags & MAP_STACK != 0, "this is no stack");
    let mut stacks: MutexGuard<'_, Vec<Stack>> = stacks();
    if let Some(stack) = stacks
        .iter_mut()
        .find(|it| it.is_free && it.length == length)
    {
        stack.is_free = false;
        return stack.start;
    }
    // SAFETY: the caller's promise.
    let start: usize = unsafe { mmap64(at, length, access, flags, file, offset) };
    stacks.push(Stack {
        start,
        length,
        is_free: false,
    });
    start
}

/// Unmaps nothing. Besides these stacks, it gets only the signal stack of a real thread that ends.
// SAFETY: as above.
#[unsafe(no_mangle)]
extern "C" fn munmap(start: usize, _length: usize) -> c_int {
    if let Some(stack) = stacks().iter_mut().find(|it| it.start == start) {
        stack.is_free = true;
    }
    0
}
