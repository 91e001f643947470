//! Runs the destructors of thread-locals when a simulated thread ends, and not when its host thread does.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use libc::pthread_key_t;

use crate::host::runtime::drivers::{in_runtime, with_current};
use crate::host::runtime::process::Destructor;

/// Each key's destructor, even of one made before `main`. Relaxed, as whatever passes a key on orders them.
static KEYS: [AtomicPtr<()>; 1024] = [const { AtomicPtr::new(null_mut()) }; _];

/// `__cxa_thread_atexit_impl`.
pub(super) unsafe extern "C" fn at_exit(
    destructor: Destructor,
    value: *mut c_void,
    library: *mut c_void,
) -> c_int {
    // SAFETY: this is glibc's signature.
    unsafe extern "C" {
        fn __cxa_thread_atexit_impl(
            destructor: Destructor,
            value: *mut c_void,
            library: *mut c_void,
        ) -> c_int;
    }
    match in_runtime(|context| {
        context
            .thread
            .pthread
            .destructors
            .borrow_mut()
            .push((destructor, value))
    }) {
        Some(()) => 0,
        // SAFETY: the program's own call.
        None => unsafe { __cxa_thread_atexit_impl(destructor, value, library) },
    }
}

pub(super) unsafe extern "C" fn create_key(
    key: *mut pthread_key_t,
    destructor: Option<Destructor>,
) -> c_int {
    // SAFETY: the program's own call, which writes the key if it succeeds.
    unsafe {
        let error: c_int = libc::pthread_key_create(key, destructor);
        if error == 0 {
            let destructor: *mut () = destructor.map_or(null_mut(), |it| it as *mut ());
            KEYS.get(*key as usize)
                .inspect(|entry| entry.store(destructor, Relaxed));
        }
        error
    }
}

pub(super) unsafe extern "C" fn delete_key(key: pthread_key_t) -> c_int {
    KEYS.get(key as usize)
        .inspect(|entry| entry.store(null_mut(), Relaxed));
    // SAFETY: the program's own call.
    unsafe { libc::pthread_key_delete(key) }
}

pub(crate) fn run_destructors() {
    while let Some((destructor, value)) =
        with_current(|current| current.thread().pthread.destructors.borrow_mut().pop()).flatten()
    {
        // SAFETY: the program registered the pair for its thread's end.
        unsafe { destructor(value) };
    }
}

/// Leaves every value null, so that the host thread has none to destroy.
pub(crate) fn run_key_destructors() {
    const ROUNDS: usize = 4;
    for round in 0..=ROUNDS {
        for (key, entry) in (0..).zip(&KEYS) {
            // SAFETY: an entry is null or a destructor.
            let destructor: Option<Destructor> =
                unsafe { std::mem::transmute::<*mut (), Option<Destructor>>(entry.load(Relaxed)) };
            let Some(destructor) = destructor else {
                continue;
            };
            // SAFETY: the key is live, and the program registered the destructor for its values.
            unsafe {
                let value: *mut c_void = libc::pthread_getspecific(key);
                libc::pthread_setspecific(key, null_mut());
                if !value.is_null() && round < ROUNDS {
                    destructor(value);
                }
            }
        }
    }
}
