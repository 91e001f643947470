//! Real threads whose signals are blocked, with their state in [`holds`].

use core::alloc::Layout;
use core::ptr::NonNull;
use std::time::Instant;

use raw_lock::abort::abort;
use raw_lock::{
    Globals, HANDLERS_SLEEP, Hardware, Local, NATIVE_ROWS, Native, Platform, ThreadNodes,
};

use super::holds;

pub(super) struct Masked;

static GLOBALS: Globals<Masked, [ThreadNodes<Masked>; NATIVE_ROWS]> = Globals::new();

// SAFETY: `Native` does the work, the state is this platform's alone, and a record's `Local` has
// one owner at a time.
unsafe impl Platform for Masked {
    type Instant = Instant;

    fn now() -> Instant {
        Native::now()
    }

    fn nanos() -> Option<usize> {
        Native::nanos()
    }

    #[inline]
    fn local() -> NonNull<Local> {
        holds::local()
    }

    #[inline]
    fn globals() -> &'static Globals<Self> {
        &GLOBALS
    }

    fn allocate(_: Layout) -> NonNull<u8> {
        abort("a qspinlock allocates nothing")
    }

    unsafe fn deallocate(_: NonNull<u8>, _: Layout) {
        abort("a qspinlock allocates nothing")
    }

    fn yield_now() {
        std::thread::yield_now();
    }

    fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Instant>) {
        match HANDLERS_SLEEP {
            true => raw_lock::sleep_unwatched(cell, expected, deadline),
            false => Self::yield_now(),
        }
    }

    fn wake(address: usize) {
        if HANDLERS_SLEEP {
            Native::wake(address);
        }
    }
}
