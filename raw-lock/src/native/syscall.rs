//! Linux system calls that are safe to make in a signal handler.

#[cfg(target_os = "android")]
use libc::__errno as errno_location;
#[cfg(not(target_os = "android"))]
use libc::__errno_location as errno_location;
use libc::c_long;

/// Runs a `libc::syscall` and returns its result if it succeeded, leaving `errno` as it was: the code
/// around a lock, or under a signal handler, may be about to read it.
pub(super) fn keeping_errno(call: impl FnOnce() -> c_long) -> Option<c_long> {
    // SAFETY: the C library returns this thread's own `errno`, valid while the thread runs.
    unsafe {
        let errno: *mut libc::c_int = errno_location();
        let saved: libc::c_int = *errno;
        let result: c_long = call();
        *errno = saved;
        (result >= 0).then_some(result)
    }
}
