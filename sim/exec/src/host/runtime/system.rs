//! The system calls that the simulated machine answers, however the program makes them.

use std::ffi::{CStr, c_char, c_int, c_long};
use std::ptr::{with_exposed_provenance as at, with_exposed_provenance_mut as at_mut};
use std::slice;

use libc::{pthread_t, timespec};
use raw_lock::Hardware;
use sim_model::engine::operations::{self, Awakening, with};
use sim_model::time::Time;

use super::clocks::{deadline_after, deadline_at, timespec_of, timeval_of};
use super::kernel::{Answer, Arguments, error, really};
use super::state::{Core, Here, with_core};
use super::stuck::POLLS_PER_SLEEP;
use crate::Ending;

/// Simulated threads have ids that no real one can.
const FIRST_THREAD_ID: usize = 1 << 23;

/// # Safety
///
/// The program is making this call.
pub(super) unsafe fn answer(number: c_long, arguments: Arguments) -> Answer {
    // SAFETY: the caller's promise.
    unsafe {
        with_core(|core| core.system_call(number, arguments))
            .unwrap_or_else(|| really(number, arguments))
    }
}

fn with_errno(answer: Answer) -> Answer {
    if !(-4095..0).contains(&answer) {
        return answer;
    }
    // SAFETY: the calling thread's own `errno`.
    unsafe { *libc::__errno_location() = -answer as c_int };
    -1
}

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
    -unsafe { answer(libc::SYS_clock_nanosleep, [clock, flags, time, left, 0, 0]) } as c_int
}

pub(super) unsafe extern "C" fn sched_getaffinity(
    thread: usize,
    bytes: usize,
    set: *mut u8,
) -> Answer {
    // SAFETY: the program's own call, with room for so many bytes.
    unsafe {
        set.write_bytes(0, bytes);
        with_errno(answer(
            libc::SYS_sched_getaffinity,
            [thread, bytes, set.expose_provenance(), 0, 0, 0],
        ))
        .min(0)
    }
}

/// `pthread_getaffinity_np` or `pthread_setaffinity_np`.
pub(super) unsafe extern "C" fn pthread_affinity<const NUMBER: c_long>(
    thread: pthread_t,
    bytes: usize,
    set: usize,
) -> c_int {
    let id_of = |here: &Here<'_>| {
        let threads = here.runtime.live_threads();
        threads
            .iter()
            .find(|it| it.1.pointer == thread as usize)
            .map(|it| FIRST_THREAD_ID + it.1.serial)
    };
    let id: usize = with_core(|core| core.call(id_of)).flatten().unwrap_or(0);
    // SAFETY: the program's own call.
    -unsafe { answer(NUMBER, [id, bytes, set, 0, 0, 0]) }.min(0) as c_int
}

pub(super) extern "C" fn sched_getcpu() -> c_int {
    // SAFETY: the call takes nothing.
    with_core(|core| core.aside(|| with(|engine| engine.cpu()) as c_int))
        .unwrap_or_else(|| unsafe { libc::sched_getcpu() })
}

pub(super) extern "C" fn sysconf(name: c_int) -> c_long {
    let counts_cpus: bool = matches!(
        name,
        libc::_SC_NPROCESSORS_ONLN | libc::_SC_NPROCESSORS_CONF
    );
    let cpus: Option<c_long> =
        with_core(|core| core.runtime.settings.cpus as c_long).filter(|_| counts_cpus);
    // SAFETY: the call takes no pointers.
    cpus.unwrap_or_else(|| unsafe { libc::sysconf(name) })
}

/// Hides the host's control group, whose quota would cap `available_parallelism`.
pub(super) unsafe extern "C" fn open64(
    path: *const c_char,
    flags: c_int,
    mode: libc::mode_t,
) -> c_int {
    // SAFETY: the arguments are those of the program's own call.
    unsafe {
        match with_core(|_| CStr::from_ptr(path) == c"/proc/self/cgroup") {
            Some(true) => with_errno(error(libc::ENOENT)) as c_int,
            _ => libc::open64(path, flags, mode),
        }
    }
}

impl Core {
    unsafe fn system_call(&mut self, number: c_long, arguments: Arguments) -> Answer {
        use libc::{SYS_clock_nanosleep, SYS_futex, SYS_nanosleep, SYS_sched_yield};
        if [
            SYS_sched_yield,
            SYS_nanosleep,
            SYS_clock_nanosleep,
            SYS_futex,
        ]
        .contains(&number)
        {
            self.has_rested = true;
            self.runtime
                .idle_polls
                .update(|polls| polls + u64::from(number != SYS_sched_yield) * POLLS_PER_SLEEP);
        }
        // SAFETY: the caller's promise.
        let answer: Answer = self.call(|here| unsafe { here.system_call(number, arguments) });
        if [SYS_nanosleep, SYS_clock_nanosleep].contains(&number)
            || answer == error(libc::ETIMEDOUT)
        {
            self.runtime.watches_time.set(true);
        }
        answer
    }
}

