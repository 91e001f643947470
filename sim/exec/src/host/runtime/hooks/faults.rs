//! What happens when the program touches memory that it does not have.

use std::ffi::{c_int, c_void};
use std::{mem, ptr};

use crate::host::runtime::drivers::{ThreadDriver, with_current};
use crate::host::x86;

/// std would look for the fault in a real thread's stack. It leaves a handler that is there alone.
pub(crate) fn report_overflows() {
    let room: &mut [u8] = vec![0; 64 << 10].leak();
    // SAFETY: the records are plain data, and the stack is never freed.
    unsafe {
        let stack: libc::stack_t = libc::stack_t {
            ss_sp: room.as_mut_ptr().cast(),
            ss_flags: 0,
            ss_size: room.len(),
        };
        libc::sigaltstack(&stack, ptr::null_mut());
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = (on_fault as *const ()).addr();
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_RESETHAND;
        libc::sigaction(libc::SIGSEGV, &action, ptr::null_mut());
        libc::sigaction(libc::SIGBUS, &action, ptr::null_mut());
    }
}

/// Any other fault happens again on the return, and ends the process.
unsafe extern "C" fn on_fault(_: c_int, fault: *mut libc::siginfo_t, context: *mut c_void) {
    const PAGE: usize = 4096;
    const MESSAGE: &str = "\na thread has overflowed its stack\n";
    with_current(|current| {
        current
            .context()
            .runtime
            .driver
            .note_crash(current.thread())
    });
    // SAFETY: the kernel passes these records, and both calls are safe in a handler.
    unsafe {
        if (*fault)
            .si_addr()
            .addr()
            .abs_diff(x86::stack_pointer_in(&*context.cast()))
            <= PAGE
        {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::abort();
        }
    }
}
