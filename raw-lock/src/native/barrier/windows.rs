//! `FlushProcessWriteBuffers`.

use core::ffi::{CStr, c_char, c_void};
use core::sync::atomic::AtomicU8;
use core::sync::atomic::Ordering::Relaxed;

use crate::native::last_error::keeping_last_error;

pub(in crate::native) const KIND: super::Handshake = super::Handshake::FlushProcessWriteBuffers;

// SAFETY: these are kernel32's signatures. The first takes nothing and cannot fail.
#[link(name = "kernel32")]
unsafe extern "system" {
    safe fn FlushProcessWriteBuffers();
    fn GetEnvironmentVariableA(name: *const c_char, value: *mut u8, size: u32) -> u32;
    fn GetModuleHandleA(name: *const c_char) -> *mut c_void;
    fn GetProcAddress(module: *mut c_void, name: *const c_char) -> *mut c_void;
}

/// Only Wine's ntdll has these. Some builds can hide the first.
const WINE_EXPORTS: [&CStr; 2] = [c"wine_get_version", c"wine_server_call"];

const UNKNOWN: u8 = 0;
const WINDOWS: u8 = 1;
const OTHER: u8 = 2;

/// Relaxed, since it guards no data.
static SYSTEM: AtomicU8 = AtomicU8::new(UNKNOWN);

/// Asks as the program is loaded, since that takes the loader's lock, and a later caller may hold a mutex.
#[used]
// SAFETY: the section holds functions for the C runtime to call, and this one takes nothing.
#[unsafe(link_section = ".CRT$XCU")]
static ON_LOAD: extern "C" fn() = identify;

extern "C" fn identify() {
    // SAFETY: the names are strings, and ntdll is never unloaded.
    let is_windows: bool = unsafe {
        let ntdll: *mut c_void = GetModuleHandleA(c"ntdll.dll".as_ptr());
        !ntdll.is_null()
            && WINE_EXPORTS
                .iter()
                .all(|name| GetProcAddress(ntdll, name.as_ptr()).is_null())
    };
    SYSTEM.store(if is_windows { WINDOWS } else { OTHER }, Relaxed);
}

/// Not through std, which allocates: the lock that asks may guard the allocator.
pub(super) fn is_set(variable: &CStr) -> bool {
    let mut value: [u8; 2] = [0; _];
    // SAFETY: the name is a string, and the size is the buffer's. A longer value gives a larger result.
    let length: u32 = keeping_last_error(|| unsafe {
        GetEnvironmentVariableA(variable.as_ptr(), value.as_mut_ptr(), 2)
    });
    length > 1 || (length == 1 && value[0] != b'0')
}

/// In Wine 8 the call does nothing, and what later builds do depends on their patches and their host.
pub(super) fn is_genuine() -> bool {
    if SYSTEM.load(Relaxed) == UNKNOWN {
        // Naming it also makes a C linker take it from a static library.
        core::hint::black_box(&ON_LOAD)();
    }
    SYSTEM.load(Relaxed) == WINDOWS
}

pub(in crate::native) fn register() -> bool {
    true
}

pub(in crate::native) fn run() -> bool {
    FlushProcessWriteBuffers();
    true
}
