//! Every function that the shim defines in a program, and the hook that it leads to.

use raw_lock::Word;

use super::atomics::{self, UPDATES};
use super::c_locks::{Mutex, Reader, Semaphore, Writer};
use super::{
    accesses, barriers, c_strings, exits, heap, libraries, pthreads, signals, strings,
    thread_locals, threads, wrappers,
};
use crate::host::layout::Hooks;
use crate::host::runtime::installed::{INSTALLED, Installed};
use crate::host::runtime::start::start;

pub(crate) struct Hook {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    function: *const (),
    /// Which of its arguments is to be the return address.
    pub(crate) place: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A function of the C library. Shared libraries are led to it too.
    Library,
    /// One that only the program itself calls.
    Private,
    /// The passes call it.
    Instrument,
}

/// Where a program enters its copy of this executable. It fills the shim's table.
pub(crate) extern "C" fn install(shim: &Hooks) {
    let hooks: Vec<Hook> = hooks();
    let table: *mut *const () = std::ptr::with_exposed_provenance_mut(shim.table);
    for (index, hook) in hooks.iter().enumerate() {
        // SAFETY: only the shim makes a `Hooks`, and it was written from this list.
        unsafe { table.add(index).write(hook.function) };
    }
    _ = INSTALLED.set(Installed {
        shim: *shim,
        library: (hooks.iter().filter(|hook| hook.kind == Kind::Library))
            .map(|hook| (hook.name.clone(), hook.function.expose_provenance()))
            .collect(),
        instruments: hooks.partition_point(|hook| hook.kind != Kind::Instrument)..hooks.len(),
    });
}

/// A hook with brackets ends with the return address. They hold its other parameters, so that the cast checks the count.
macro_rules! list {
    ($kind:ident: $($name:expr => $function:path $([$($other:ty),*])?,)*) => {
        [$(Hook {
            name: String::from($name),
            kind: Kind::$kind,
            function: $function $(as unsafe extern "C" fn($($other,)* usize) -> _)? as *const (),
            place: None $(.or(Some(<[&str]>::len(&[$(stringify!($other)),*]))))?,
        }),*]
    };
}

