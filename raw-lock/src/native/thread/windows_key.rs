//! A Windows thread-local slot that is made at its first use, with no lock.

use core::cell::Cell;
use core::ffi::c_void;
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Acquire, Release};

/// Gets a thread's value as that thread ends.
pub(super) type Destructor = unsafe extern "C" fn(*mut c_void);

/// `TLS_OUT_OF_INDEXES`.
const UNMADE: u32 = u32::MAX;

// SAFETY: these are kernel32's signatures.
#[link(name = "kernel32")]
unsafe extern "system" {
    fn TlsAlloc() -> u32;
    fn TlsFree(slot: u32) -> i32;
    fn TlsGetValue(slot: u32) -> *mut c_void;
    fn TlsSetValue(slot: u32, value: *mut c_void) -> i32;
}

pub(super) struct Key {
    slot: AtomicU32,
    destructor: Destructor,
}

/// A slot has no destructor, so one of std's thread-locals stands in. There is only one `Key`.
struct OnExit(Cell<Option<&'static Key>>);

impl Drop for OnExit {
    fn drop(&mut self) {
        if let Some(key) = self.0.get() {
            // SAFETY: the thread is ending, and this is its value.
            unsafe { (key.destructor)(key.get()) };
        }
    }
}

std::thread_local!(static ON_EXIT: OnExit = const { OnExit(Cell::new(None)) });

impl Key {
    pub(super) const fn new(destructor: Destructor) -> Self {
        Self {
            slot: AtomicU32::new(UNMADE),
            destructor,
        }
    }

    /// This thread's value, which is null at first.
    #[inline]
    pub(super) fn get(&self) -> *mut c_void {
        // SAFETY: the slot is valid, since it is never freed.
        let value = |slot: u32| unsafe { TlsGetValue(slot) };
        self.made().map_or(core::ptr::null_mut(), value)
    }

    /// Returns `false` if the system is out of slots or memory.
    pub(super) fn set(&'static self, value: *mut c_void) -> bool {
        // This fails only within the destructor, which leaves nothing to free.
        let _ = ON_EXIT.try_with(|on_exit| on_exit.0.set(Some(self)));
        self.made()
            .or_else(|| self.make())
            // SAFETY: the slot is valid, since it is never freed.
            .is_some_and(|slot| unsafe { TlsSetValue(slot, value) } != 0)
    }

    #[inline]
    fn made(&self) -> Option<u32> {
        // Acquire pairs with the Release in `make`, which publishes the cleared slot.
        Some(self.slot.load(Acquire)).filter(|&slot| slot != UNMADE)
    }

    #[cold]
    fn make(&self) -> Option<u32> {
        // SAFETY: the call takes nothing.
        let slot: u32 = unsafe { TlsAlloc() };
        // Release pairs with the Acquire in `made`, and so does a winner's with this Acquire.
        let install = || self.slot.compare_exchange(UNMADE, slot, Release, Acquire);
        if slot != UNMADE && install().is_err() {
            // SAFETY: no other thread has seen this slot.
            unsafe { TlsFree(slot) };
        }
        self.made()
    }
}
