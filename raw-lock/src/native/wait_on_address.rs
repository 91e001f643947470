//! Sleeping on Windows. Every result is ignored, since callers look at their word again.

use core::ffi::c_void;
use core::ptr;
use std::time::Instant;

use super::last_error::keeping_last_error;
use crate::Hardware;

const INFINITE: u32 = u32::MAX;

// SAFETY: these are the signatures in synchapi.h.
#[link(name = "synchronization")]
unsafe extern "system" {
    fn WaitOnAddress(word: *const c_void, expected: *const c_void, size: usize, millis: u32)
    -> i32;
    fn WakeByAddressAll(word: *const c_void);
}

pub(super) fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Instant>) {
    let millis: u32 = deadline.map_or(INFINITE, |deadline| {
        // Rounded up, or the last millisecond would be a spin.
        let left: u128 = deadline
            .saturating_duration_since(Instant::now())
            .as_nanos();
        left.div_ceil(1_000_000).min((INFINITE - 1).into()) as u32
    });
    // SAFETY: the system only reads the two words, and both outlive the call.
    keeping_last_error(|| unsafe {
        WaitOnAddress(
            cell.as_ptr().cast(),
            (&raw const expected).cast(),
            size_of::<u32>(),
            millis,
        )
    });
}

pub(super) fn wake(address: usize) {
    // SAFETY: the address is only a key, so the word may be gone.
    unsafe { WakeByAddressAll(ptr::without_provenance(address)) };
}
