//! The size of threads' stacks, and what happens when one overflows.

use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::{mem, ptr};

use super::core::with_core;

/// `ulimit -s`, which is what glibc gives a thread that asks for no size.
pub(super) fn default_bytes() -> usize {
    const MOST: u64 = 1 << 30;
    let mut limit: libc::rlimit = libc::rlimit {
        rlim_cur: MOST,
        rlim_max: MOST,
    };
    // SAFETY: the record is valid for the call.
    unsafe { libc::getrlimit(libc::RLIMIT_STACK, &mut limit) };
    limit.rlim_cur.min(MOST) as usize
}

/// std would look for the fault in a real thread's stack. It leaves a handler that is there alone.
pub(super) fn report_overflows() {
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
    with_core(|core| {
        let search = core.search.and_then(|search| search.try_borrow().ok());
        search.inspect(|it| it.board.notes.crash.store(core.thread.place.get(), Relaxed));
    });
    // SAFETY: the kernel passes these records, and both calls are safe in a handler.
    unsafe {
        let top: i64 =
            (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs[libc::REG_RSP as usize];
        if (*fault).si_addr().addr().abs_diff(top as usize) <= PAGE {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::abort();
        }
    }
}

/// The part of the process's first stack that holds its arguments and environment. Where they lie
/// depends on the environment's size, so they are not simulated.
pub(super) fn first(arguments: usize) -> Range<usize> {
    // SAFETY: the call takes no pointers.
    let end: u64 = unsafe { libc::getauxval(libc::AT_EXECFN) };
    arguments..end as usize
}
