//! The C library's functions that copy, compare and search memory.

use std::ffi::{c_char, c_int, c_void};
use std::slice;

use super::accesses::{read, write};
use crate::host::runtime::drivers::{ThreadDriver, with_current};
use crate::host::runtime::events::Access;

/// `memcpy` and `memmove`.
pub(super) unsafe extern "C" fn copy(
    to: *mut c_void,
    from: *const c_void,
    bytes: usize,
    place: usize,
) -> *mut c_void {
    with_current(|current| {
        current.bulk_access(&[read(from.addr(), bytes), write(to.addr(), bytes)], place)
    });
    // SAFETY: the program's own call.
    unsafe { libc::memmove(to, from, bytes) }
}

pub(super) unsafe extern "C" fn fill(
    to: *mut c_void,
    value: c_int,
    bytes: usize,
    place: usize,
) -> *mut c_void {
    with_current(|current| current.bulk_access(&[write(to.addr(), bytes)], place));
    // SAFETY: the program's own call.
    unsafe { libc::memset(to, value, bytes) }
}

/// A call that returns to `place` has read so many bytes from each of `starts`.
#[inline(always)]
fn has_read<const COUNT: usize>(
    place: usize,
    starts: [usize; COUNT],
    bytes: impl FnOnce() -> usize,
) {
    with_current(|current| {
        if current.thread().process.is_instrumented(place) {
            let bytes: usize = bytes();
            let accesses: [Access; COUNT] = starts.map(|start| read(start, bytes));
            current.bulk_access(&accesses, place);
        }
    });
}

/// `memcmp` and `bcmp`.
pub(super) unsafe extern "C" fn compare(
    left: *const u8,
    right: *const u8,
    bytes: usize,
    place: usize,
) -> c_int {
    // SAFETY: the program's own call, so both have so many bytes.
    unsafe {
        let order: c_int = libc::memcmp(left.cast(), right.cast(), bytes);
        has_read(place, [left.addr(), right.addr()], || match order {
            0 => bytes,
            _ => {
                let [left, right]: [&[u8]; 2] =
                    [left, right].map(|start| slice::from_raw_parts(start, bytes));
                1 + (left.iter().zip(right)).take_while(|(a, b)| a == b).count()
            }
        });
        order
    }
}

/// `memchr`, or `memrchr`.
pub(super) unsafe extern "C" fn search<const IS_BACKWARDS: bool>(
    start: *const c_void,
    byte: c_int,
    bytes: usize,
    place: usize,
) -> *mut c_void {
    // SAFETY: the program's own call.
    let found: *mut c_void = unsafe {
        match IS_BACKWARDS {
            true => libc::memrchr(start, byte, bytes),
            false => libc::memchr(start, byte, bytes),
        }
    };
    let (first, bytes): (usize, usize) = match found.addr() {
        0 => (start.addr(), bytes),
        found if IS_BACKWARDS => (found, start.addr() + bytes - found),
        found => (start.addr(), found + 1 - start.addr()),
    };
    has_read(place, [first], || bytes);
    found
}

/// `strlen`.
pub(super) unsafe extern "C" fn length(text: *const c_char, place: usize) -> usize {
    // SAFETY: the program's own call.
    let length: usize = unsafe { libc::strlen(text) };
    has_read(place, [text.addr()], || length + 1);
    length
}
