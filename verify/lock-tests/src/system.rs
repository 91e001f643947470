//! Signals and seccomp filters, aimed at this process alone.

use std::{io, mem, process, ptr};

use libc::{c_int, pid_t};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter, SeccompRule};

/// Installs `handler`. It interrupts system calls and can nest, so it must be safe to run anywhere.
pub fn on_signal(signal: c_int, handler: extern "C" fn(c_int)) {
    // SAFETY: without `SA_SIGINFO` a handler takes one integer.
    unsafe { install_handler(signal, handler as usize, libc::SA_NODEFER) }
}

/// Calls `sigaction`.
///
/// # Safety
///
/// `handler` is the address of a function with the signature that `flags` calls for.
pub unsafe fn install_handler(signal: c_int, handler: usize, flags: c_int) {
    // SAFETY: all zeros is a valid action with an empty mask, and the caller vouches for the rest.
    let result: c_int = unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = handler;
        action.sa_flags = flags;
        libc::sigaction(signal, &action, ptr::null_mut())
    };
    assert_eq!(result, 0, "sigaction: {}", io::Error::last_os_error());
}

/// The kernel's name for the calling thread.
pub fn thread_id() -> pid_t {
    // SAFETY: the call takes nothing and cannot fail.
    unsafe { libc::gettid() }
}

/// Signals a thread of this process, unless it has ended.
pub fn signal_thread(thread: pid_t, signal: c_int) {
    // SAFETY: the call takes no pointers.
    unsafe { libc::syscall(libc::SYS_tgkill, process::id(), thread, signal) };
}

/// Answers this process's `membarrier` calls with `action`, for good: those that match one of
/// `rules`, or all if there are none.
pub fn filter_membarrier(rules: Vec<SeccompRule>, action: SeccompAction) {
    let install = || -> Result<(), seccompiler::Error> {
        let filter: SeccompFilter = SeccompFilter::new(
            [(libc::SYS_membarrier as _, rules)].into(),
            SeccompAction::Allow,
            action,
            std::env::consts::ARCH.try_into()?,
        )?;
        seccompiler::apply_filter_all_threads(&BpfProgram::try_from(filter)?)
    };
    install().expect("a seccomp filter can be installed");
}

/// Makes every later `membarrier` call of this process fail with `errno`.
pub fn refuse_membarrier(errno: c_int) {
    filter_membarrier(Vec::new(), SeccompAction::Errno(errno.cast_unsigned()));
}
