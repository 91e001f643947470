//! The C library's functions that return a string for the caller to free.

use std::ffi::c_char;

use crate::host::runtime::installed::INSTALLED;

/// Moves a string that the C library has allocated into the program's heap. If the program has a
/// `malloc` of its own, the shim has hidden that from the library.
///
/// # Safety
///
/// The string is null, or the caller's to free.
unsafe fn adopt(text: *mut c_char) -> *mut c_char {
    if text.is_null() {
        return text;
    }
    // SAFETY: the caller's promise. The copy has room for the string and its end.
    unsafe {
        let copy: *mut c_char = (INSTALLED.wait().shim.malloc)(libc::strlen(text) + 1).cast();
        if !copy.is_null() {
            libc::strcpy(copy, text);
        }
        libc::free(text.cast());
        copy
    }
}

pub(super) unsafe extern "C" fn realpath(path: *const c_char, room: *mut c_char) -> *mut c_char {
    // SAFETY: the program's own call, which allocates if it is given no room.
    unsafe {
        let found: *mut c_char = libc::realpath(path, room);
        if room.is_null() { adopt(found) } else { found }
    }
}

pub(super) unsafe extern "C" fn strdup(text: *const c_char) -> *mut c_char {
    // SAFETY: the program's own call.
    unsafe { adopt(libc::strdup(text)) }
}

pub(super) unsafe extern "C" fn strndup(text: *const c_char, most: usize) -> *mut c_char {
    // SAFETY: the program's own call.
    unsafe { adopt(libc::strndup(text, most)) }
}
