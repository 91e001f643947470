//! Timer descriptors. Each is really an event descriptor, which reads the same, and is written to
//! when its simulated time has come.

use std::cell::Cell;
use std::ffi::{c_int, c_long};
use std::ptr::{with_exposed_provenance as at, with_exposed_provenance_mut as at_mut};
use std::rc::Rc;

use libc::{itimerspec, timespec};
use sim_model::engine::operations::{self, with};
use sim_model::time::{NANOSECOND, Time};

use super::clocks::{nanoseconds, timespec_of};
use super::host::{error, is_readable};
use super::state::{Kernel, Timer};
use crate::host::runtime::state::Context;
use crate::host::x86::{Answer, Arguments, raw_syscall};

impl Context {
    /// A first time of zero stops it.
    pub(super) fn set_timer(
        &self,
        timer: Timer,
        [first, period]: [timespec; 2],
        is_absolute: bool,
    ) -> Timer {
        let deadline: Option<Time> = match is_absolute {
            true => self.deadline_at(timer.clock, &first),
            false => self.deadline_after(&first),
        };
        Timer {
            deadline: deadline.filter(|_| nanoseconds(&first) != 0),
            period: self.simulated(nanoseconds(&period)).unwrap_or(0),
            ..timer
        }
    }

    /// The time that is left and the period, in nanoseconds of the program's clocks.
    pub(super) fn setting_of(&self, timer: Timer) -> [u128; 2] {
        let now: Time = with(|engine| engine.time());
        let left: Time = timer.deadline.map_or(0, |it| it.saturating_sub(now));
        [left.next_multiple_of(NANOSECOND), timer.period].map(|it| self.clock_ns(it))
    }

    /// # Safety
    ///
    /// The program is making this call.
    pub(super) unsafe fn timer_call(&self, number: c_long, [a, b, c, d, ..]: Arguments) -> Answer {
        operations::spend(|prices| prices.quick_call);
        if number == libc::SYS_timerfd_create {
            // SAFETY: the call takes no pointers, and the two calls' flags are the same.
            let answer: Answer = unsafe { raw_syscall(libc::SYS_eventfd2, [0, b]) };
            let timer: Timer = Timer {
                clock: a as c_int,
                ..Timer::default()
            };
            (self.runtime.kernel.timers.borrow_mut())
                .extend((answer >= 0).then_some((answer as c_int, Rc::new(timer.into()))));
            return answer;
        }
        self.fire_timers();
        let (descriptor, kernel): (c_int, &Kernel) = (a as c_int, &self.runtime.kernel);
        let Some(shared) = kernel.timers.borrow().get(&descriptor).cloned() else {
            return error(libc::EINVAL);
        };
        let old: Timer = shared.get();
        let sets: bool = number == libc::SYS_timerfd_settime;
        // SAFETY: the caller's promise, so each record is null or valid.
        unsafe {
            if let Some(new) = at::<itimerspec>(c).as_ref().filter(|_| sets) {
                let is_absolute: bool = b as c_int & libc::TFD_TIMER_ABSTIME != 0;
                shared.set(self.set_timer(old, [new.it_value, new.it_interval], is_absolute));
                if is_readable(descriptor) {
                    libc::eventfd_read(descriptor, &mut 0);
                }
                self.have_waiters_look_again();
            }
            if let Some(record) = at_mut::<itimerspec>(if sets { d } else { b }).as_mut() {
                [record.it_value, record.it_interval] = self.setting_of(old).map(timespec_of);
            }
        }
        0
    }

    /// Follows the duplication of a descriptor, which may be a timer's.
    pub(super) fn note_copy(&self, old: c_int, new: c_int) {
        let mut timers = self.runtime.kernel.timers.borrow_mut();
        let timer: Option<Rc<Cell<Timer>>> = timers.get(&old).cloned();
        timers.remove(&new);
        timers.extend(timer.map(|timer| (new, timer)));
    }

    /// Makes the timers that are due ready. Returns when the next one is, or the alarm.
    pub(super) fn fire_timers(&self) -> Option<Time> {
        let now: Time = with(|engine| engine.time());
        let timers = self.runtime.kernel.timers.borrow();
        for (&descriptor, shared) in timers.iter() {
            let mut timer: Timer = shared.get();
            if let Some(deadline) = timer.deadline.take_if(|deadline| *deadline <= now) {
                let times: u64 = 1 + (now - deadline).checked_div(timer.period).unwrap_or(0);
                timer.deadline = (timer.period != 0).then_some(deadline + times * timer.period);
                shared.set(timer);
                // SAFETY: the call takes no pointers.
                unsafe { libc::eventfd_write(descriptor, times) };
            }
        }
        timers
            .values()
            .filter_map(|timer| timer.get().deadline)
            .chain(self.runtime.kernel.alarm.get().deadline)
            .min()
    }
}
