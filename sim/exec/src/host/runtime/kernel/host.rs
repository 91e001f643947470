//! Small questions to the real kernel.

use std::ffi::{CStr, c_int};

use libc::pollfd;

use crate::host::x86::Answer;

pub(crate) const fn error(number: c_int) -> Answer {
    -(number as Answer)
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

/// With an empty path it is the descriptor's own.
pub(super) fn status_at(folder: c_int, path: &CStr, flags: c_int) -> Option<libc::stat> {
    let flags: c_int = flags | libc::AT_EMPTY_PATH;
    // SAFETY: the record is plain data, and valid for the call.
    unsafe {
        let mut status: libc::stat = std::mem::zeroed();
        (libc::fstatat(folder, path.as_ptr(), &mut status, flags) == 0).then_some(status)
    }
}

pub(super) fn status_of(descriptor: c_int) -> Option<libc::stat> {
    status_at(descriptor, c"", 0)
}
