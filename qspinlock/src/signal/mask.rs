//! The calling thread's signal mask.

use core::mem;
use core::ptr::{self, null_mut};
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use std::sync::OnceLock;

use libc::{SIG_BLOCK, SIG_SETMASK, c_int, sigset_t};

/// Faults, which kill the process if they are blocked, and the two signals that cannot be.
const NEVER_BLOCKED: [c_int; 8] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGILL,
    libc::SIGTRAP,
    libc::SIGSYS,
    libc::SIGKILL,
    libc::SIGSTOP,
];

// SAFETY: a signal set is plain integers.
const BLANK: sigset_t = unsafe { mem::zeroed() };

/// Miri delivers none, and refuses the calls that block them.
const HAS_SIGNALS: bool = !cfg!(miri);

static BLOCKED: OnceLock<sigset_t> = OnceLock::new();

/// Blocks what can be blocked, and returns the mask as it was.
#[inline]
pub(super) fn block() -> sigset_t {
    let mut before: sigset_t = BLANK;
    if !HAS_SIGNALS {
        return before;
    }
    // SAFETY: both sets are valid, and with valid arguments the call does not fail.
    let mut add = |set: &sigset_t| unsafe { libc::pthread_sigmask(SIG_BLOCK, set, &mut before) };
    match BLOCKED.get() {
        Some(set) => add(set),
        None => add(&make_set()),
    };
    before
}

#[cold]
fn make_set() -> sigset_t {
    static IS_TAKEN: AtomicBool = AtomicBool::new(false);
    let mut set: sigset_t = BLANK;
    // SAFETY: the set and the signals are valid.
    unsafe {
        libc::sigfillset(&mut set);
        for signal in NEVER_BLOCKED {
            libc::sigdelset(&mut set, signal);
        }
    }
    // A second caller would wait for the first, which may be the code under it, or lost to a fork.
    if !IS_TAKEN.swap(true, Relaxed) {
        let _ = BLOCKED.set(set);
    }
    set
}

/// Whether [`block`] found nothing to add to `before`. It may err towards `false`.
pub(super) fn was_blocked(before: &sigset_t) -> bool {
    BLOCKED.get().is_some_and(|set| {
        let pairs = bytes(set).iter().zip(bytes(before));
        pairs.fold(0, |added: u8, (wanted, had)| added | (wanted & !had)) == 0
    })
}

#[inline]
fn bytes(set: &sigset_t) -> &[u8; size_of::<sigset_t>()] {
    // SAFETY: a signal set is an array of bits, with no padding.
    unsafe { &*ptr::from_ref(set).cast() }
}

pub(super) fn restore(before: &sigset_t) {
    if HAS_SIGNALS {
        // SAFETY: a valid set, and no old one is asked for.
        unsafe { libc::pthread_sigmask(SIG_SETMASK, before, null_mut()) };
    }
}
