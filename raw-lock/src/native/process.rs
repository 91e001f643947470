//! Tells the child of a `fork` from its parent, with no system call where that can be had.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;

/// 0 unless each `fork` renews it. Relaxed, since only a process with one thread changes it from another
/// value than `getpid`'s.
static NUMBER: AtomicU32 = AtomicU32::new(0);

#[inline]
pub(super) fn number() -> u32 {
    match NUMBER.load(Relaxed) {
        0 => ask_system(),
        number => number,
    }
}

#[cold]
fn ask_system() -> u32 {
    // A C linker takes from a static library only what something names.
    #[cfg(fork_handlers)]
    core::hint::black_box(&renewal::ON_LOAD);
    std::process::id()
}

#[cfg(fork_handlers)]
mod renewal {
    use super::{NUMBER, Relaxed};

    /// No process identifier on these systems reaches it.
    const ABOVE_IDS: u32 = 1 << 22;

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
        // SAFETY: the handler makes one system call, and is removed if this library is unloaded.
        if unsafe { libc::pthread_atfork(None, None, Some(renew)) } == 0 {
            renew();
        }
    }

    extern "C" fn renew() {
        let (parent, id): (u32, u32) = (NUMBER.load(Relaxed), std::process::id());
        // In a new namespace a child can have its parent's identifier.
        let is_same: bool = parent % ABOVE_IDS == id;
        NUMBER.store(
            if is_same {
                parent.wrapping_add(ABOVE_IDS)
            } else {
                id
            },
            Relaxed,
        );
    }
}
