//! `membarrier`.

use core::ffi::CStr;

use libc::{
    MEMBARRIER_CMD_PRIVATE_EXPEDITED, MEMBARRIER_CMD_QUERY,
    MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, c_char, c_int, c_long,
};

use crate::native::syscall::keeping_errno;

pub(in crate::native) const KIND: super::Handshake = super::Handshake::Membarrier;

/// Not through std, which allocates: the lock that asks may guard the allocator.
pub(super) fn is_set(variable: &CStr) -> bool {
    // SAFETY: the name is a string, and so is a result that is not null. Whoever changes the environment
    // has promised that no thread reads it meanwhile.
    unsafe {
        let value: *const c_char = libc::getenv(variable.as_ptr());
        !value.is_null() && !matches!(CStr::from_ptr(value).to_bytes(), b"" | b"0")
    }
}

/// A sandbox may answer every call with 0 and do nothing, as Mystikos once did. Then it lists no commands.
pub(super) fn is_genuine() -> bool {
    membarrier(MEMBARRIER_CMD_QUERY)
        .is_some_and(|offered| offered & c_long::from(MEMBARRIER_CMD_PRIVATE_EXPEDITED) != 0)
}

pub(in crate::native) fn register() -> bool {
    membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED).is_some()
}

pub(in crate::native) fn run() -> bool {
    membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED).is_some()
}

fn membarrier(command: c_int) -> Option<c_long> {
    // SAFETY: the call takes no pointers.
    keeping_errno(|| unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) })
}
