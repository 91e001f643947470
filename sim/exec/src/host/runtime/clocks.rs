//! The simulated machine's clocks, and sleeps by them.

use libc::{c_long, clockid_t, timespec, timeval};
use sim_model::engine::operations::{self, with};
use sim_model::time::{NANOSECOND, Time, time_of};

use super::state::Here;

const SECOND: u128 = 1_000_000_000;
/// What the clocks read at the start, in seconds. The date is 2026-01-01, so that runs repeat.
const UPTIME: u128 = 1_000_000;
const DATE: u128 = 1_767_225_600;

/// Where no one wakes a sleeper.
pub(super) const NOWHERE: usize = 1;

/// The number of a CPU-time clock is the complement of its owner's id, and then its kind.
const KIND_BITS: u32 = 3;
const OF_A_THREAD: clockid_t = 4;

pub(super) fn cpu_clock_of(thread: usize) -> clockid_t {
    const PRECISE: clockid_t = 2;
    !(thread as clockid_t) << KIND_BITS | OF_A_THREAD | PRECISE
}

fn start_ns(clock: clockid_t) -> u128 {
    match clock {
        libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE | libc::CLOCK_TAI => DATE * SECOND,
        _ => UPTIME * SECOND,
    }
}

fn nanoseconds(time: &timespec) -> u128 {
    time.tv_sec.max(0) as u128 * SECOND + time.tv_nsec.max(0) as u128
}

fn simulated(ns: u128) -> Option<Time> {
    time_of(std::time::Duration::from_nanos(ns.try_into().ok()?))
}

/// `None` if the simulated clock never gets there.
pub(super) fn deadline_at(clock: clockid_t, time: &timespec) -> Option<Time> {
    simulated(nanoseconds(time).saturating_sub(start_ns(clock)))
}

pub(super) fn deadline_after(time: &timespec) -> Option<Time> {
    simulated(nanoseconds(time) + u128::from(with(|engine| engine.time()).div_ceil(NANOSECOND)))
}

pub(super) fn timespec_of(ns: u128) -> timespec {
    timespec {
        tv_sec: (ns / SECOND) as c_long,
        tv_nsec: (ns % SECOND) as c_long,
    }
}

pub(super) fn timeval_of(ns: u128) -> timeval {
    timeval {
        tv_sec: (ns / SECOND) as c_long,
        tv_usec: (ns % SECOND / 1000) as c_long,
    }
}

impl Here<'_> {
    /// In nanoseconds.
    pub(super) fn read_clock(&self, clock: clockid_t) -> u128 {
        self.runtime.watches_time.set(true);
        with(|engine| engine.spend(engine.prices.clock));
        let time: Time = match clock {
            libc::CLOCK_THREAD_CPUTIME_ID => with(|engine| engine.cpu_time(engine.current())),
            ..0 if clock & OF_A_THREAD != 0 => {
                operations::take_turn();
                let thread = self.thread_of(!(clock >> KIND_BITS) as usize);
                thread.map_or(0, |(core, _)| with(|engine| engine.cpu_time(core)))
            }
            ..0 | libc::CLOCK_PROCESS_CPUTIME_ID => {
                operations::take_turn();
                let live = self.runtime.live_threads().into_iter();
                self.runtime.spent_cpu_time.get()
                    + live
                        .map(|(core, _)| with(|engine| engine.cpu_time(core)))
                        .sum::<Time>()
            }
            _ => return start_ns(clock) + u128::from(with(|engine| engine.time()) / NANOSECOND),
        };
        (time / NANOSECOND).into()
    }

    pub(super) fn sleep_until(&self, deadline: Option<Time>) {
        self.block("asleep", || {
            operations::sleep_unless(NOWHERE, deadline, || false)
        });
    }
}
