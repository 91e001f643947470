//! Tells the child of a `fork` from its ancestors, with no system call where that can be had.
//!
//! A process's number is its identifier, plus whatever makes it larger than its parent's: an identifier
//! can come back, or be had again in a new namespace. Every access is Relaxed, since a thread that misses a change
//! asks the system, and comes to the same number.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

/// No identifier reaches it on the systems that have handlers.
const ABOVE_IDS: u32 = 1 << 22;

static NUMBER: AtomicU32 = AtomicU32::new(0);

/// One until the handlers are registered, and one for each `fork` under way. A child may run other
/// handlers before ours, and they may use a `Condvar`.
static DOUBTS: AtomicU32 = AtomicU32::new(1);

#[inline]
pub(super) fn number() -> u32 {
    match (DOUBTS.load(Relaxed), NUMBER.load(Relaxed)) {
        (0, number @ 1..) => number,
        _ => ask_system(),
    }
}

#[cold]
fn ask_system() -> u32 {
    // A C linker takes from a static library only what something names.
    #[cfg(fork_handlers)]
    core::hint::black_box(&handlers::ON_LOAD);
    let (known, id): (u32, u32) = (NUMBER.load(Relaxed), std::process::id());
    if known % ABOVE_IDS == id {
        known
    } else {
        following(known, id)
    }
}

/// The first number after `parent` that stands for `id`.
fn following(parent: u32, id: u32) -> u32 {
    let number: u32 = (parent - parent % ABOVE_IDS).wrapping_add(id);
    number.wrapping_add(if number > parent { 0 } else { ABOVE_IDS })
}

#[cfg(fork_handlers)]
mod handlers {
    use core::sync::atomic::Ordering::Relaxed;

    use super::{DOUBTS, NUMBER, following};

    /// Registering takes a lock that `fork` holds while it runs the program's own handlers. A first wait
    /// must not do it, then, since those may want the mutex that the waiter holds.
    #[used]
    // SAFETY: the section holds functions for the loader to call, and this one takes nothing.
    #[cfg_attr(
        target_vendor = "apple",
        unsafe(link_section = "__DATA,__mod_init_func")
    )]
    #[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = ".init_array"))]
    pub(super) static ON_LOAD: extern "C" fn() = register;

    extern "C" fn register() {
        NUMBER.store(std::process::id(), Relaxed);
        // SAFETY: the handlers are safe in a child, and are removed if this library is unloaded.
        if unsafe { libc::pthread_atfork(Some(doubt), Some(settle), Some(renew)) } == 0 {
            settle();
        }
    }

    extern "C" fn doubt() {
        DOUBTS.fetch_add(1, Relaxed);
    }

    extern "C" fn settle() {
        DOUBTS.fetch_sub(1, Relaxed);
    }

    extern "C" fn renew() {
        NUMBER.store(following(NUMBER.load(Relaxed), std::process::id()), Relaxed);
        DOUBTS.store(0, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_process_has_an_ancestors_number() {
        let numbers = [7, 1, 1, 7, 9].into_iter().scan(1, |number, id| {
            *number = following(*number, id);
            Some((*number / ABOVE_IDS, *number % ABOVE_IDS))
        });
        assert!(numbers.eq([(0, 7), (1, 1), (2, 1), (2, 7), (2, 9)]));
    }
}
