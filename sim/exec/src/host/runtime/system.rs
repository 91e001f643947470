//! The system calls that the simulated machine answers, however the program makes them.

use std::ffi::{c_int, c_long};
use std::ptr::{with_exposed_provenance as at, with_exposed_provenance_mut as at_mut};

use libc::timespec;
use raw_lock::Hardware;
use sim_model::engine::operations::{self, Awakening, with};
use sim_model::time::Time;

use super::clocks::{deadline_after, deadline_at, timespec_of, timeval_of};
use super::core::Core;
use super::kernel::{Answer, Arguments, error, really};
use super::outside::{self, Pace};
use super::state::{Here, ON_A_FUTEX};
use super::steps::in_library;
use super::stuck::POLLS_PER_SLEEP;
use super::transfers::buffers;
use crate::profile::State;
use crate::{Ending, Point};

/// The kernel answers with this less the nice value, so that no answer looks like an error.
pub(super) const PRIORITY_OF_NICE_0: c_int = 20;

/// # Safety
///
/// The program is making this call.
pub(super) unsafe fn answer(number: c_long, mut arguments: Arguments) -> Answer {
    // The C library's own functions add the size of a set of signals.
    if number == libc::SYS_rt_sigtimedwait {
        arguments[3] = size_of::<u64>();
    }
    // SAFETY: the caller's promise.
    unsafe {
        in_library(|core| core.system_call(number, arguments))
            .unwrap_or_else(|| answer_natively(number, arguments))
    }
}

/// # Safety
///
/// A signal handler or a real thread is making this call.
unsafe fn answer_natively(number: c_long, arguments: Arguments) -> Answer {
    use libc::{
        FUTEX_WAIT, FUTEX_WAIT_BITSET, SYS_futex, SYS_sendmsg, SYS_sendto, SYS_write, SYS_writev,
    };
    let operation: c_int = arguments[1] as c_int & libc::FUTEX_CMD_MASK;
    let sleeps: bool = number == SYS_futex && [FUTEX_WAIT, FUTEX_WAIT_BITSET].contains(&operation);
    if sleeps {
        outside::note_sleep();
    }
    // SAFETY: the caller's promise.
    let answer: Answer = unsafe { really(number, arguments) };
    if !sleeps && [SYS_futex, SYS_write, SYS_writev, SYS_sendto, SYS_sendmsg].contains(&number) {
        outside::note_wake();
    }
    answer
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
        self.point(Point::BeforeCall, 0);
        // SAFETY: the caller's promise.
        let answer: Answer = self.call(|here| unsafe { here.system_call(number, arguments) });
        if [SYS_nanosleep, SYS_clock_nanosleep].contains(&number)
            || answer == error(libc::ETIMEDOUT)
        {
            self.runtime.watches_time.set(true);
        }
        self.point(Point::AfterCall, 0);
        answer
    }
}

impl Here<'_> {
    /// # Safety
    ///
    /// The program is making this call, so its pointers are valid for it.
    unsafe fn system_call(&self, number: c_long, arguments: Arguments) -> Answer {
        let [a, b, c, ..]: Arguments = arguments;
        self.catch_up_with_c();
        // SAFETY: the caller's promise.
        unsafe {
            match number {
                libc::SYS_futex => return self.futex(arguments),
                libc::SYS_sched_yield => {
                    self.thread.errand.set(Some(State::Spinning));
                    operations::yield_now()
                }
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
                libc::SYS_nanosleep => self.sleep_until(deadline_after(&*at(a))),
                libc::SYS_clock_nanosleep if b as c_int & libc::TIMER_ABSTIME != 0 => {
                    self.sleep_until(deadline_at(a as c_int, &*at(c)))
                }
                libc::SYS_clock_nanosleep => self.sleep_until(deadline_after(&*at(c))),
                libc::SYS_pause => self.sleep_until(None),
                libc::SYS_getrandom => {
                    (self.runtime.random.borrow_mut()).fill(&buffers(number, [0, a, b, 0, 0, 0]));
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
                    self.conclude(self.runtime.exit.get());
                    return really(number, arguments);
                }
                libc::SYS_gettid => return self.thread.id() as Answer,
                libc::SYS_getpriority | libc::SYS_setpriority
                    if a as u32 == libc::PRIO_PROCESS
                        && let Some((_, thread)) = self.thread_of(b as u32 as usize) =>
                {
                    if number == libc::SYS_getpriority {
                        return (PRIORITY_OF_NICE_0 - thread.nice.get()) as Answer;
                    }
                    thread.nice.set((c as c_int).clamp(-20, 19));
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
                libc::SYS_utimensat => return self.set_file_times(arguments),
                _ => return self.input_output(number, arguments),
            }
        }
        0
    }

    unsafe fn futex(&self, arguments: Arguments) -> Answer {
        let [address, operation, value, timeout, ..]: Arguments = arguments;
        let wake = |most: usize| {
            // SAFETY: the program's own call.
            let real: Option<Answer> =
                outside::may_sleep().then(|| unsafe { really(libc::SYS_futex, arguments) });
            self.note_waking(address);
            operations::wake(address, most) as Answer + real.unwrap_or(0).max(0)
        };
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
            libc::FUTEX_WAKE => return wake((value as c_int).max(1) as usize),
            libc::FUTEX_WAKE_BITSET => return wake(usize::MAX),
            other => self.runtime.give_up(
                Ending::Unsupported,
                &format!("futex operation {other} is not simulated"),
            ),
        };
        // SAFETY: the word is valid for a wait.
        let word: &Hardware<u32> = unsafe { &*at(address) };
        let pace: Option<Pace> = deadline.map(|_| Pace::start());
        match self.block(ON_A_FUTEX, address, || {
            operations::sleep(word, value as u32, deadline, self.origin())
        }) {
            Awakening::Changed => error(libc::EAGAIN),
            Awakening::TimedOut => {
                pace.inspect(|pace| self.runtime.follow_timeout(pace));
                error(libc::ETIMEDOUT)
            }
            Awakening::Woken => 0,
        }
    }

    unsafe fn await_signal(&self, mut arguments: Arguments) -> Answer {
        // SAFETY: the timeout is null or valid.
        let deadline: Option<Time> =
            unsafe { at::<timespec>(arguments[2]).as_ref() }.and_then(deadline_after);
        let no_time: timespec = timespec_of(0);
        arguments[2] = (&raw const no_time).expose_provenance();
        // SAFETY: it is the program's call, with no wait.
        self.retry(libc::EAGAIN, deadline, || unsafe {
            really(libc::SYS_rt_sigtimedwait, arguments)
        })
    }

    unsafe fn affinity(&self, number: c_long, id: usize, set: *mut u8, bytes: usize) -> Answer {
        let Some((core, _)) = self.thread_of(id) else {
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
        MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED => operations::spend(|prices| prices.quick_call),
        _ => return error(libc::EINVAL),
    }
    0
}
