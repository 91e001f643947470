//! The system calls that the simulated machine answers, however the program makes them.

use std::ffi::{c_int, c_long};
use std::ptr::{with_exposed_provenance as at, with_exposed_provenance_mut as at_mut};

use libc::timespec;
use sim_model::engine::operations::{self, with};
use sim_model::time::Time;

use super::clocks::{timespec_of, timeval_of};
use super::futex::membarrier;
use super::transfers::buffers;
use crate::host::runtime::events::Event;
use crate::host::runtime::state::Context;
use crate::host::x86::{Answer, Arguments, raw_syscall};

/// The kernel answers with this less the nice value, so that no answer looks like an error.
pub(crate) const PRIORITY_OF_NICE_0: c_int = 20;

impl Context {
    /// # Safety
    ///
    /// The program is making this call, so its pointers are valid for it.
    pub(crate) unsafe fn system_call(&self, number: c_long, arguments: Arguments) -> Answer {
        let [a, b, c, ..]: Arguments = arguments;
        self.catch_up_with_c();
        self.observe(Event::SystemCall(number));
        // SAFETY: the caller's promise.
        unsafe {
            match number {
                libc::SYS_futex => return self.futex(arguments),
                libc::SYS_sched_yield => operations::yield_now(),
                libc::SYS_membarrier => return membarrier(a as c_int),
                libc::SYS_clock_gettime => {
                    at_mut::<timespec>(b).write(timespec_of(self.read_clock(a as c_int)))
                }
                libc::SYS_time => {
                    let seconds: libc::time_t =
                        timespec_of(self.read_clock(libc::CLOCK_REALTIME)).tv_sec;
                    at_mut::<libc::time_t>(a)
                        .as_mut()
                        .into_iter()
                        .for_each(|time| *time = seconds);
                    return seconds as Answer;
                }
                libc::SYS_times => {
                    const TICK_NS: u128 = 10_000_000;
                    let ticks = |clock: c_int| (self.read_clock(clock) / TICK_NS) as libc::clock_t;
                    if a != 0 {
                        at_mut::<libc::tms>(a).write(libc::tms {
                            tms_utime: ticks(libc::CLOCK_PROCESS_CPUTIME_ID),
                            ..std::mem::zeroed()
                        });
                    }
                    return ticks(libc::CLOCK_MONOTONIC) as Answer;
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
                libc::SYS_nanosleep => self.sleep_until(self.deadline_after(&*at(a))),
                libc::SYS_clock_nanosleep if b as c_int & libc::TIMER_ABSTIME != 0 => {
                    self.sleep_until(self.deadline_at(a as c_int, &*at(c)))
                }
                libc::SYS_clock_nanosleep => self.sleep_until(self.deadline_after(&*at(c))),
                libc::SYS_setitimer if a as c_int == libc::ITIMER_REAL => self.set_alarm(b, c),
                libc::SYS_getitimer if a as c_int == libc::ITIMER_REAL => self.set_alarm(0, b),
                libc::SYS_pause => return self.await_alarm(),
                libc::SYS_getrandom => {
                    (self.runtime.kernel.random.borrow_mut())
                        .fill(&buffers(number, [0, a, b, 0, 0, 0]));
                    return b as Answer;
                }
                libc::SYS_getcpu => {
                    let cpu: usize = with(|engine| engine.cpu());
                    for (address, value) in [(a, cpu), (b, self.runtime.place_of_cpu(cpu).socket)] {
                        (at_mut::<u32>(address).as_mut())
                            .into_iter()
                            .for_each(|it| *it = value as u32);
                    }
                }
                libc::SYS_rt_sigtimedwait => return self.await_signal(arguments),
                libc::SYS_exit_group => {
                    self.conclude(self.runtime.kernel.exit.get());
                    return raw_syscall(number, arguments);
                }
                libc::SYS_gettid => return self.thread.id() as Answer,
                libc::SYS_getpriority | libc::SYS_setpriority
                    if a as u32 == libc::PRIO_PROCESS
                        && let Some(thread) = self.thread_of(b as u32 as usize) =>
                {
                    if number == libc::SYS_getpriority {
                        return (PRIORITY_OF_NICE_0 - thread.pthread.nice.get()) as Answer;
                    }
                    thread.pthread.nice.set((c as c_int).clamp(-20, 19));
                }
                libc::SYS_sched_getaffinity | libc::SYS_sched_setaffinity => {
                    return self.affinity(
                        number,
                        a as c_int as usize,
                        at_mut(c),
                        b as u32 as usize,
                    );
                }
                libc::SYS_timerfd_create
                | libc::SYS_timerfd_settime
                | libc::SYS_timerfd_gettime => {
                    return self.timer_call(number, arguments);
                }
                libc::SYS_mmap
                | libc::SYS_mremap
                | libc::SYS_munmap
                | libc::SYS_mprotect
                | libc::SYS_madvise => return self.map(number, arguments),
                libc::SYS_utimensat => return self.set_file_times(arguments),
                _ => return self.input_output(number, arguments),
            }
        }
        0
    }

    unsafe fn await_signal(&self, mut arguments: Arguments) -> Answer {
        // SAFETY: the timeout is null or valid.
        let timeout: Option<&timespec> = unsafe { at::<timespec>(arguments[2]).as_ref() };
        let deadline: Option<Time> = timeout.and_then(|time| self.deadline_after(time));
        let no_time: timespec = timespec_of(0);
        arguments[2] = (&raw const no_time).expose_provenance();
        // SAFETY: it is the program's call, with no wait.
        self.retry(libc::EAGAIN, deadline, || unsafe {
            raw_syscall(libc::SYS_rt_sigtimedwait, arguments)
        })
    }
}
