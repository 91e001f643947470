//! The two ways to run a program. [`timed`] runs threads in the order of simulated time, through caches.
//! [`searched`] runs one at a time, in an order that it chooses.

pub(super) mod searched;
mod thread;
pub(super) mod timed;

use std::cell::RefCell;
use std::ptr;
use std::sync::atomic::Ordering::{self, Relaxed};

use raw_lock::{Hardware, Word};

use super::events::{Access, Atomic};
use super::installed::INSTALLED;
use super::process::Thread;
use super::state::Context;
use crate::Point;
use crate::host::x86;
use searched::SearchedThread;
use thread::{ACTIVE_DRIVER, ACTIVE_POINTER};
pub(super) use thread::{Block, ThreadDriver, natively};
use timed::TimedThread;

/// The driver of the thread that runs. Its tag comes first, where a hook reads it at once.
#[repr(u8)]
#[expect(
    clippy::large_enum_variant,
    reason = "a box would cost every hook a load"
)]
pub(super) enum Current {
    Timed(TimedThread),
    Searched(SearchedThread),
}

/// Lends out the calling thread's driver. Code that is not simulated has none: that before `main`,
/// a real thread of some C library's, and a signal handler that interrupts the runtime.
#[inline(always)]
pub(super) fn with_current<T>(action: impl FnOnce(&mut Current) -> T) -> Option<T> {
    if x86::thread_pointer() != ACTIVE_POINTER.load(Relaxed) {
        return None;
    }
    // SAFETY: only the real main thread runs under the active pointer, and `run` has set the driver.
    let current: &RefCell<Current> = unsafe { &*ACTIVE_DRIVER.load(Relaxed).cast() };
    Some(action(&mut *current.try_borrow_mut().ok()?))
}

/// The same, for a function of the C library that may concern other threads. If Rust code has
/// called it, the thread first takes the step up to that call.
#[inline]
pub(super) fn in_library<T>(action: impl FnOnce(&mut Current) -> T) -> Option<T> {
    with_current(|current| {
        // Relaxed, as the shim has just written it. If a real thread has since, only this step's time is wrong.
        let caller: usize = INSTALLED.wait().shim.caller.swap(0, Relaxed);
        if current.thread().process.is_instrumented(caller) {
            current.advance(caller);
        }
        action(current)
    })
}

/// The same, for one that is a call of the kernel's. Other threads may run meanwhile.
pub(super) fn in_kernel<T>(action: impl FnOnce(&Context) -> T) -> Option<T> {
    in_library(|current| current.call(action))
}

/// Runs code of the runtime's that does not suspend, if the caller is a simulated thread.
pub(super) fn in_runtime<T>(action: impl FnOnce(&Context) -> T) -> Option<T> {
    with_current(|current| current.thread().in_runtime(|| action(current.context())))
}

/// From here on the caller's code runs natively, and no other fiber runs.
pub(super) fn stop_simulating() {
    ACTIVE_POINTER.store(0, Relaxed);
}

impl Current {
    #[inline(always)]
    pub(super) fn thread(&self) -> &Thread {
        &self.context().thread
    }

    /// Runs the program's code as its thread, on the current fiber.
    pub(super) fn run<T>(self, code: impl FnOnce() -> T) -> T {
        let pointer: usize = self.thread().pointer;
        let current: Box<RefCell<Self>> = Box::new(self.into());
        ACTIVE_DRIVER.store(ptr::from_ref(&*current).cast_mut().cast(), Relaxed);
        ACTIVE_POINTER.store(pointer, Relaxed);
        // SAFETY: the pointer's host thread is blocked, or is this real one. A C function does not unwind.
        let result: T = unsafe { x86::under(pointer, code) };
        stop_simulating();
        current.borrow_mut().finish();
        result
    }
}

macro_rules! forward {
    ($(fn $name:ident $(<$type:ident $(: $bound:path)?>)? ($($argument:ident: $kind:ty),*) $(-> $result:ty)?;)*) => {
        $(#[inline(always)]
        fn $name $(<$type $(: $bound)?>)? (&mut self, $($argument: $kind),*) $(-> $result)? {
            match self {
                Self::Timed(driver) => driver.$name($($argument),*),
                Self::Searched(driver) => driver.$name($($argument),*),
            }
        })*
    };
}

impl ThreadDriver for Current {
    #[inline(always)]
    fn context(&self) -> &Context {
        match self {
            Self::Timed(driver) => driver.context(),
            Self::Searched(driver) => driver.context(),
        }
    }

    #[inline(always)]
    unsafe fn free(&mut self, block: Block) {
        // SAFETY: the caller's promise.
        unsafe {
            match self {
                Self::Timed(driver) => driver.free(block),
                Self::Searched(driver) => driver.free(block),
            }
        }
    }

    forward! {
        fn pass(place: usize);
        fn advance(place: usize);
        fn access(access: Access, place: usize);
        fn wide_access(access: Access, place: usize);
        fn bulk_access(accesses: &[Access], place: usize);
        fn allocator_access(access: Access);
        fn allocate(block: Block);
        fn keeps_freed_blocks() -> bool;
        fn atomic<T: Word>(cell: &Hardware<T>, atomic: Atomic, place: usize) -> T;
        fn fence(ordering: Ordering, place: usize);
        fn begin_unseen_atomic(address: usize);
        fn end_unseen_atomic(atomic: Atomic, old: u64);
        fn prefetch(address: usize) -> bool;
        fn preemption_point(point: Point);
        fn call<T>(action: impl FnOnce(&Context) -> T) -> T;
        fn finish();
    }
}
