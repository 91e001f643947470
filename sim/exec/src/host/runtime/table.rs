//! Every function that the shim defines in a program, and the hook that it leads to.

use std::cell::RefCell;

use raw_lock::Word;

use super::atomics::{self, ADD, AND, NAND, OR, SUBTRACT, SWAP, XOR};
use super::process::{INSTALLED, Installed};
use super::{accesses, ending, heap, process, threads, wrappers};
use crate::Reporter;
use crate::host::layout::Hooks;

pub(crate) struct Hook {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    function: *const (),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A function of the C library.
    Library,
    /// One that is told from where it is called.
    Allocator,
    /// The passes call it. It is told from where too.
    Instrument,
}

/// Where a program enters its copy of this executable. It fills the shim's table.
pub(crate) extern "C" fn install<R: Reporter>(shim: &Hooks) {
    let hooks: Vec<Hook> = hooks();
    for (index, hook) in hooks.iter().enumerate() {
        // SAFETY: only the shim makes a `Hooks`, and it was written from this list.
        unsafe { shim.table.add(index).write(hook.function) };
    }
    _ = INSTALLED.set(Installed {
        stubs: shim.stubs,
        spare: shim.spare,
        instruments: hooks.partition_point(|hook| hook.kind != Kind::Instrument)..hooks.len(),
        reporter: |lookup| Box::leak(Box::new(RefCell::new(R::new(lookup)))),
    });
}

macro_rules! list {
    ($($name:expr => $function:expr),* $(,)?) => {
        [$((String::from($name), $function as *const ())),*]
    };
}

pub(crate) fn hooks() -> Vec<Hook> {
    use libc::*;
    use wrappers::call;
    let library = list! {
        // The shim takes the first for the start.
        "sim_cache_start" => process::start,
        "exit" => process::exit,
        "abort" => ending::abort,
        "dlsym" => process::look_up,
        "pthread_create" => threads::create,
        "pthread_join" => threads::join,
        "pthread_detach" => threads::detach,
        "pthread_key_create" => threads::create_key,
        "pthread_key_delete" => threads::delete_key,
        "__cxa_thread_atexit_impl" => threads::at_exit,
        "free" => heap::free,
        "syscall" => wrappers::syscall,
        "clock_nanosleep" => wrappers::clock_nanosleep,
        "sched_getaffinity" => wrappers::sched_getaffinity,
        "pthread_getaffinity_np" => wrappers::pthread_affinity::<SYS_sched_getaffinity>,
        "pthread_setaffinity_np" => wrappers::pthread_affinity::<SYS_sched_setaffinity>,
        "sched_getcpu" => wrappers::sched_getcpu,
        "sysconf" => wrappers::sysconf,
        "open64" => wrappers::open64,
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
        "nanosleep" => call::<SYS_nanosleep, 2>,
        "pause" => call::<SYS_pause, 0>,
        "getrandom" => call::<SYS_getrandom, 3>,
        "gettid" => call::<SYS_gettid, 0>,
        "read" => call::<SYS_read, 3>,
        "readv" => call::<SYS_readv, 3>,
        "recv" => call::<SYS_recvfrom, 4>,
        "recvfrom" => call::<SYS_recvfrom, 6>,
        "recvmsg" => call::<SYS_recvmsg, 3>,
        "write" => call::<SYS_write, 3>,
        "writev" => call::<SYS_writev, 3>,
        "send" => call::<SYS_sendto, 4>,
        "sendto" => call::<SYS_sendto, 6>,
        "sendmsg" => call::<SYS_sendmsg, 3>,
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
        "waitpid" => call::<SYS_wait4, 3>,
        "waitid" => call::<SYS_waitid, 4>,
    };
    let allocators = list! {
        "malloc" => heap::malloc,
        "calloc" => heap::calloc,
        "realloc" => heap::realloc,
        "posix_memalign" => heap::posix_memalign,
    };
    let mut instruments: Vec<(String, *const ())> = Vec::from(list! {
        "__sanitizer_cov_trace_pc" => accesses::block,
        "__tsan_func_entry" => accesses::enter,
        "__tsan_func_exit" => accesses::leave,
        "__tsan_memcpy" => accesses::copy,
        "__tsan_memmove" => accesses::copy,
        "__tsan_memset" => accesses::fill,
        "__tsan_atomic_thread_fence" => atomics::fence,
        "__tsan_atomic_signal_fence" => accesses::block,
    });
    for (alignment, bytes) in ["", "unaligned_"]
        .into_iter()
        .flat_map(|it| [1, 2, 4, 8, 16].map(|bytes| (it, bytes)))
    {
        instruments.extend(list! {
            format!("__tsan_{alignment}read{bytes}") => accesses::access::<false>,
            format!("__tsan_{alignment}write{bytes}") => accesses::access::<true>,
        });
    }
    instruments.extend(
        [
            atomics_of::<u8>(),
            atomics_of::<u16>(),
            atomics_of::<u32>(),
            atomics_of::<usize>(),
        ]
        .concat(),
    );
    let hook = |kind: Kind| {
        move |(name, function): (String, *const ())| Hook {
            name,
            kind,
            function,
        }
    };
    library
        .map(hook(Kind::Library))
        .into_iter()
        .chain(allocators.map(hook(Kind::Allocator)))
        .chain(instruments.into_iter().map(hook(Kind::Instrument)))
        .collect()
}

fn atomics_of<T: Word>() -> [(String, *const ()); 10] {
    let name = |operation: &str| format!("__tsan_atomic{}_{operation}", 8 * size_of::<T>());
    list! {
        name("load") => atomics::load::<T>,
        name("store") => atomics::store::<T>,
        name("exchange") => atomics::modify::<T, SWAP>,
        name("fetch_add") => atomics::modify::<T, ADD>,
        name("fetch_sub") => atomics::modify::<T, SUBTRACT>,
        name("fetch_and") => atomics::modify::<T, AND>,
        name("fetch_or") => atomics::modify::<T, OR>,
        name("fetch_xor") => atomics::modify::<T, XOR>,
        name("fetch_nand") => atomics::modify::<T, NAND>,
        name("compare_exchange_val") => atomics::compare_exchange::<T>,
    }
}
