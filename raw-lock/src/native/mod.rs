//! The platform of real threads.

mod fences;

// The same condition picks the dependency in Cargo.toml.
cfg_select! {
    any(
        raw_lock_portable,
        not(target_os = "linux"),
        not(any(target_pointer_width = "64", target_arch = "x86", target_arch = "arm")),
    ) => {
        mod portable;
        use portable as sleeping;
    }
    _ => {
        mod futex;
        use futex as sleeping;
    }
}

#[cfg(all(target_os = "linux", not(raw_lock_portable)))]
mod syscall;

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::NonNull;
use std::alloc::{System, handle_alloc_error};
use std::time::{Instant, UNIX_EPOCH};

pub use fences::{Handshake, handshake};

use crate::internal::table::MAX_ROWS;
use crate::{Globals, Hardware, Local, Native, Pairing, Platform, ThreadNodes};

static GLOBALS: Globals<Native, [ThreadNodes<Native>; MAX_ROWS]> = Globals::new();

struct RetireOnExit;

impl Drop for RetireOnExit {
    fn drop(&mut self) {
        Local::retire::<Native>();
    }
}

std::thread_local! {
    // Without a destructor, so that it outlives every thread-local that has one.
    static LOCAL: Local = const { Local::new(0) };
    static EXIT: RetireOnExit = const { RetireOnExit };
}

// SAFETY: the memory operations are the hardware's, the state is this platform's alone, and no
// method unwinds.
unsafe impl Platform for Native {
    type Instant = Instant;

    #[inline]
    fn now() -> Instant {
        Instant::now()
    }

    /// The wall clock, because an `Instant` has no number without a lazily made epoch.
    fn micros() -> Option<usize> {
        UNIX_EPOCH
            .elapsed()
            .ok()
            .map(|time| time.as_micros() as usize)
    }

    #[inline(always)]
    fn local() -> NonNull<Local> {
        LOCAL.with(|local| NonNull::from(local))
    }

    #[inline(always)]
    fn globals() -> &'static Globals<Self> {
        &GLOBALS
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
        EXIT.try_with(|_| ()).is_ok()
    }

    #[inline]
    fn yield_now() {
        std::thread::yield_now();
    }

    fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Instant>) {
        sleeping::sleep(cell, expected, deadline);
    }

    fn wake(address: usize) {
        sleeping::wake(address);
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
