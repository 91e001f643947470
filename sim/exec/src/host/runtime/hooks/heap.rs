//! `malloc` and its kin. glibc's allocator does the work, so blocks lie beside each other as they would
//! in a real run.

use std::ffi::{c_int, c_void};

use sim_model::engine::MappingCall;

use super::accesses::{read, write};
use crate::host::runtime::drivers::{Block, Current, ThreadDriver, with_current};
use crate::host::runtime::events::{Access, Event};
use crate::host::runtime::kernel::{MAPPED_BYTES, pages_given_back};

/// Takes the step up to a call that returns to `place`, if Rust code has made it.
///
/// # Safety
///
/// The block is null or allocated.
unsafe fn follow(current: &mut Current, block: *mut c_void, place: usize) -> Block {
    let is_followed: bool = !block.is_null() && current.thread().process.is_instrumented(place);
    if is_followed {
        current.pass(place);
    }
    Block {
        address: block.expose_provenance(),
        // SAFETY: the caller's promise.
        bytes: unsafe { libc::malloc_usable_size(block) },
        is_followed,
    }
}

/// Follows the call that has allocated `block`, and has made these accesses.
///
/// # Safety
///
/// The block is null or allocated.
unsafe fn allocated(
    block: *mut c_void,
    bytes: usize,
    place: usize,
    accesses: &[Access],
) -> *mut c_void {
    if !block.is_null() {
        with_current(|current| {
            // SAFETY: the caller's promise.
            let block: Block = unsafe { follow(current, block, place) };
            let note = || current.context().note_block(block.address, bytes);
            if current.thread().in_runtime(note) {
                current.call(|context| context.change_mapping(MappingCall::Extend, 0..0));
            }
            current.allocate(block);
            (accesses.iter().filter(|_| block.is_followed))
                .for_each(|&it| current.allocator_access(it));
        });
    }
    block
}

/// Comes before a block is given back. With a `place` of 0 the call is not followed. Returns its size.
///
/// # Safety
///
/// The block is null or allocated.
unsafe fn release(block: *mut c_void, place: usize) -> Option<usize> {
    with_current(|current| {
        // SAFETY: the caller's promise.
        let block @ Block { address, bytes, .. } = unsafe { follow(current, block, place) };
        // SAFETY: the caller frees it only if the driver does not.
        unsafe { current.free(block) };
        current.context().observe(Event::Free { address, bytes });
        bytes
    })
}

/// Whether the driver frees the block, in its own time, once it is released.
#[inline(always)]
fn is_kept_by_driver(block: *mut c_void) -> bool {
    !block.is_null() && with_current(|current| current.keeps_freed_blocks()) == Some(true)
}

pub(super) unsafe extern "C" fn malloc(bytes: usize, place: usize) -> *mut c_void {
    // SAFETY: the program's own call.
    unsafe { allocated(libc::malloc(bytes), bytes, place, &[]) }
}

pub(super) unsafe extern "C" fn calloc(count: usize, size: usize, place: usize) -> *mut c_void {
    // SAFETY: the program's own call.
    unsafe {
        let (block, bytes): (*mut c_void, usize) =
            (libc::calloc(count, size), count.wrapping_mul(size));
        // Fresh pages need no clearing.
        let cleared: usize = if bytes < MAPPED_BYTES { bytes } else { 0 };
        allocated(block, bytes, place, &[write(block.addr(), cleared)])
    }
}

pub(super) unsafe extern "C" fn realloc(
    block: *mut c_void,
    bytes: usize,
    place: usize,
) -> *mut c_void {
    // SAFETY: the program's own call.
    unsafe {
        let old_bytes: usize = libc::malloc_usable_size(block);
        if is_kept_by_driver(block) && bytes != 0 {
            let (new, copied): (*mut c_void, usize) = (libc::malloc(bytes), old_bytes.min(bytes));
            if !new.is_null() {
                new.copy_from_nonoverlapping(block, copied);
                allocated(new, bytes, place, &[write(new.addr(), copied)]);
                release(block, 0);
            }
            return new;
        } else if is_kept_by_driver(block) {
            release(block, 0);
            return std::ptr::null_mut();
        }
        release(block, 0);
        let new: *mut c_void = libc::realloc(block, bytes);
        // Large blocks move by their page tables.
        let is_copied: bool = new != block && old_bytes < MAPPED_BYTES;
        let copied: usize = if is_copied { old_bytes.min(bytes) } else { 0 };
        allocated(
            new,
            bytes,
            place,
            &[read(block.addr(), copied), write(new.addr(), copied)],
        )
    }
}

pub(super) unsafe extern "C" fn posix_memalign(
    block: *mut *mut c_void,
    alignment: usize,
    bytes: usize,
    place: usize,
) -> c_int {
    // SAFETY: the program's own call, which writes the block if it succeeds.
    unsafe {
        let error: c_int = libc::posix_memalign(block, alignment, bytes);
        if error == 0 {
            allocated(*block, bytes, place, &[]);
        }
        error
    }
}

pub(super) unsafe extern "C" fn free(block: *mut c_void, place: usize) {
    // SAFETY: the program's own call.
    let bytes: Option<usize> = unsafe {
        let bytes: Option<usize> = release(block, place);
        if is_kept_by_driver(block) {
            return;
        }
        libc::free(block);
        bytes
    };
    if let Some(bytes @ MAPPED_BYTES..) = bytes {
        with_current(|current| {
            let find = || pages_given_back(block.addr(), bytes);
            if let Some(pages) = current.thread().in_runtime(find) {
                current.call(|context| context.change_mapping(MappingCall::Unmap, pages));
            }
        });
    }
}
