//! The simulated machine's clocks, and sleeps by them.

use libc::{c_long, clockid_t, timespec, timeval};
use sim_model::Sources;
use sim_model::engine::operations::{self, with};
use sim_model::time::{NANOSECOND, Time, time_of};

use super::outside::WaitStart;
use super::state::NOWHERE;
use crate::host::runtime::events::Event;
use crate::host::runtime::process::Reason;
use crate::host::runtime::state::{Context, Runtime};

pub(super) const SECOND: u128 = 1_000_000_000;
/// What the monotonic clock reads at the start, in seconds.
const UPTIME: u128 = 1_000_000;
/// criterion runs each benchmark for a second or two, by a clock that goes so many times too fast.
const CRITERION_RATE: u128 = 200;

/// The number of a CPU-time clock is the complement of its owner's id, and then its kind.
const KIND_BITS: u32 = 3;
const OF_A_THREAD: clockid_t = 4;

pub(crate) fn cpu_clock_of(thread: usize) -> clockid_t {
    const PRECISE: clockid_t = 2;
    !(thread as clockid_t) << KIND_BITS | OF_A_THREAD | PRECISE
}

pub(super) fn nanoseconds(time: &timespec) -> u128 {
    time.tv_sec.max(0) as u128 * SECOND + time.tv_nsec.max(0) as u128
}

/// The clock that a deadline was read from, as the two are decades apart.
pub(crate) fn clock_of_deadline(time: &timespec) -> clockid_t {
    const DECADE: u128 = 10 * 365 * 24 * 3600;
    match nanoseconds(time) < DECADE * SECOND {
        true => libc::CLOCK_MONOTONIC,
        false => libc::CLOCK_REALTIME,
    }
}

pub(crate) fn timespec_of(ns: u128) -> timespec {
    timespec {
        tv_sec: (ns / SECOND) as c_long,
        tv_nsec: (ns % SECOND) as c_long,
    }
}

pub(super) fn timespec_from(time: timeval) -> timespec {
    timespec {
        tv_sec: time.tv_sec,
        tv_nsec: time.tv_usec.saturating_mul(1000),
    }
}

pub(super) fn timeval_of(ns: u128) -> timeval {
    timeval {
        tv_sec: (ns / SECOND) as c_long,
        tv_usec: (ns % SECOND / 1000) as c_long,
    }
}

impl Runtime {
    /// That of all threads.
    pub(crate) fn cpu_time(&self) -> Time {
        let live = self.process.live_threads().into_iter();
        let times = live.map(|it| with(|engine| engine.cpu_time(it.number.get())));
        self.kernel.spent_cpu_time.get() + times.sum::<Time>()
    }
}

impl Context {
    fn start_ns(&self, clock: clockid_t) -> u128 {
        match clock {
            libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE | libc::CLOCK_TAI => {
                self.runtime.process.settings.seed.date_ns().into()
            }
            _ => UPTIME * SECOND,
        }
    }

    /// How many times too slowly the clocks run.
    fn slowdown(&self) -> u128 {
        self.runtime.process.settings.clock_slowdown.into()
    }

    /// How long a time is by the program's clocks.
    pub(super) fn clock_ns(&self, time: Time) -> u128 {
        u128::from(time / NANOSECOND) / self.slowdown()
    }

    fn elapsed_ns(&self) -> u128 {
        self.clock_ns(with(|engine| engine.time()))
    }

    /// In nanoseconds since 1970.
    pub(super) fn date_ns(&self) -> u128 {
        self.start_ns(libc::CLOCK_REALTIME) + self.elapsed_ns()
    }

    pub(super) fn simulated(&self, ns: u128) -> Option<Time> {
        let ns: u64 = ns.checked_mul(self.slowdown())?.try_into().ok()?;
        time_of(std::time::Duration::from_nanos(ns))
    }

    /// `None` if the simulated clock never gets there.
    pub(super) fn deadline_at(&self, clock: clockid_t, time: &timespec) -> Option<Time> {
        self.simulated(nanoseconds(time).saturating_sub(self.start_ns(clock)))
    }

    pub(super) fn deadline_after(&self, time: &timespec) -> Option<Time> {
        let now: u128 = with(|engine| engine.time()).div_ceil(NANOSECOND).into();
        self.simulated(nanoseconds(time) + now.div_ceil(self.slowdown()))
    }

    /// In nanoseconds.
    pub(crate) fn read_clock(&self, clock: clockid_t) -> u128 {
        self.observe(Event::ClockRead);
        with(|engine| engine.spend(engine.prices.clock));
        let time: Time = match clock {
            libc::CLOCK_THREAD_CPUTIME_ID => with(|engine| engine.cpu_time(engine.current())),
            ..0 if clock & OF_A_THREAD != 0 => {
                operations::take_turn();
                let thread = self.thread_of(!(clock >> KIND_BITS) as usize);
                thread.map_or(0, |it| with(|engine| engine.cpu_time(it.number.get())))
            }
            ..0 | libc::CLOCK_PROCESS_CPUTIME_ID => {
                operations::take_turn();
                self.runtime.cpu_time()
            }
            _ if self.is_in_criterion() => {
                self.runtime.kernel.has_criterion_run.set(Some(true));
                return self.start_ns(clock) + CRITERION_RATE * self.elapsed_ns();
            }
            _ => return self.start_ns(clock) + self.elapsed_ns(),
        };
        (time / NANOSECOND).into()
    }

    fn is_in_criterion(&self) -> bool {
        let caller = || {
            let (own, library): Sources = self.runtime.process.sources_of(self.thread.call_stack());
            library.or(own)
        };
        self.runtime.kernel.has_criterion_run.get().is_some()
            && caller().is_some_and(|it| it.short_file().starts_with("criterion"))
    }

    pub(super) fn sleep_until(&self, deadline: Option<Time>) {
        // Within a removed lock, the others must not see it taken meanwhile.
        if let Some(deadline) = deadline.filter(|_| with(|engine| engine.keeps_turn)) {
            return with(|engine| engine.sleep_in_turn(deadline));
        }
        let began: WaitStart = WaitStart::now();
        self.block(Reason::Sleep, NOWHERE, || {
            operations::sleep_unless(NOWHERE, deadline, || false)
        });
        self.follow_timeout(&began);
    }
}
