//! The C library's functions that copy, compare and search memory.

use std::ffi::{c_char, c_int, c_void};
use std::slice;

use sim_model::engine::observer::Operation::{Load, Store};
use sim_model::pipeline::LOAD_CYCLES;
use sim_model::time::Time;

use super::accesses::Unused;
use super::core::{Core, with_core};
use crate::host::code::{LOADED, RESULT};

/// The call, the choice of a loop by the length, and the return.
const INSTRUCTIONS_PER_CALL: u32 = 12;

impl Core {
    fn call_library(&mut self, place: usize) {
        self.pass(place);
        (self.pipeline).enter(INSTRUCTIONS_PER_CALL, &self.runtime.front_end.borrow());
    }
}

/// `memcpy` and `memmove`.
pub(super) unsafe extern "C" fn copy(
    to: *mut c_void,
    from: *const c_void,
    bytes: usize,
    _: Unused,
    _: Unused,
    place: usize,
) -> *mut c_void {
    with_core(|core| {
        core.call_library(place);
        core.use_range(Load, from.addr(), bytes);
        core.use_range(Store, to.addr(), bytes);
        core.note_store(to.addr(), core.thread.place.get());
    });
    // SAFETY: the program's own call.
    unsafe { libc::memmove(to, from, bytes) }
}

pub(super) unsafe extern "C" fn fill(
    to: *mut c_void,
    value: c_int,
    bytes: usize,
    _: Unused,
    _: Unused,
    place: usize,
) -> *mut c_void {
    with_core(|core| {
        core.call_library(place);
        core.use_range(Store, to.addr(), bytes);
        core.note_store(to.addr(), core.thread.place.get());
    });
    // SAFETY: the program's own call.
    unsafe { libc::memset(to, value, bytes) }
}

/// A call that returns to `place` has read so many bytes from each of `starts`.
#[inline(always)]
fn read(place: usize, starts: &[usize], bytes: impl FnOnce() -> usize) {
    with_core(|core| {
        if core.is_seen(place) {
            let bytes: usize = bytes();
            core.call_library(place);
            (starts.iter()).for_each(|&start| core.use_range(Load, start, bytes));
            let loaded: Time = core.pipeline.ready[usize::from(LOADED)];
            (core.pipeline).finish(RESULT, loaded + LOAD_CYCLES * core.runtime.prices.cycle);
        }
    });
}

/// `memcmp` and `bcmp`.
pub(super) unsafe extern "C" fn compare(
    left: *const u8,
    right: *const u8,
    bytes: usize,
    _: Unused,
    _: Unused,
    place: usize,
) -> c_int {
    // SAFETY: the program's own call, so both have so many bytes.
    unsafe {
        let order: c_int = libc::memcmp(left.cast(), right.cast(), bytes);
        read(place, &[left.addr(), right.addr()], || match order {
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
    _: Unused,
    _: Unused,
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
    read(place, &[first], || bytes);
    found
}

/// `strlen`.
pub(super) unsafe extern "C" fn length(
    text: *const c_char,
    _: Unused,
    _: Unused,
    _: Unused,
    _: Unused,
    place: usize,
) -> usize {
    // SAFETY: the program's own call.
    let length: usize = unsafe { libc::strlen(text) };
    read(place, &[text.addr()], || length + 1);
    length
}
