//! Reads and sets the handlers of signals. Both are safe within one.

use std::ffi::c_int;
use std::{mem, ptr};

pub(super) fn handler_of(signal: c_int) -> usize {
    // SAFETY: the record is plain data, and valid for the call.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        action.sa_sigaction
    }
}

/// # Safety
///
/// The handler is `SIG_DFL`, or a function with the signature for `SA_SIGINFO`.
pub(super) unsafe fn set_handler(signal: c_int, handler: usize, flags: c_int) {
    // SAFETY: all zeros is a valid action, and the caller's promise.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler, libc::SA_SIGINFO | flags);
        libc::sigaction(signal, &action, ptr::null_mut());
    }
}
