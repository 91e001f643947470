//! The C library's functions that start, end, join and name threads.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ops::Range;
use std::ptr;

use libc::{pthread_attr_t, pthread_t};

use super::signals::note_sending;
use crate::host::runtime::drivers::{ThreadDriver, in_kernel, in_runtime, with_current};
use crate::host::runtime::kernel::default_stack_bytes;
use crate::host::x86::{call_program, leave};
use crate::{Ending, Point};

type Start = extern "C" fn(*mut c_void) -> *mut c_void;

/// The id of a simulated thread, for a caller that is one too.
pub(super) fn id_of(name: pthread_t) -> Option<usize> {
    in_kernel(|context| Some(context.thread_named(name)?.id())).flatten()
}

pub(super) unsafe extern "C" fn create(
    name: *mut pthread_t,
    attributes: *const pthread_attr_t,
    start: Start,
    argument: *mut c_void,
) -> c_int {
    // SAFETY: this is glibc's signature.
    unsafe extern "C" {
        fn pthread_attr_getdetachstate(
            attributes: *const pthread_attr_t,
            state: *mut c_int,
        ) -> c_int;
    }
    let (mut stack_bytes, mut state): (usize, c_int) =
        (default_stack_bytes(), libc::PTHREAD_CREATE_JOINABLE);
    // SAFETY: the pointers are those of the program's own call.
    unsafe {
        if !attributes.is_null() {
            libc::pthread_attr_getstacksize(attributes, &mut stack_bytes);
            pthread_attr_getdetachstate(attributes, &mut state);
        }
        let run = move || {
            let point: Option<*mut usize> =
                with_current(|current| current.thread().pthread.exit_point.as_ptr());
            call_program(
                argument.expose_provenance(),
                0,
                0,
                start as *const (),
                point.unwrap_or(&mut 0),
            )
        };
        let is_detached: bool = state == libc::PTHREAD_CREATE_DETACHED;
        match in_kernel(|context| context.spawn(stack_bytes, is_detached, Box::new(run))) {
            None => libc::pthread_create(name, attributes, start, argument),
            Some(None) => libc::EAGAIN,
            Some(Some(pointer)) => {
                name.write(pointer as pthread_t);
                with_current(|current| current.preemption_point(Point::AfterCall));
                0
            }
        }
    }
}

fn refuse(function: &str) {
    let cause = || format!("{function} is not simulated");
    in_kernel(|context| context.runtime.give_up(Ending::Unsupported, &cause()));
}

/// `pthread_exit`, without its clean-up handlers.
pub(super) unsafe extern "C" fn exit(result: *mut c_void) -> ! {
    match with_current(|current| current.thread().pthread.exit_point.get()) {
        // SAFETY: the thread is in that call, and only C frames may lie between.
        Some(point @ 1..) => unsafe { leave(point, result) },
        _ => refuse("pthread_exit by the main thread"),
    }
    // SAFETY: the program's own call.
    unsafe { libc::pthread_exit(result) }
}

pub(super) unsafe extern "C" fn cancel(thread: pthread_t) -> c_int {
    if id_of(thread).is_some() {
        refuse("pthread_cancel");
    }
    // SAFETY: the program's own call.
    unsafe { libc::pthread_cancel(thread) }
}

/// `pthread_kill`. A simulated thread's host thread blocks every signal, so the real thread that runs gets it.
pub(super) unsafe extern "C" fn kill(thread: pthread_t, signal: c_int) -> c_int {
    let process: u32 = std::process::id();
    note_sending();
    // SAFETY: the program's own call.
    unsafe {
        match id_of(thread) {
            Some(_) if libc::syscall(libc::SYS_tgkill, process, process, signal) == 0 => 0,
            _ => libc::pthread_kill(thread, signal),
        }
    }
}

/// `pthread_getattr_np`, with the stack that the thread really runs on.
pub(super) unsafe extern "C" fn attributes(
    thread: pthread_t,
    attributes: *mut pthread_attr_t,
) -> c_int {
    let stack: Option<Range<usize>> =
        in_runtime(|context| Some(context.thread_named(thread)?.stack())).flatten();
    // SAFETY: the program's own call, which fills the record.
    unsafe {
        // One that has yet to run has no stack.
        let Some(stack) = stack.filter(|it| !it.is_empty()) else {
            return libc::pthread_getattr_np(thread, attributes);
        };
        libc::pthread_attr_init(attributes);
        libc::pthread_attr_setstack(
            attributes,
            ptr::with_exposed_provenance_mut(stack.start),
            stack.len(),
        )
    }
}

pub(super) unsafe extern "C" fn join(thread: pthread_t, result: *mut *mut c_void) -> c_int {
    // SAFETY: the arguments are those of the program's own call.
    unsafe {
        let Some(value) = in_kernel(|context| context.join_or_detach(thread, true)).flatten()
        else {
            return libc::pthread_join(thread, result);
        };
        with_current(|current| current.preemption_point(Point::AfterCall));
        if !result.is_null() {
            result.write(ptr::with_exposed_provenance_mut(value));
        }
    }
    0
}

pub(super) unsafe extern "C" fn detach(thread: pthread_t) -> c_int {
    match in_kernel(|context| context.join_or_detach(thread, false)).flatten() {
        Some(_) => 0,
        // SAFETY: the program's own call.
        None => unsafe { libc::pthread_detach(thread) },
    }
}

/// `pthread_setname_np`.
pub(super) unsafe extern "C" fn set_name(thread: pthread_t, name: *const c_char) -> c_int {
    // SAFETY: the arguments are those of the program's own call.
    unsafe {
        in_kernel(|context| {
            let text = CStr::from_ptr(name).to_string_lossy();
            let name: Option<String> = Some(text.replace(char::is_control, " "));
            (context.thread_named(thread))
                .inspect(|it| it.process.thread_names.borrow_mut()[it.serial] = name);
        });
        libc::pthread_setname_np(thread, name)
    }
}
