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

use super::barrier;
pub use super::barrier::Handshake;
use crate::Pairing;

const UNTRIED: u8 = 0;
const WORKING: u8 = 1;
const REFUSED: u8 = 2;
const WITHDRAWN: u8 = 3;

/// Relaxed throughout: it guards no data, and all threads agree on its one sequence of values.
static STATE: CachePadded<AtomicU8> = CachePadded::new(AtomicU8::new(UNTRIED));

const EXISTS: bool = !matches!(barrier::KIND, Handshake::Fences);

/// Registers the process for the handshake, if that is still to do, and says which is in force.
///
/// Only the asymmetric locks use it. On Linux, registering takes microseconds while the process has
/// one thread and milliseconds afterwards. Call this at the top of `main`, after installing any
/// seccomp filter, to keep that delay out of the first lock that needs it.
pub fn handshake() -> Handshake {
    if settled_state() == WORKING {
        barrier::KIND
    } else {
        Handshake::Fences
    }
}

/// Makes both sides of the asymmetric locks run real fences, so that they never call `membarrier`.
/// Returns `false` if it is too late, because the process has registered for that already.
///
/// It is for a sandbox that kills on `membarrier`. Call it before any thread uses an asymmetric lock. Setting
/// the environment variable `RAW_LOCK_REAL_FENCES=1` does the same, and also reaches a plugin's copy of the crate.
/// Copies that share a lock must make the same choice, or the process aborts.
pub fn use_real_fences() -> bool {
    settle(REFUSED) == REFUSED
}

/// Returns the state that stands.
fn settle(state: u8) -> u8 {
    (STATE
        .compare_exchange(UNTRIED, state, Relaxed, Relaxed)
        .err())
    .unwrap_or(state)
}

fn settled_state() -> u8 {
    match STATE.load(Relaxed) {
        // A filter may let registration through and refuse the call itself, so try both.
        UNTRIED if barrier::is_trusted() && barrier::register() && barrier::run() => {
            settle(WORKING)
        }
        UNTRIED => settle(REFUSED),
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
    if barrier::run() || (barrier::register() && barrier::run()) {
        // Pairs with the compiler fence in `prepared_light`: our loads stay after the system's barrier.
        fence(SeqCst);
        return Pairing::All;
    }
    STATE.store(WITHDRAWN, Relaxed);
    Pairing::Failed
}
