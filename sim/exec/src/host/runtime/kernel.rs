//! System calls as the real kernel takes them.

use std::ffi::{c_int, c_long};

pub(super) type Arguments = [usize; 6];

/// A result, or a negated error number.
pub(super) type Answer = isize;

pub(super) const fn error(number: c_int) -> Answer {
    -(number as Answer)
}

/// # Safety
///
/// The arguments suit the call.
pub(super) unsafe fn really(number: c_long, [a, b, c, d, e, f]: Arguments) -> Answer {
    let answer: Answer;
    // SAFETY: the caller's promise.
    unsafe {
        std::arch::asm!(
            "syscall", inlateout("rax") number as Answer => answer,
            in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d, in("r8") e, in("r9") f,
            lateout("rcx") _, lateout("r11") _, options(nostack),
        );
    }
    answer
}
