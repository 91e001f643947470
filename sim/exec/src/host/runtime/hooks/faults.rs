//! What happens when the program touches memory that it does not have.

use std::ffi::{c_int, c_void};
use std::ptr;

use sim_model::engine::PAGE_BYTES;

use crate::host::handlers::set_handler;
use crate::host::runtime::drivers::{ThreadDriver, with_current};
use crate::host::x86;

/// std would look for the fault in a real thread's stack. It leaves a handler that is there alone.
pub(crate) fn report_overflows() {
    let room: &mut [u8] = vec![0; 64 << 10].leak();
    // SAFETY: the stack is never freed, and the handler has the right signature.
    unsafe {
        let stack: libc::stack_t = libc::stack_t {
            ss_sp: room.as_mut_ptr().cast(),
            ss_flags: 0,
            ss_size: room.len(),
        };
        libc::sigaltstack(&stack, ptr::null_mut());
        let (handler, flags): (*const (), c_int) =
            (on_fault as _, libc::SA_ONSTACK | libc::SA_RESETHAND);
        set_handler(libc::SIGSEGV, handler.addr(), flags);
        set_handler(libc::SIGBUS, handler.addr(), flags);
    }
}

/// Any other fault happens again on the return, and ends the process.
unsafe extern "C" fn on_fault(_: c_int, fault: *mut libc::siginfo_t, context: *mut c_void) {
    const MESSAGE: &str = "\na thread has overflowed its stack\n";
    with_current(|it| it.context().runtime.driver.note_crash(it.thread()));
    // SAFETY: the kernel passes these records, and both calls are safe in a handler.
    unsafe {
        let stack_pointer: usize = x86::stack_pointer_in(&*context.cast());
        if (*fault).si_addr().addr().abs_diff(stack_pointer) <= PAGE_BYTES {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::abort();
        }
    }
}
