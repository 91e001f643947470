//! Where every system call comes in, however the program makes it.

use std::ffi::{c_int, c_long};

use crate::Point;
use crate::host::runtime::drivers::{ThreadDriver, in_library};
use crate::host::runtime::events::Event;
use crate::host::runtime::kernel::outside;
use crate::host::x86::{Answer, Arguments, padded, raw_syscall};

/// # Safety
///
/// The program is making this call.
pub(super) unsafe fn answer<const COUNT: usize>(
    number: c_long,
    arguments: [usize; COUNT],
) -> Answer {
    let mut arguments: Arguments = padded(arguments);
    // The C library's own functions add the size of a set of signals.
    if number == libc::SYS_rt_sigtimedwait {
        arguments[3] = size_of::<u64>();
    }
    let simulated: Option<Answer> = in_library(|current| {
        current.preemption_point(Point::BeforeCall);
        // SAFETY: the caller's promise.
        let answer: Answer =
            current.call(|context| unsafe { context.system_call(number, arguments) });
        current.context().observe(Event::SystemCallEnded(number));
        current.preemption_point(Point::AfterCall);
        answer
    });
    // SAFETY: the caller's promise.
    simulated.unwrap_or_else(|| unsafe { answer_natively(number, arguments) })
}

/// # Safety
///
/// A signal handler or a real thread is making this call.
unsafe fn answer_natively(number: c_long, arguments: Arguments) -> Answer {
    use libc::{
        FUTEX_WAIT, FUTEX_WAIT_BITSET, SYS_futex, SYS_sendmsg, SYS_sendto, SYS_write, SYS_writev,
    };
    let operation: c_int = arguments[1] as c_int & libc::FUTEX_CMD_MASK;
    let sleeps: bool = number == SYS_futex && [FUTEX_WAIT, FUTEX_WAIT_BITSET].contains(&operation);
    if sleeps {
        outside::note_sleep();
    }
    // SAFETY: the caller's promise.
    let answer: Answer = unsafe { raw_syscall(number, arguments) };
    if !sleeps && [SYS_futex, SYS_write, SYS_writev, SYS_sendto, SYS_sendmsg].contains(&number) {
        outside::note_wake();
    }
    answer
}

pub(super) fn with_errno(answer: Answer) -> Answer {
    if !(-4095..0).contains(&answer) {
        return answer;
    }
    // SAFETY: the calling thread's own `errno`.
    unsafe { *libc::__errno_location() = -answer as c_int };
    -1
}
