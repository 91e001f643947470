//! The C library's functions that come down to a system call, or that ask about the machine.

use std::ffi::{CStr, CString, c_char, c_int, c_long, c_uint, c_void};
use std::ptr;

use libc::{clockid_t, pthread_t, timespec};
use sim_model::engine::operations::with;

use super::system_calls::{answer, with_errno};
use super::threads::id_of;
use crate::host::runtime::drivers::{in_runtime, with_current};
use crate::host::runtime::kernel::{PRIORITY_OF_NICE_0, cpu_clock_of, error, timespec_of};
use crate::host::x86::{Answer, Arguments};

/// A C function that is the system call `NUMBER`, and has its first `COUNT` arguments.
pub(super) unsafe extern "C" fn call<const NUMBER: c_long, const COUNT: usize>(
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> Answer {
    let mut arguments: Arguments = [a, b, c, d, e, f];
    arguments[COUNT..].fill(0);
    // SAFETY: the program's own call.
    with_errno(unsafe { answer(NUMBER, arguments) })
}

pub(super) unsafe extern "C" fn syscall(
    number: c_long,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> Answer {
    // SAFETY: the program's own call.
    with_errno(unsafe { answer(number, [a, b, c, d, e, f]) })
}

pub(super) unsafe extern "C" fn clock_nanosleep(
    clock: usize,
    flags: usize,
    time: usize,
    left: usize,
) -> c_int {
    // SAFETY: the program's own call.
    -unsafe { answer(libc::SYS_clock_nanosleep, [clock, flags, time, left]) } as c_int
}

pub(super) unsafe extern "C" fn sched_getaffinity(
    thread: usize,
    bytes: usize,
    set: *mut u8,
) -> Answer {
    // SAFETY: the program's own call, with room for so many bytes.
    unsafe {
        set.write_bytes(0, bytes);
        let set: usize = set.expose_provenance();
        with_errno(answer(libc::SYS_sched_getaffinity, [thread, bytes, set])).min(0)
    }
}

/// `pthread_getaffinity_np` or `pthread_setaffinity_np`.
pub(super) unsafe extern "C" fn pthread_affinity<const NUMBER: c_long>(
    thread: pthread_t,
    bytes: usize,
    set: usize,
) -> c_int {
    let id: usize = id_of(thread).unwrap_or(0);
    // SAFETY: the program's own call.
    -unsafe { answer(NUMBER, [id, bytes, set]) }.min(0) as c_int
}

pub(super) extern "C" fn sched_getcpu() -> c_int {
    // SAFETY: the call takes nothing.
    in_runtime(|_| with(|engine| engine.cpu()) as c_int)
        .unwrap_or_else(|| unsafe { libc::sched_getcpu() })
}

pub(super) extern "C" fn sysconf(name: c_int) -> c_long {
    let counts_cpus: bool = matches!(
        name,
        libc::_SC_NPROCESSORS_ONLN | libc::_SC_NPROCESSORS_CONF
    );
    let cpus: Option<c_long> =
        with_current(|current| current.thread().process.settings.cpus as c_long)
            .filter(|_| counts_cpus);
    // SAFETY: the call takes no pointers.
    cpus.unwrap_or_else(|| unsafe { libc::sysconf(name) })
}

pub(super) extern "C" fn get_nprocs() -> c_int {
    sysconf(libc::_SC_NPROCESSORS_ONLN) as c_int
}

pub(super) unsafe extern "C" fn getentropy(buffer: usize, bytes: usize) -> Answer {
    const MOST_BYTES: usize = 256;
    with_errno(match bytes {
        // SAFETY: the program's own call.
        ..=MOST_BYTES => unsafe { answer(libc::SYS_getrandom, [buffer, bytes]) }.min(0),
        _ => error(libc::EIO),
    })
}

pub(super) unsafe extern "C" fn eventfd_read(descriptor: usize, value: usize) -> Answer {
    // SAFETY: the program's own call.
    with_errno(unsafe { answer(libc::SYS_read, [descriptor, value, size_of::<u64>()]) }).min(0)
}

pub(super) extern "C" fn eventfd_write(descriptor: usize, value: u64) -> Answer {
    let value: usize = ptr::from_ref(&value).expose_provenance();
    // SAFETY: the value is valid for the call.
    with_errno(unsafe { answer(libc::SYS_write, [descriptor, value, size_of::<u64>()]) }).min(0)
}

fn sleep_for(ns: u128) -> Answer {
    let time: timespec = timespec_of(ns);
    let time: usize = ptr::from_ref(&time).expose_provenance();
    // SAFETY: the record is valid for the call.
    with_errno(unsafe { answer(libc::SYS_nanosleep, [time]) })
}

pub(super) extern "C" fn usleep(micros: c_uint) -> Answer {
    sleep_for(u128::from(micros) * 1000)
}

/// Returns the seconds that are left, which is all of them if a real thread is interrupted.
pub(super) extern "C" fn sleep(seconds: c_uint) -> c_uint {
    match sleep_for(u128::from(seconds) * 1_000_000_000) {
        0 => 0,
        _ => seconds,
    }
}

/// The process's CPU time in microseconds.
pub(super) extern "C" fn clock() -> c_long {
    let mut time: timespec = timespec_of(0);
    let clock: usize = libc::CLOCK_PROCESS_CPUTIME_ID as usize;
    let address: usize = ptr::from_mut(&mut time).expose_provenance();
    // SAFETY: the record is valid for the call.
    unsafe { answer(libc::SYS_clock_gettime, [clock, address]) };
    time.tv_sec * 1_000_000 + time.tv_nsec / 1000
}

pub(super) unsafe extern "C" fn pthread_getcpuclockid(
    thread: pthread_t,
    clock: *mut clockid_t,
) -> c_int {
    // SAFETY: the arguments are those of the program's own call.
    unsafe {
        let Some(id) = id_of(thread) else {
            return libc::pthread_getcpuclockid(thread, clock);
        };
        clock.write(cpu_clock_of(id));
    }
    0
}

pub(super) extern "C" fn getpriority(kind: usize, id: usize) -> c_int {
    // SAFETY: the call takes no pointers.
    match with_errno(unsafe { answer(libc::SYS_getpriority, [kind, id]) }) {
        -1 => -1,
        priority => PRIORITY_OF_NICE_0 - priority as c_int,
    }
}

pub(super) unsafe extern "C" fn futimens(descriptor: usize, times: usize) -> Answer {
    // SAFETY: the program's own call.
    with_errno(unsafe { answer(libc::SYS_utimensat, [descriptor, 0, times]) })
}

/// Has `open` take the path, or the one in its place.
///
/// # Safety
///
/// The path is a string.
unsafe fn with_path<T>(path: *const c_char, open: impl FnOnce(*const c_char) -> T) -> T {
    // SAFETY: the caller's promise.
    let given: &CStr = unsafe { CStr::from_ptr(path) };
    let other: Option<CString> = in_runtime(|context| context.runtime.redirect(given)).flatten();
    // It is input and output, and may wait for the supervisor, so its time is not that of C code.
    with_current(|current| current.thread().stopwatch.stop());
    let result: T = open(other.as_deref().unwrap_or(given).as_ptr());
    // The program's allocator is not to get a block of the runtime's.
    other.map(|other| in_runtime(|_| drop(other)));
    result
}

pub(super) unsafe extern "C" fn opendir(path: *const c_char) -> *mut c_void {
    // SAFETY: the program's own call.
    unsafe { with_path(path, |path| libc::opendir(path).cast()) }
}

pub(super) unsafe extern "C" fn fopen(path: *const c_char, mode: *const c_char) -> *mut c_void {
    // SAFETY: the program's own call.
    unsafe { with_path(path, |path| libc::fopen(path, mode).cast()) }
}
