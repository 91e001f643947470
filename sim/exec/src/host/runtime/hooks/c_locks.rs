//! The C library's own functions for each kind of lock.

use std::ffi::{c_int, c_void};

use libc::{EBUSY, clockid_t, timespec};

use crate::host::runtime::kernel::Deadline;
use crate::host::runtime::process::Reason;

pub(super) type Object = *mut c_void;

// SAFETY: these are glibc's signatures.
unsafe extern "C" {
    fn pthread_mutex_clocklock(lock: Object, clock: clockid_t, time: *const timespec) -> c_int;
    fn pthread_rwlock_clockrdlock(lock: Object, clock: clockid_t, time: *const timespec) -> c_int;
    fn pthread_rwlock_clockwrlock(lock: Object, clock: clockid_t, time: *const timespec) -> c_int;
    fn sem_clockwait(semaphore: Object, clock: clockid_t, time: *const timespec) -> c_int;
    pub(super) fn pthread_cond_clockwait(
        condition: Object,
        mutex: Object,
        clock: clockid_t,
        time: *const timespec,
    ) -> c_int;
}

/// One kind of object's own functions. Each returns 0 or an error's number.
///
/// Their callers promise that the object is of that kind, and that a deadline's time is null or valid.
pub(super) trait Lock {
    const REASON: Reason;
    /// How many waiters a release can let in.
    const ADMITS: usize = 1;
    const IS_TAKEN: c_int = EBUSY;

    unsafe fn lock(object: Object, deadline: Deadline) -> c_int;

    unsafe fn unlock(object: Object) -> c_int;

    /// An error's number as the caller expects it.
    fn report(error: c_int) -> c_int {
        error
    }
}

pub(super) enum Mutex {}
pub(super) enum Reader {}
pub(super) enum Writer {}
pub(super) enum Semaphore {}

impl Lock for Mutex {
    const REASON: Reason = Reason::Mutex;

    unsafe fn lock(object: Object, Deadline { clock, time }: Deadline) -> c_int {
        // SAFETY: the caller's promise.
        unsafe {
            match time.is_null() {
                true => libc::pthread_mutex_lock(object.cast()),
                false => pthread_mutex_clocklock(object, clock, time),
            }
        }
    }

    unsafe fn unlock(object: Object) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { libc::pthread_mutex_unlock(object.cast()) }
    }
}

impl Lock for Writer {
    const REASON: Reason = Reason::RwLock;
    const ADMITS: usize = usize::MAX;

    unsafe fn lock(object: Object, Deadline { clock, time }: Deadline) -> c_int {
        // SAFETY: the caller's promise.
        unsafe {
            match time.is_null() {
                true => libc::pthread_rwlock_wrlock(object.cast()),
                false => pthread_rwlock_clockwrlock(object, clock, time),
            }
        }
    }

    unsafe fn unlock(object: Object) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { libc::pthread_rwlock_unlock(object.cast()) }
    }
}

impl Lock for Reader {
    const REASON: Reason = Reason::RwLock;

    unsafe fn lock(object: Object, Deadline { clock, time }: Deadline) -> c_int {
        // SAFETY: the caller's promise.
        unsafe {
            match time.is_null() {
                true => libc::pthread_rwlock_rdlock(object.cast()),
                false => pthread_rwlock_clockrdlock(object, clock, time),
            }
        }
    }

    unsafe fn unlock(object: Object) -> c_int {
        // SAFETY: the caller's promise.
        unsafe { Writer::unlock(object) }
    }
}

fn error_of(result: c_int) -> c_int {
    // SAFETY: the calling thread's own `errno`.
    -result * unsafe { *libc::__errno_location() }
}

impl Lock for Semaphore {
    const REASON: Reason = Reason::Semaphore;
    const IS_TAKEN: c_int = libc::EAGAIN;

    unsafe fn lock(object: Object, Deadline { clock, time }: Deadline) -> c_int {
        // SAFETY: the caller's promise.
        error_of(unsafe {
            match time.is_null() {
                true => libc::sem_wait(object.cast()),
                false => sem_clockwait(object, clock, time),
            }
        })
    }

    unsafe fn unlock(object: Object) -> c_int {
        // SAFETY: the caller's promise.
        error_of(unsafe { libc::sem_post(object.cast()) })
    }

    fn report(error: c_int) -> c_int {
        if error != 0 {
            // SAFETY: the calling thread's own `errno`.
            unsafe { *libc::__errno_location() = error };
        }
        -error.signum()
    }
}
