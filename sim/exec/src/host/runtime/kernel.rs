//! System calls as the real kernel takes them.

use std::ffi::{CStr, c_int, c_long};

use libc::pollfd;

pub(super) type Arguments = [usize; 6];

/// A result, or a negated error number.
pub(super) type Answer = isize;

pub(super) const fn error(number: c_int) -> Answer {
    -(number as Answer)
}

/// # Safety
///
/// The arguments suit the call.
pub(super) unsafe fn really(number: c_long, [a, b, c, d, e, f]: Arguments) -> Answer {
    let answer: Answer;
    // SAFETY: the caller's promise.
    unsafe {
        std::arch::asm!(
            "syscall", inlateout("rax") number as Answer => answer,
            in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d, in("r8") e, in("r9") f,
            lateout("rcx") _, lateout("r11") _, options(nostack),
        );
    }
    answer
}

/// Marks those of `descriptors` that are ready, after a real wait of up to `ms`. Negative is for ever.
pub(super) fn poll(descriptors: &mut [pollfd], ms: c_int) -> bool {
    // SAFETY: the list is valid for the call.
    unsafe {
        libc::poll(
            descriptors.as_mut_ptr(),
            descriptors.len() as libc::nfds_t,
            ms,
        ) > 0
    }
}

pub(super) fn wanting(events: i16, descriptor: c_int) -> pollfd {
    pollfd {
        fd: descriptor,
        events,
        revents: 0,
    }
}

pub(super) fn is_readable(descriptor: c_int) -> bool {
    poll(&mut [wanting(libc::POLLIN, descriptor)], 0)
}

pub(super) fn status_at(folder: c_int, path: &CStr) -> Option<libc::stat> {
    // SAFETY: the record is plain data, and valid for the call.
    unsafe {
        let mut status: libc::stat = std::mem::zeroed();
        (libc::fstatat(folder, path.as_ptr(), &mut status, 0) == 0).then_some(status)
    }
}

pub(super) fn status_of(descriptor: c_int) -> Option<libc::stat> {
    // SAFETY: the record is plain data, and valid for the call.
    unsafe {
        let mut status: libc::stat = std::mem::zeroed();
        (libc::fstat(descriptor, &mut status) == 0).then_some(status)
    }
}
