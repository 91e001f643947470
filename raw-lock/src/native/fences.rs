//! The light and heavy fence pair.
//!
//! ```text
//! UNTRIED ──► WORKING ──► WITHDRAWN
//!    └──────► REFUSED
//! ```
//!
//! The light fence is free in the first two states, so an unlock never waits for registration.
//! If the system then refuses, light fences already past may not have been real ones, and
//! [`Pairing`] says so.

use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicU8, compiler_fence, fence};

use crossbeam_utils::CachePadded;

use crate::Pairing;

/// How the heavy side of a fence pair reaches other threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Handshake {
    /// Linux's `membarrier`. The light side is free.
    Membarrier,
    /// Windows' `FlushProcessWriteBuffers`. The light side is free. Type-checked only.
    FlushProcessWriteBuffers,
    /// Both sides run a real fence: the system has no such call, or refused it.
    Fences,
}

const UNTRIED: u8 = 0;
const WORKING: u8 = 1;
const REFUSED: u8 = 2;
const WITHDRAWN: u8 = 3;

/// Relaxed throughout: it guards no data, and all threads agree on its one sequence of values.
static STATE: CachePadded<AtomicU8> = CachePadded::new(AtomicU8::new(UNTRIED));

const EXISTS: bool = !matches!(system::KIND, Handshake::Fences);

/// Registers the process for the handshake, if that is still to do, and says which is in force.
///
/// Only the asymmetric locks use it. On Linux, registering takes microseconds while the process has
/// one thread and milliseconds afterwards. Call this at the top of `main`, after installing any
/// seccomp filter, to keep that delay out of the first lock that needs it.
pub fn handshake() -> Handshake {
    if settled_state() == WORKING {
        system::KIND
    } else {
        Handshake::Fences
    }
}

fn settled_state() -> u8 {
    match STATE.load(Relaxed) {
        UNTRIED => {
            // A filter may let registration through and refuse the call itself, so try both.
            let found: u8 = if system::register() && system::run() {
                WORKING
            } else {
                REFUSED
            };
            STATE
                .compare_exchange(UNTRIED, found, Relaxed, Relaxed)
                .err()
                .unwrap_or(found)
        }
        state => state,
    }
}

pub(super) fn prepare() -> bool {
    !EXISTS || settled_state() == WORKING
}

#[inline(always)]
pub(super) fn prepared_light() {
    if EXISTS {
        // Pairs with the barrier that the system runs on this thread for `heavy`.
        compiler_fence(SeqCst);
    } else {
        // Pairs with the first fence in `heavy`.
        fence(SeqCst);
    }
}

#[inline(always)]
pub(super) fn light() {
    prepared_light();
    if EXISTS && STATE.load(Relaxed) >= REFUSED {
        real_fence();
    }
}

/// Out of line, so that the fast paths hold no fence instruction at all.
#[cold]
#[inline(never)]
fn real_fence() {
    // Pairs with the first fence in `heavy`.
    fence(SeqCst);
}

pub(super) fn heavy() -> Pairing {
    // Pairs with the real light fences above.
    fence(SeqCst);
    if !EXISTS {
        return Pairing::All;
    }
    if settled_state() == REFUSED {
        return Pairing::Prepared;
    }
    // A checkpoint and restore can lose the registration.
    if system::run() || (system::register() && system::run()) {
        // Pairs with the compiler fence in `prepared_light`: our loads stay after the system's barrier.
        fence(SeqCst);
        return Pairing::All;
    }
    STATE.store(WITHDRAWN, Relaxed);
    Pairing::Failed
}

#[cfg(all(target_os = "linux", not(raw_lock_portable)))]
mod system {
    use libc::{MEMBARRIER_CMD_PRIVATE_EXPEDITED, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED};

    pub(super) const KIND: super::Handshake = super::Handshake::Membarrier;

    pub(super) fn register() -> bool {
        membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)
    }

    pub(super) fn run() -> bool {
        membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED)
    }

    fn membarrier(command: libc::c_int) -> bool {
        // SAFETY: the call takes no pointers.
        crate::native::syscall::keeping_errno(|| unsafe {
            libc::syscall(libc::SYS_membarrier, command, 0, 0)
        })
    }
}

#[cfg(all(windows, not(raw_lock_portable)))]
mod system {
    pub(super) const KIND: super::Handshake = super::Handshake::FlushProcessWriteBuffers;

    // SAFETY: the function takes nothing, returns nothing and cannot fail.
    #[link(name = "kernel32")]
    unsafe extern "system" {
        safe fn FlushProcessWriteBuffers();
    }

    pub(super) fn register() -> bool {
        true
    }

    pub(super) fn run() -> bool {
        FlushProcessWriteBuffers();
        true
    }
}

#[cfg(any(raw_lock_portable, not(any(target_os = "linux", windows))))]
mod system {
    pub(super) const KIND: super::Handshake = super::Handshake::Fences;

    pub(super) fn register() -> bool {
        false
    }

    pub(super) fn run() -> bool {
        false
    }
}