impl Here<'_> {
    /// # Safety
    ///
    /// The program is making this call, so its pointers are valid for it.
    unsafe fn system_call(&self, number: c_long, arguments: Arguments) -> Answer {
        let [a, b, c, ..]: Arguments = arguments;
        // SAFETY: the caller's promise.
        unsafe {
            match number {
                libc::SYS_futex => return self.futex(arguments),
                libc::SYS_sched_yield => operations::yield_now(),
                libc::SYS_membarrier => return membarrier(a as c_int),
                libc::SYS_clock_gettime => {
                    at_mut::<timespec>(b).write(timespec_of(self.read_clock(a as c_int)))
                }
                libc::SYS_gettimeofday if a != 0 => at_mut::<libc::timeval>(a)
                    .write(timeval_of(self.read_clock(libc::CLOCK_REALTIME))),
                libc::SYS_getrusage if a as c_int != libc::RUSAGE_CHILDREN => {
                    let is_thread: bool = a as c_int == libc::RUSAGE_THREAD;
                    let clock: c_int = if is_thread {
                        libc::CLOCK_THREAD_CPUTIME_ID
                    } else {
                        libc::CLOCK_PROCESS_CPUTIME_ID
                    };
                    at_mut::<libc::rusage>(b).write(libc::rusage {
                        ru_utime: timeval_of(self.read_clock(clock)),
                        ..std::mem::zeroed()
                    });
                }
                libc::SYS_nanosleep => self.sleep_until(deadline_after(&*at(a))),
                libc::SYS_clock_nanosleep if b as c_int & libc::TIMER_ABSTIME != 0 => {
                    self.sleep_until(deadline_at(a as c_int, &*at(c)))
                }
                libc::SYS_clock_nanosleep => self.sleep_until(deadline_after(&*at(c))),
                libc::SYS_pause => self.sleep_until(None),
                libc::SYS_getrandom => {
                    if b != 0 {
                        at_mut::<u8>(a).write_bytes(0, b);
                        self.runtime
                            .random
                            .borrow_mut()
                            .fill(slice::from_raw_parts_mut(at_mut(a), b));
                    }
                    return b as Answer;
                }
                libc::SYS_gettid => return (FIRST_THREAD_ID + self.thread.serial) as Answer,
                libc::SYS_sched_getaffinity | libc::SYS_sched_setaffinity => {
                    return self.affinity(
                        number,
                        a as c_int as usize,
                        at_mut(c),
                        b as u32 as usize,
                    );
                }
                _ => return self.input_output(number, arguments),
            }
        }
        0
    }

    unsafe fn futex(&self, [address, operation, value, timeout, ..]: Arguments) -> Answer {
        let clock: c_int = match operation as c_int & libc::FUTEX_CLOCK_REALTIME {
            0 => libc::CLOCK_MONOTONIC,
            _ => libc::CLOCK_REALTIME,
        };
        // SAFETY: a wait's timeout is null or valid.
        let timeout = || unsafe { at::<timespec>(timeout).as_ref() };
        // A bit set only spares some wake-ups, and a futex may wake for no reason.
        let deadline: Option<Time> = match operation as c_int & libc::FUTEX_CMD_MASK {
            libc::FUTEX_WAIT => timeout().and_then(deadline_after),
            libc::FUTEX_WAIT_BITSET => timeout().and_then(|time| deadline_at(clock, time)),
            libc::FUTEX_WAKE => {
                return operations::wake(address, (value as c_int).max(1) as usize) as Answer;
            }
            libc::FUTEX_WAKE_BITSET => return operations::wake(address, usize::MAX) as Answer,
            other => self.runtime.give_up(
                Ending::Unsupported,
                &format!("futex operation {other} is not simulated"),
            ),
        };
        // SAFETY: the word is valid for a wait.
        let word: &Hardware<u32> = unsafe { &*at(address) };
        match self.block("waiting on a futex", || {
            operations::sleep(word, value as u32, deadline, self.origin())
        }) {
            Awakening::Changed => error(libc::EAGAIN),
            Awakening::TimedOut => error(libc::ETIMEDOUT),
            Awakening::Woken => 0,
        }
    }

    unsafe fn affinity(&self, number: c_long, id: usize, set: *mut u8, bytes: usize) -> Answer {
        let serial: usize = match id {
            0 => self.thread.serial,
            _ if id == std::process::id() as usize => 0,
            _ => id.wrapping_sub(FIRST_THREAD_ID),
        };
        let Some((core, _)) = self
            .runtime
            .live_threads()
            .into_iter()
            .find(|it| it.1.serial == serial)
        else {
            return error(libc::ESRCH);
        };
        let cpus: usize = self.runtime.settings.cpus;
        if number == libc::SYS_sched_setaffinity {
            // SAFETY: the set has so many bytes.
            let has = |cpu: &usize| unsafe { set.add(cpu / 8).read() } >> (cpu % 8) & 1 == 1;
            let allowed: Vec<usize> = (0..cpus.min(8 * bytes)).filter(has).collect();
            if allowed.is_empty() {
                return error(libc::EINVAL);
            }
            operations::confine(core, allowed);
            return 0;
        } else if 8 * bytes < cpus {
            return error(libc::EINVAL);
        }
        // SAFETY: the set has so many bytes, which is a bit for every CPU.
        unsafe {
            set.write_bytes(0, bytes);
            with(|engine| engine.allowed_cpus(core))
                .iter()
                .for_each(|cpu| *set.add(cpu / 8) |= 1 << (cpu % 8));
        }
        bytes as Answer
    }
}

fn membarrier(command: c_int) -> Answer {
    use libc::{
        MEMBARRIER_CMD_GLOBAL, MEMBARRIER_CMD_PRIVATE_EXPEDITED, MEMBARRIER_CMD_QUERY,
        MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED,
    };
    match command {
        MEMBARRIER_CMD_QUERY => {
            return (MEMBARRIER_CMD_GLOBAL
                | MEMBARRIER_CMD_PRIVATE_EXPEDITED
                | MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) as Answer;
        }
        MEMBARRIER_CMD_GLOBAL | MEMBARRIER_CMD_PRIVATE_EXPEDITED => operations::handshake(),
        MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED => operations::spend(|prices| prices.system_call),
        _ => return error(libc::EINVAL),
    }
    0
}
