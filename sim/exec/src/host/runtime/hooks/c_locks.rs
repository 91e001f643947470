//! The C library's own functions for each kind of lock.

use std::ffi::{c_int, c_void};

use libc::{EBUSY, clockid_t, timespec};

use crate::host::runtime::kernel::Deadline;
use crate::host::runtime::process::Reason;

pub(super) type Object = *mut c_void;
type Plain = unsafe extern "C" fn(Object) -> c_int;
type Timed = unsafe extern "C" fn(Object, clockid_t, *const timespec) -> c_int;

// SAFETY: these are glibc's signatures.
unsafe extern "C" {
    fn pthread_mutex_lock(lock: Object) -> c_int;
    fn pthread_mutex_unlock(lock: Object) -> c_int;
    fn pthread_rwlock_rdlock(lock: Object) -> c_int;
    fn pthread_rwlock_wrlock(lock: Object) -> c_int;
    fn pthread_rwlock_unlock(lock: Object) -> c_int;
    fn sem_wait(semaphore: Object) -> c_int;
    fn sem_post(semaphore: Object) -> c_int;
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
    const LOCK: Plain;
    const LOCK_UNTIL: Timed;
    const UNLOCK: Plain;

    unsafe fn lock(object: Object, Deadline { clock, time }: Deadline) -> c_int {
        // SAFETY: the caller's promise.
        Self::error_of(unsafe {
            match time.is_null() {
                true => Self::LOCK(object),
                false => Self::LOCK_UNTIL(object, clock, time),
            }
        })
    }

    unsafe fn unlock(object: Object) -> c_int {
        // SAFETY: the caller's promise.
        Self::error_of(unsafe { Self::UNLOCK(object) })
    }

    fn error_of(result: c_int) -> c_int {
        result
    }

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
    const LOCK: Plain = pthread_mutex_lock;
    const LOCK_UNTIL: Timed = pthread_mutex_clocklock;
    const UNLOCK: Plain = pthread_mutex_unlock;
}

impl Lock for Writer {
    const REASON: Reason = Reason::RwLock;
    const ADMITS: usize = usize::MAX;
    const LOCK: Plain = pthread_rwlock_wrlock;
    const LOCK_UNTIL: Timed = pthread_rwlock_clockwrlock;
    const UNLOCK: Plain = pthread_rwlock_unlock;
}

impl Lock for Reader {
    const REASON: Reason = Reason::RwLock;
    const LOCK: Plain = pthread_rwlock_rdlock;
    const LOCK_UNTIL: Timed = pthread_rwlock_clockrdlock;
    const UNLOCK: Plain = pthread_rwlock_unlock;
}

impl Lock for Semaphore {
    const REASON: Reason = Reason::Semaphore;
    const IS_TAKEN: c_int = libc::EAGAIN;
    const LOCK: Plain = sem_wait;
    const LOCK_UNTIL: Timed = sem_clockwait;
    const UNLOCK: Plain = sem_post;

    fn error_of(result: c_int) -> c_int {
        // SAFETY: the calling thread's own `errno`.
        -result * unsafe { *libc::__errno_location() }
    }

    fn report(error: c_int) -> c_int {
        if error != 0 {
            // SAFETY: the calling thread's own `errno`.
            unsafe { *libc::__errno_location() = error };
        }
        -error.signum()
    }
}