pub(crate) fn hooks() -> Vec<Hook> {
    use libc::*;
    use wrappers::call;
    let library = list! { Library:
        // The shim takes the first for the start.
        "sim_cache_start" => start,
        "exit" => exits::exit,
        "_exit" => call::<SYS_exit_group, 1>,
        "_Exit" => call::<SYS_exit_group, 1>,
        "abort" => exits::abort,
        "sigaction" => signals::sigaction,
        "pthread_sigmask" => signals::pthread_sigmask,
        "sigprocmask" => signals::sigprocmask,
        "pthread_create" => threads::create,
        "pthread_join" => threads::join,
        "pthread_detach" => threads::detach,
        "pthread_key_create" => thread_locals::create_key,
        "pthread_key_delete" => thread_locals::delete_key,
        "__cxa_thread_atexit_impl" => thread_locals::at_exit,
        "pthread_setname_np" => threads::set_name,
        "pthread_exit" => threads::exit,
        "pthread_cancel" => threads::cancel,
        "pthread_kill" => threads::kill,
        "kill" => signals::kill,
        "pthread_getattr_np" => threads::attributes,
        "pthread_mutex_lock" => pthreads::lock::<Mutex>,
        "pthread_mutex_trylock" => pthreads::try_lock::<Mutex>,
        "pthread_mutex_timedlock" => pthreads::timed_lock::<Mutex>,
        "pthread_mutex_clocklock" => pthreads::clock_lock::<Mutex>,
        "pthread_mutex_unlock" => pthreads::unlock::<Mutex>,
        "pthread_rwlock_rdlock" => pthreads::lock::<Reader>,
        "pthread_rwlock_tryrdlock" => pthreads::try_lock::<Reader>,
        "pthread_rwlock_timedrdlock" => pthreads::timed_lock::<Reader>,
        "pthread_rwlock_clockrdlock" => pthreads::clock_lock::<Reader>,
        "pthread_rwlock_wrlock" => pthreads::lock::<Writer>,
        "pthread_rwlock_trywrlock" => pthreads::try_lock::<Writer>,
        "pthread_rwlock_timedwrlock" => pthreads::timed_lock::<Writer>,
        "pthread_rwlock_clockwrlock" => pthreads::clock_lock::<Writer>,
        "pthread_rwlock_unlock" => pthreads::unlock::<Writer>,
        "sem_wait" => pthreads::lock::<Semaphore>,
        "sem_trywait" => pthreads::try_lock::<Semaphore>,
        "sem_timedwait" => pthreads::timed_lock::<Semaphore>,
        "sem_clockwait" => pthreads::clock_lock::<Semaphore>,
        "sem_post" => pthreads::unlock::<Semaphore>,
        "pthread_spin_lock" => pthreads::spin_lock,
        "pthread_spin_trylock" => pthreads::spin_try_lock,
        "pthread_spin_unlock" => pthreads::spin_unlock,
        "pthread_cond_wait" => pthreads::wait,
        "pthread_cond_timedwait" => pthreads::timed_wait,
        "pthread_cond_clockwait" => pthreads::clock_wait,
        "pthread_cond_signal" => pthreads::notify::<1>,
        "pthread_cond_broadcast" => pthreads::notify::<{ usize::MAX }>,
        "pthread_barrier_init" => barriers::barrier_init,
        "pthread_barrier_destroy" => barriers::barrier_destroy,
        "pthread_barrier_wait" => barriers::barrier_wait,
        "pthread_once" => pthreads::once,
        "syscall" => wrappers::syscall,
        "clock_nanosleep" => wrappers::clock_nanosleep,
        "sched_getaffinity" => wrappers::sched_getaffinity,
        "pthread_getaffinity_np" => wrappers::pthread_affinity::<SYS_sched_getaffinity>,
        "pthread_setaffinity_np" => wrappers::pthread_affinity::<SYS_sched_setaffinity>,
        "sched_getcpu" => wrappers::sched_getcpu,
        "sysconf" => wrappers::sysconf,
        "getcpu" => call::<SYS_getcpu, 2>,
        "get_nprocs" => wrappers::get_nprocs,
        "get_nprocs_conf" => wrappers::get_nprocs,
        "open" => call::<SYS_open, 3>,
        "open64" => call::<SYS_open, 3>,
        "openat" => call::<SYS_openat, 4>,
        "openat64" => call::<SYS_openat, 4>,
        "access" => call::<SYS_access, 2>,
        "unlink" => call::<SYS_unlink, 1>,
        "unlinkat" => call::<SYS_unlinkat, 3>,
        "rename" => call::<SYS_rename, 2>,
        "mkdir" => call::<SYS_mkdir, 2>,
        "rmdir" => call::<SYS_rmdir, 1>,
        "symlink" => call::<SYS_symlink, 2>,
        "linkat" => call::<SYS_linkat, 5>,
        "chmod" => call::<SYS_chmod, 2>,
        "fchmod" => call::<SYS_fchmod, 2>,
        "opendir" => wrappers::opendir,
        "fopen" => wrappers::fopen,
        "fopen64" => wrappers::fopen,
        "dup" => call::<SYS_dup, 1>,
        "dup2" => call::<SYS_dup2, 2>,
        "dup3" => call::<SYS_dup3, 3>,
        "fcntl" => call::<SYS_fcntl, 3>,
        "fcntl64" => call::<SYS_fcntl, 3>,
        "eventfd_read" => wrappers::eventfd_read,
        "eventfd_write" => wrappers::eventfd_write,
        "sigwait" => signals::sigwait,
        "sigwaitinfo" => call::<SYS_rt_sigtimedwait, 2>,
        "sigtimedwait" => call::<SYS_rt_sigtimedwait, 3>,
        "getentropy" => wrappers::getentropy,
        "usleep" => wrappers::usleep,
        "sleep" => wrappers::sleep,
        "clock" => wrappers::clock,
        "pthread_getcpuclockid" => wrappers::pthread_getcpuclockid,
        "getpriority" => wrappers::getpriority,
        "setpriority" => call::<SYS_setpriority, 3>,
        "time" => call::<SYS_time, 1>,
        "times" => call::<SYS_times, 1>,
        "sched_setaffinity" => call::<SYS_sched_setaffinity, 3>,
        "sched_yield" => call::<SYS_sched_yield, 0>,
        "clock_gettime" => call::<SYS_clock_gettime, 2>,
        "gettimeofday" => call::<SYS_gettimeofday, 2>,
        "getrusage" => call::<SYS_getrusage, 2>,
        "alarm" => signals::alarm,
        "setitimer" => call::<SYS_setitimer, 3>,
        "getitimer" => call::<SYS_getitimer, 2>,
        "nanosleep" => call::<SYS_nanosleep, 2>,
        "pause" => call::<SYS_pause, 0>,
        "getrandom" => call::<SYS_getrandom, 3>,
        "gettid" => call::<SYS_gettid, 0>,
        "mmap" => call::<SYS_mmap, 6>,
        "mmap64" => call::<SYS_mmap, 6>,
        "mremap" => call::<SYS_mremap, 5>,
        "munmap" => call::<SYS_munmap, 2>,
        "mprotect" => call::<SYS_mprotect, 3>,
        "madvise" => call::<SYS_madvise, 3>,
        "read" => call::<SYS_read, 3>,
        "pread" => call::<SYS_pread64, 4>,
        "pread64" => call::<SYS_pread64, 4>,
        "readv" => call::<SYS_readv, 3>,
        "recv" => call::<SYS_recvfrom, 4>,
        "recvfrom" => call::<SYS_recvfrom, 6>,
        "recvmsg" => call::<SYS_recvmsg, 3>,
        "write" => call::<SYS_write, 3>,
        "pwrite" => call::<SYS_pwrite64, 4>,
        "pwrite64" => call::<SYS_pwrite64, 4>,
        "writev" => call::<SYS_writev, 3>,
        "send" => call::<SYS_sendto, 4>,
        "sendto" => call::<SYS_sendto, 6>,
        "sendmsg" => call::<SYS_sendmsg, 3>,
        "sendmmsg" => call::<SYS_sendmmsg, 4>,
        "recvmmsg" => call::<SYS_recvmmsg, 5>,
        "splice" => call::<SYS_splice, 6>,
        "sendfile64" => call::<SYS_sendfile, 4>,
        "flock" => call::<SYS_flock, 2>,
        "accept" => call::<SYS_accept, 3>,
        "accept4" => call::<SYS_accept4, 4>,
        "connect" => call::<SYS_connect, 3>,
        "shutdown" => call::<SYS_shutdown, 2>,
        "close" => call::<SYS_close, 1>,
        "poll" => call::<SYS_poll, 3>,
        "select" => call::<SYS_select, 5>,
        // No signal ends a simulated wait, so these leave out their masks.
        "ppoll" => call::<SYS_ppoll, 3>,
        "pselect" => call::<SYS_pselect6, 5>,
        "epoll_pwait" => call::<SYS_epoll_wait, 4>,
        "epoll_wait" => call::<SYS_epoll_wait, 4>,
        "epoll_ctl" => call::<SYS_epoll_ctl, 4>,
        "timerfd_create" => call::<SYS_timerfd_create, 2>,
        "timerfd_settime" => call::<SYS_timerfd_settime, 4>,
        "timerfd_gettime" => call::<SYS_timerfd_gettime, 2>,
        "statx" => call::<SYS_statx, 5>,
        "stat" => call::<SYS_stat, 2>,
        "stat64" => call::<SYS_stat, 2>,
        "lstat" => call::<SYS_lstat, 2>,
        "lstat64" => call::<SYS_lstat, 2>,
        "fstat" => call::<SYS_fstat, 2>,
        "fstat64" => call::<SYS_fstat, 2>,
        "fstatat" => call::<SYS_newfstatat, 4>,
        "fstatat64" => call::<SYS_newfstatat, 4>,
        "utimensat" => call::<SYS_utimensat, 4>,
        "futimens" => wrappers::futimens,
        "waitpid" => call::<SYS_wait4, 3>,
        "waitid" => call::<SYS_waitid, 4>,
    };
    let private = list! { Private:
        "dlsym" => libraries::look_up,
        "dlclose" => libraries::close,
        "memcmp" => strings::compare[_, _, _],
        "bcmp" => strings::compare[_, _, _],
        "memchr" => strings::search::<false>[_, _, _],
        "memrchr" => strings::search::<true>[_, _, _],
        "strlen" => strings::length[_],
        "realpath" => c_strings::realpath,
        "strdup" => c_strings::strdup,
        "strndup" => c_strings::strndup,
        "free" => heap::free[_],
        "malloc" => heap::malloc[_],
        "calloc" => heap::calloc[_, _],
        "realloc" => heap::realloc[_, _],
        "posix_memalign" => heap::posix_memalign[_, _, _],
    };
    let instruments = list! { Instrument:
        "__sanitizer_cov_trace_pc" => accesses::block[],
        "__tsan_func_entry" => accesses::enter[_, _],
        "__tsan_func_exit" => accesses::leave[_],
        "__tsan_memcpy" => strings::copy[_, _, _],
        "__tsan_memmove" => strings::copy[_, _, _],
        "__tsan_memset" => strings::fill[_, _, _],
        "__tsan_atomic_thread_fence" => atomics::fence[_],
        "__tsan_atomic_signal_fence" => atomics::compiler_fence[_],
        "__asan_handle_no_return" => accesses::block[],
        "__asan_loadN" => accesses::any_access::<false>[_, _],
        "__asan_storeN" => accesses::any_access::<true>[_, _],
    };
    let mut hooks: Vec<Hook> = (library.into_iter().chain(private).chain(instruments)).collect();
    hooks.extend(accesses_of::<1>());
    hooks.extend(accesses_of::<2>());
    hooks.extend(accesses_of::<4>());
    hooks.extend(accesses_of::<8>());
    hooks.extend(accesses_of::<16>());
    hooks.extend(atomics_of::<u8>());
    hooks.extend(atomics_of::<u16>());
    hooks.extend(atomics_of::<u32>());
    hooks.extend(atomics_of::<usize>());
    hooks
}

