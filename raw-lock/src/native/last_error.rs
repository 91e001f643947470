//! Windows' counterpart of `errno`.

// SAFETY: these are kernel32's signatures, and they use only the thread's own word.
#[link(name = "kernel32")]
unsafe extern "system" {
    safe fn GetLastError() -> u32;
    safe fn SetLastError(code: u32);
}

/// Leaves it as it was: the code around a lock may be about to read it.
pub(super) fn keeping_last_error<T>(call: impl FnOnce() -> T) -> T {
    let saved: u32 = GetLastError();
    let result: T = call();
    SetLastError(saved);
    result
}
