//! Sleeping on Linux and Android. Every result is ignored, since callers look at their word again.

use core::ptr;
use core::time::Duration;
use std::time::Instant;

use libc::{FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAKE, SYS_futex, c_long};

use super::syscall::keeping_errno;
use crate::Hardware;

/// What `SYS_futex` reads. On 32-bit systems the C library's `timespec` may be wider.
#[repr(C)]
struct KernelTimespec {
    seconds: c_long,
    nanoseconds: c_long,
}

pub(super) fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Instant>) {
    let timeout: Option<KernelTimespec> = deadline.map(|deadline| {
        let left: Duration = deadline.saturating_duration_since(Instant::now());
        KernelTimespec {
            seconds: c_long::try_from(left.as_secs()).unwrap_or(c_long::MAX),
            nanoseconds: left.subsec_nanos() as c_long,
        }
    });
    let timeout: *const KernelTimespec = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    // For `wake`, whose caller has only the address.
    cell.as_ptr().expose_provenance();
    // SAFETY: the kernel only reads the word and the timeout, and both outlive the call.
    keeping_errno(|| unsafe {
        libc::syscall(
            SYS_futex,
            cell.as_ptr(),
            FUTEX_WAIT | FUTEX_PRIVATE_FLAG,
            expected,
            timeout,
        )
    });
}

pub(super) fn wake(address: usize) {
    let word: *const u32 = ptr::with_exposed_provenance(address);
    // SAFETY: a private wake uses the address only as a key. Wrappers that take a reference will
    // not do, because the word may be gone.
    keeping_errno(|| unsafe {
        libc::syscall(SYS_futex, word, FUTEX_WAKE | FUTEX_PRIVATE_FLAG, i32::MAX)
    });
}
