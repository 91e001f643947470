//! The C library's functions for signals, which have to leave the runtime's own alone.

use std::ffi::{c_int, c_uint};
use std::ptr;

use super::system_calls::{answer, with_errno};
use crate::host::interrupts;
use crate::host::runtime::drivers::{in_runtime, with_current};
use crate::host::runtime::events::Event;
use crate::host::runtime::kernel::error;
use crate::host::x86::Answer;

/// Passes our handler of interrupts off as the default.
pub(super) unsafe extern "C" fn sigaction(
    signal: c_int,
    new: *const libc::sigaction,
    old: *mut libc::sigaction,
) -> c_int {
    // SAFETY: the program's own call. All zeros is the default action.
    unsafe {
        let result: c_int = libc::sigaction(signal, new, old);
        if result == 0 && interrupts::SIGNALS.contains(&signal) {
            if !old.is_null() && (*old).sa_sigaction == interrupts::handler() {
                old.write(std::mem::zeroed());
            }
            with_current(|_| interrupts::catch());
        }
        result
    }
}

/// All simulated threads have one mask, and the runtime needs SIGTRAP.
pub(super) unsafe extern "C" fn pthread_sigmask(
    how: c_int,
    new: *const libc::sigset_t,
    old: *mut libc::sigset_t,
) -> c_int {
    // SAFETY: the program's own call, with a copy of its set.
    unsafe {
        let mut new: Option<libc::sigset_t> = new.as_ref().copied();
        new.as_mut().map(|set| libc::sigdelset(set, libc::SIGTRAP));
        libc::pthread_sigmask(how, new.as_ref().map_or(ptr::null(), ptr::from_ref), old)
    }
}

pub(super) unsafe extern "C" fn sigprocmask(
    how: c_int,
    new: *const libc::sigset_t,
    old: *mut libc::sigset_t,
) -> Answer {
    // SAFETY: the program's own call.
    with_errno(error(unsafe { pthread_sigmask(how, new, old) }))
}

pub(super) unsafe extern "C" fn sigwait(set: usize, signal: *mut c_int) -> c_int {
    // SAFETY: the program's own call.
    unsafe {
        match answer(libc::SYS_rt_sigtimedwait, [set]) {
            failure @ ..0 => -failure as c_int,
            number => {
                signal.write(number as c_int);
                0
            }
        }
    }
}

/// Returns the seconds that were left.
pub(super) extern "C" fn alarm(seconds: c_uint) -> c_uint {
    // SAFETY: the records are plain data, and valid for the call.
    unsafe {
        let [mut new, mut old]: [libc::itimerval; 2] = std::mem::zeroed();
        new.it_value.tv_sec = seconds.into();
        let [new_at, old_at]: [usize; 2] =
            [&raw mut new, &raw mut old].map(|it| it.expose_provenance());
        answer(
            libc::SYS_setitimer,
            [libc::ITIMER_REAL as usize, new_at, old_at],
        );
        old.it_value.tv_sec as c_uint + c_uint::from(old.it_value.tv_usec != 0)
    }
}

/// The thread that waits for the signal learns by it what this one has done. The call itself is made
/// outside the runtime, since a handler may run in it.
pub(super) fn note_sending() {
    in_runtime(|context| context.observe(Event::SystemCall(libc::SYS_kill)));
}

pub(super) unsafe extern "C" fn kill(process: libc::pid_t, signal: c_int) -> c_int {
    note_sending();
    // SAFETY: the program's own call.
    unsafe { libc::kill(process, signal) }
}
