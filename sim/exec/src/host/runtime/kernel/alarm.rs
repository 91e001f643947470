//! The timer of `alarm` and `setitimer`, which sends SIGALRM.

use std::ptr::{with_exposed_provenance as at, with_exposed_provenance_mut as at_mut};

use libc::{itimerval, timespec, timeval};
use sim_model::engine::operations::with;
use sim_model::time::Time;

use super::clocks::{clock_ns, deadline_after, nanoseconds, simulated, timeval_of};
use super::state::Timer;
use crate::host::runtime::state::Runtime;

fn timespec_from(time: timeval) -> timespec {
    timespec {
        tv_sec: time.tv_sec,
        tv_nsec: time.tv_usec.saturating_mul(1000),
    }
}

impl Runtime {
    /// # Safety
    ///
    /// Each address is null, or that of an `itimerval`.
    pub(super) unsafe fn set_alarm(&self, new: usize, old: usize) {
        let (before, now): (Timer, Time) = (self.kernel.alarm.get(), with(|engine| engine.time()));
        // SAFETY: the caller's promise.
        if let Some(&new) = unsafe { at::<itimerval>(new).as_ref() } {
            let first: timespec = timespec_from(new.it_value);
            self.schedule_alarm(Timer {
                deadline: deadline_after(&first).filter(|_| nanoseconds(&first) != 0),
                period: simulated(nanoseconds(&timespec_from(new.it_interval))).unwrap_or(0),
                ..before
            });
        }
        // SAFETY: the caller's promise.
        if let Some(old) = unsafe { at_mut::<itimerval>(old).as_mut() } {
            old.it_value = timeval_of(clock_ns(
                before.deadline.map_or(0, |it| it.saturating_sub(now)),
            ));
            old.it_interval = timeval_of(clock_ns(before.period));
        }
    }

    fn schedule_alarm(&self, timer: Timer) {
        self.kernel.alarm.set(timer);
        timer
            .deadline
            .inspect(|&time| with(|engine| engine.interrupt_at(time)));
    }

    /// Every thread stands still.
    pub(crate) fn ring_alarm_if_due(&self, now: Time) {
        let timer: Timer = self.kernel.alarm.get();
        let Some(deadline) = timer.deadline.filter(|&it| it <= now) else {
            return;
        };
        // One that repeats would hide a deadlock.
        let threads = self.process.live_threads();
        let is_of_use: bool = threads
            .iter()
            .any(|it| !with(|engine| engine.sleeps_for_good(it.number.get())))
            || self.can_be_helped(false);
        self.schedule_alarm(Timer {
            deadline: (timer.period != 0 && is_of_use).then_some(deadline + timer.period),
            ..timer
        });
        // SAFETY: the call takes no pointers.
        unsafe { libc::kill(libc::getpid(), libc::SIGALRM) };
        // The handler has run unseen, and may have set a flag that a thread polls.
        with(|engine| engine.alert_all_watchers());
        self.observers.sync.polls.note_change();
        self.heed_outside();
    }
}