fn accesses_of<const BYTES: usize>() -> impl Iterator<Item = Hook> {
    let of_search = ["", "unaligned_"].map(|prefix| {
        list! { Instrument:
            format!("__tsan_{prefix}read{BYTES}") => accesses::access::<false, BYTES>[_],
            format!("__tsan_{prefix}write{BYTES}") => accesses::access::<true, BYTES>[_],
            format!("__tsan_{prefix}volatile_read{BYTES}") => accesses::volatile_read::<BYTES>[_],
            format!("__tsan_{prefix}volatile_write{BYTES}") => accesses::access::<true, BYTES>[_],
        }
    });
    let timed = list! { Instrument:
        format!("__asan_load{BYTES}") => accesses::access::<false, BYTES>[_],
        format!("__asan_store{BYTES}") => accesses::access::<true, BYTES>[_],
    };
    timed.into_iter().chain(of_search.into_iter().flatten())
}

fn atomics_of<T: Word>() -> [Hook; 10] {
    let name = |operation: &str| format!("__tsan_atomic{}_{operation}", 8 * size_of::<T>());
    list! { Instrument:
        name("load") => atomics::load::<T>[_, _],
        name(UPDATES[0].0) => atomics::update::<T, 0>[_, _, _],
        name(UPDATES[1].0) => atomics::update::<T, 1>[_, _, _],
        name(UPDATES[2].0) => atomics::update::<T, 2>[_, _, _],
        name(UPDATES[3].0) => atomics::update::<T, 3>[_, _, _],
        name(UPDATES[4].0) => atomics::update::<T, 4>[_, _, _],
        name(UPDATES[5].0) => atomics::update::<T, 5>[_, _, _],
        name(UPDATES[6].0) => atomics::update::<T, 6>[_, _, _],
        name(UPDATES[7].0) => atomics::update::<T, 7>[_, _, _],
        name("compare_exchange_val") => atomics::compare_exchange::<T>[_, _, _, _, _],
    }
}
