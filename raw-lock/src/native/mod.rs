//! The platform of real threads.

mod barrier;
mod fences;
mod identity;
#[cfg(all(windows, not(any(miri, raw_lock_portable))))]
mod last_error;
#[cfg(all(unix, not(miri)))]
mod process;
#[cfg(all(
    not(miri),
    any(futex, all(target_os = "linux", not(raw_lock_portable)))
))]
mod syscall;
mod thread;

cfg_select! {
    any(miri, target_family = "wasm") => {
        mod std_condvar;
        use std_condvar as sleeping;
    }
    futex => {
        mod futex;
        use futex as sleeping;
    }
    wait_on_address => {
        mod wait_on_address;
        use wait_on_address as sleeping;
    }
    _ => {
        mod portable;
        use portable as sleeping;
    }
}

use core::alloc::{GlobalAlloc, Layout};
use core::num::NonZeroUsize;
use core::ptr::NonNull;
use std::alloc::{System, handle_alloc_error};
use std::time::{Instant, UNIX_EPOCH};

pub use fences::{Handshake, handshake, use_real_fences};

use crate::nodes::table::MAX_ROWS;
use crate::waiting::{EventCount, Sleeper};
use crate::{Globals, Hardware, Local, Native, Pairing, Platform, ThreadNodes};

/// Whether a signal handler may sleep and wake. The other ways to do that take locks, and may allocate.
pub const HANDLERS_SLEEP: bool = cfg!(all(futex, not(miri)));

/// Miri visits every word of a table whenever a reference to it is made.
pub const NATIVE_ROWS: usize = if cfg!(miri) { 64 } else { MAX_ROWS };

static GLOBALS: Globals<Native, [ThreadNodes<Native>; NATIVE_ROWS]> = Globals::new();

/// As many as a lock can name. Only the pages in use take memory.
static EVENT_COUNTS: [EventCount<Native>; if cfg!(miri) {
    64
} else {
    (1 << Sleeper::BITS) - 1
}] = [const { EventCount::new() }; _];

/// [`Native::sleep`] with no use of thread-locals, for a signal handler.
#[inline]
pub fn sleep_unwatched(cell: &Hardware<u32>, expected: u32, deadline: Option<Instant>) {
    sleeping::sleep(cell, expected, deadline);
}

// SAFETY: the memory operations are the hardware's, the state is this platform's alone, and no
// method unwinds.
unsafe impl Platform for Native {
    type Instant = Instant;

    // There `Instant::now` panics.
    const HAS_CLOCK: bool = !cfg!(all(target_family = "wasm", target_os = "unknown"));

    const IS_WATCHED: bool = cfg!(feature = "diagnostics");

    #[inline]
    fn now() -> Instant {
        Instant::now()
    }

    /// An `Instant` has no number without a lazily made epoch. Miri refuses to tell this time.
    #[inline]
    fn nanos() -> Option<usize> {
        (Self::HAS_CLOCK && !cfg!(miri))
            .then(|| UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as usize)
    }

    #[inline(always)]
    fn local() -> NonNull<Local> {
        thread::local()
    }

    #[inline(always)]
    fn globals() -> &'static Globals<Self> {
        &GLOBALS
    }

    #[inline(always)]
    fn event_counts() -> &'static [EventCount<Self>] {
        &EVENT_COUNTS
    }

    /// Bypasses the global allocator, which may itself be guarded by one of these locks.
    fn allocate(layout: Layout) -> NonNull<u8> {
        if layout.size() == 0 {
            return layout.dangling_ptr();
        }
        // SAFETY: the size is not zero.
        NonNull::new(unsafe { System.alloc(layout) }).unwrap_or_else(|| handle_alloc_error(layout))
    }

    unsafe fn deallocate(memory: NonNull<u8>, layout: Layout) {
        if layout.size() != 0 {
            // SAFETY: it came from `allocate` with this layout.
            unsafe { System.dealloc(memory.as_ptr(), layout) };
        }
    }

    fn watch_exit() -> bool {
        thread::watch_exit()
    }

    fn thread_identity(serial: NonZeroUsize) -> NonZeroUsize {
        identity::of(serial)
    }

    #[cfg(all(unix, not(miri)))]
    #[inline]
    fn process() -> u32 {
        process::number()
    }

    #[cfg(feature = "diagnostics")]
    #[inline]
    fn pause(count: u32) {
        crate::watch::announce_wait();
        (0..count).for_each(|_| core::hint::spin_loop());
    }

    #[inline]
    fn yield_now() {
        #[cfg(feature = "diagnostics")]
        crate::watch::announce_wait();
        std::thread::yield_now();
    }

    fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Instant>) {
        #[cfg(feature = "diagnostics")]
        crate::watch::announce_sleep(core::ptr::from_ref(cell).addr());
        sleep_unwatched(cell, expected, deadline);
    }

    fn wake(address: usize) {
        sleeping::wake(address);
    }

    #[cfg(all(any(target_arch = "x86_64", target_arch = "aarch64"), not(miri)))]
    #[inline(always)]
    fn will_read(address: usize) {
        // SAFETY: as in `will_write`.
        unsafe {
            core::arch::asm!(
                #[cfg(target_arch = "x86_64")]
                "prefetcht0 [{0}]",
                #[cfg(target_arch = "aarch64")]
                "prfm pldl1keep, [{0}]",
                in(reg) address,
                options(nostack, preserves_flags),
            );
        }
    }

    #[cfg(all(any(target_arch = "x86_64", target_arch = "aarch64"), not(miri)))]
    #[inline(always)]
    fn will_write(address: usize) {
        // SAFETY: a prefetch never faults, and changes nothing that a program can see. `core::arch`
        // has no such hint on stable for the baseline processors.
        unsafe {
            core::arch::asm!(
                #[cfg(target_arch = "x86_64")]
                "prefetchw [{0}]",
                #[cfg(target_arch = "aarch64")]
                "prfm pstl1keep, [{0}]",
                in(reg) address,
                options(nostack, preserves_flags),
            );
        }
    }

    #[inline(always)]
    fn light_fence() {
        fences::light();
    }

    #[inline(always)]
    fn prepared_light_fence() {
        fences::prepared_light();
    }

    fn heavy_fence() -> Pairing {
        fences::heavy()
    }

    fn prepare_fences() -> bool {
        fences::prepare()
    }
}
