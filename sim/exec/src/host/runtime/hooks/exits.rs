//! The ways in which a program ends itself.

use std::ffi::c_int;

use super::thread_locals::run_destructors;
use crate::Ending;
use crate::host::runtime::drivers::{ThreadDriver, stop_simulating, with_current};
use crate::host::runtime::process::Thread;

pub(crate) unsafe extern "C" fn exit(code: c_int) -> ! {
    run_destructors();
    // SAFETY: the program's own call.
    unsafe { libc::exit(code) }
}

/// std's `main` returns this after a panic.
pub(crate) fn note_panic(code: c_int) -> c_int {
    if code == 101 {
        with_current(|current| current.context().runtime.kernel.exit.set(Ending::Panic));
    }
    code
}

pub(crate) extern "C" fn at_exit() {
    with_current(|current| {
        current.call(|context| context.conclude(context.runtime.kernel.exit.get()))
    });
}

fn is_panicking(thread: &Thread) -> bool {
    let name = |place: u32| Some(thread.process.image.function_at(place.into())?.name());
    let calls = thread.calls.borrow();
    let mut names = calls.iter().filter_map(|call| name(call.callee));
    names.any(|name| name.starts_with("core::panicking::") || name.starts_with("std::panicking::"))
}

pub(super) extern "C" fn abort() -> ! {
    let ending = |thread: &Thread| {
        if is_panicking(thread) {
            Ending::Panic
        } else {
            Ending::Abort
        }
    };
    with_current(|current| current.call(|context| context.conclude(ending(&context.thread))));
    stop_simulating();
    // SAFETY: the program's own call.
    unsafe { libc::abort() }
}
