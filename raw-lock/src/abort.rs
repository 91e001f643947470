//! Ending the process where going on would be unsound.

/// Ends the process with a message, with or without `std`.
#[cold]
pub fn abort(message: &str) -> ! {
    // A panic cannot leave an `extern "C"` function.
    extern "C" fn panic_in_place(message: &&str) -> ! {
        panic!("{message}");
    }
    panic_in_place(&message)
}

/// Aborts if dropped, which only unwinding does.
pub struct AbortOnUnwind;

impl AbortOnUnwind {
    #[inline]
    pub fn disarm(self) {
        core::mem::forget(self);
    }
}

impl Drop for AbortOnUnwind {
    fn drop(&mut self) {
        abort("raw-lock: a lock operation panicked while its thread was queued");
    }
}
