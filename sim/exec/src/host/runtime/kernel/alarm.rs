//! The timer of `alarm` and `setitimer`, which sends SIGALRM.

use std::ptr::{with_exposed_provenance as at, with_exposed_provenance_mut as at_mut};
use std::rc::Rc;

use libc::{itimerval, timespec};
use sim_model::engine::operations::{self, with};
use sim_model::time::Time;

use super::clocks::{timespec_from, timeval_of};
use super::host::error;
use super::outside::has_handler;
use super::state::Timer;
use crate::host::runtime::events::Event;
use crate::host::runtime::process::{Reason, Thread};
use crate::host::runtime::state::{Context, Runtime};
use crate::host::x86::{self, Answer};

/// What a thread in `pause` sleeps on.
const SIGNAL: usize = 2;
/// A timer that has repeated so often and woken no thread is stopped, or it would hide a deadlock.
const MOST_IDLE_ALARMS: u32 = 1 << 16;

impl Runtime {
    fn schedule_alarm(&self, timer: Timer) {
        self.kernel.alarm.set(timer);
        with(|engine| engine.interrupt_at(timer.deadline));
    }

    /// Every thread stands still.
    pub(crate) fn ring_alarm_if_due(&self, now: Time) {
        let timer: Timer = self.kernel.alarm.get();
        let Some(deadline) = timer.deadline.filter(|&it| it <= now) else {
            return;
        };
        let threads: Vec<Rc<Thread>> = self.process.live_threads();
        let is_idle: bool = threads.iter().all(|it| it.sleeps_for_good());
        if is_idle && !has_handler(libc::SIGALRM) {
            // It would only end a deadlocked program before the report.
            return self.schedule_alarm(Timer::default());
        }
        (self.kernel.idle_alarms).update(|count| u32::from(is_idle) * (count + 1));
        let repeats: bool = timer.period != 0 && self.kernel.idle_alarms.get() < MOST_IDLE_ALARMS;
        self.schedule_alarm(Timer {
            deadline: repeats.then_some(deadline + timer.period),
            ..timer
        });
        self.observers.observe(&threads[0], Event::Timeout);
        // SAFETY: the call takes no pointers. The main thread is suspended, so the handler may have its thread-locals.
        unsafe {
            x86::under(threads[0].pointer, || {
                libc::kill(libc::getpid(), libc::SIGALRM)
            })
        };
        // The handler has run unseen, and may have set a flag that a thread polls.
        self.observers.sync.polls.note_change();
        with(|engine| {
            engine.alert_all_watchers();
            engine.wake_from_outside(|address| address == SIGNAL);
        });
        self.check_outside();
    }
}

impl Context {
    /// # Safety
    ///
    /// Each address is null, or that of an `itimerval`.
    pub(super) unsafe fn set_alarm(&self, new: usize, old: usize) {
        let before: Timer = self.runtime.kernel.alarm.get();
        // SAFETY: the caller's promise.
        if let Some(&new) = unsafe { at::<itimerval>(new).as_ref() } {
            let setting: [timespec; 2] = [new.it_value, new.it_interval].map(timespec_from);
            (self.runtime).schedule_alarm(self.set_timer(before, setting, false));
        }
        // SAFETY: the caller's promise.
        if let Some(old) = unsafe { at_mut::<itimerval>(old).as_mut() } {
            [old.it_value, old.it_interval] = self.setting_of(before).map(timeval_of);
        }
    }

    /// `pause`.
    pub(super) fn await_alarm(&self) -> Answer {
        self.block(Reason::Sleep, SIGNAL, || {
            operations::sleep_unless(SIGNAL, None, || false)
        });
        error(libc::EINTR)
    }
}
