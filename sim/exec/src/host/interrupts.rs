//! Ctrl-C, SIGQUIT, SIGTERM and SIGHUP. The command and the runtime both catch them, so that the results are written.
//!
//! All is Relaxed, as it guards no data.

use std::ffi::{c_int, c_void};
use std::process::Child;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicU32};

use super::handlers::{handler_of, set_handler};

static COUNT: AtomicU32 = AtomicU32::new(0);
static LATEST: AtomicI32 = AtomicI32::new(0);
static CHILD: AtomicI32 = AtomicI32::new(0);

pub(super) const SIGNALS: [c_int; 4] = [libc::SIGINT, libc::SIGQUIT, libc::SIGTERM, libc::SIGHUP];

pub(super) fn handler() -> usize {
    (on_signal as *const ()).addr()
}

/// From here on they only end a blocking call, and are counted. One that is handled or ignored stays so.
pub(super) fn catch() {
    replace(&SIGNALS, libc::SIG_DFL, handler());
}

/// For the command. A shell has its background jobs ignore Ctrl-C, but one that is sent on purpose must work.
pub(super) fn catch_even_if_ignored() {
    replace(&[libc::SIGINT], libc::SIG_IGN, handler());
    catch();
}

/// For a forked child, which no one would end.
pub(super) fn stop_catching() {
    replace(&SIGNALS, handler(), libc::SIG_DFL);
}

fn replace(signals: &[c_int], old: usize, new: usize) {
    for &signal in signals.iter().filter(|&&it| handler_of(it) == old) {
        // SAFETY: it is the default or our handler, which has the signature for `SA_SIGINFO`.
        unsafe { set_handler(signal, new, 0) };
    }
}

pub(super) fn pass_on_to(child: &Child) {
    CHILD.store(child.id().cast_signed(), Relaxed);
    if let Some(signal) = latest() {
        // SAFETY: the call takes no pointers, and the child has not been waited for.
        unsafe { libc::kill(child.id().cast_signed(), signal) };
    }
}

pub(super) fn stop_passing_on() {
    CHILD.store(0, Relaxed);
}

pub(super) fn check() -> Result<(), crate::Error> {
    latest().map_or(Ok(()), |signal| Err(crate::Error::Interrupted(signal)))
}

pub(super) fn count() -> u32 {
    COUNT.load(Relaxed)
}

#[inline]
pub(super) fn latest() -> Option<c_int> {
    Some(LATEST.load(Relaxed)).filter(|&signal| signal != 0)
}

unsafe extern "C" fn on_signal(signal: c_int, about: *mut libc::siginfo_t, _: *mut c_void) {
    let child: libc::pid_t = CHILD.load(Relaxed);
    // A program's own handler may call the one that it replaced.
    if handler_of(signal) == handler() {
        LATEST.store(signal, Relaxed);
        COUNT.fetch_add(1, Relaxed);
    }
    // SAFETY: the kernel passes the record, and the call is safe in a handler.
    unsafe {
        // A terminal has sent it to the child too.
        if child != 0 && (*about).si_code != libc::SI_KERNEL {
            libc::kill(child, signal);
        }
    }
}
