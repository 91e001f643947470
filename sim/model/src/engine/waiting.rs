//! Cores that poll or sleep. Neither costs the host any time until something changes.

use std::ptr::NonNull;

use raw_lock::{Limit, Pace};

use super::observer::Happening;
use super::state::{Engine, Poll, Probe, Status, Thread};
use crate::time::{END_OF_TIME, Time};

impl Engine<'_> {
    /// Follows the first read of a poll, which failed. Returns `false` if the poll gives up.
    ///
    /// # Safety
    ///
    /// If it returns `true`, `probe` lives until the thread is the current one again.
    pub(super) unsafe fn begin_poll(&mut self, probe: &Probe<'_>, pace: Pace) -> bool {
        self.threads[self.current].poll = Poll::new(pace, self.now);
        let waits: bool = self.watch(probe.access.line);
        if waits {
            self.threads[self.current].probe = Some(NonNull::from(probe).cast());
        }
        waits
    }

    /// Has the thread wait for the next read of `line` that can differ, unless its poll gives up.
    #[inline]
    fn watch(&mut self, line: usize) -> bool {
        let thread: usize = self.current;
        let state: &mut Thread = &mut self.threads[thread];
        state.predictor.pause();
        state.poll.time = self.now;
        let poll: Poll = state.poll;
        if poll.is_spent() {
            return false;
        }
        state.status = Status::Polling(line);
        self.lines[line].watchers.push(thread);
        // The other threads of its CPU must ask for the line too.
        self.revoke_shortcut(self.cpu(), line);
        let is_limited: bool = poll.pace.limit() != Limit::Never;
        let end: Option<Time> = is_limited.then(|| poll.advanced_to(Time::MAX, &self.prices).time);
        self.set_alarm(thread, end.filter(|&end| end < END_OF_TIME));
        true
    }

    /// Has the line's pollers read it again, each when its pause ends.
    #[inline(always)]
    pub(super) fn alert_watchers(&mut self, line: usize) {
        if !self.lines[line].watchers.is_empty() {
            self.alert_each(line);
        }
    }

    fn alert_each(&mut self, line: usize) {
        let mut watchers: Vec<usize> = std::mem::take(&mut self.lines[line].watchers);
        for thread in watchers.drain(..) {
            let poll: &mut Poll = &mut self.threads[thread].poll;
            *poll = poll.advanced_to(self.now, &self.prices);
            let time: Time = poll.time;
            self.resume_at(thread, time);
        }
        self.lines[line].watchers = watchers;
    }

    /// Makes the next read of the current thread's poll, which saves a switch to its fiber.
    /// Returns whether the poll is over, or there is none.
    #[inline]
    pub(super) fn reread(&mut self) -> bool {
        let thread: usize = self.current;
        // SAFETY: it is on the thread's stack, in a call that returns only once this is `None` again.
        let probe: Option<&Probe<'_>> = unsafe {
            self.threads[thread]
                .probe
                .map(|probe| probe.cast().as_ref())
        };
        let Some(probe) = probe else { return true };
        let Some(value) = self.try_load(probe.access, (probe.latest)()) else {
            return false;
        };
        self.accesses += 1;
        probe.value.set(value);
        if (probe.done)(value) {
            self.spend(self.prices.spin_exit);
        } else if self.watch(probe.access.line) {
            return false;
        }
        self.threads[thread].probe = None;
        true
    }

    /// Makes `thread` ready. If it was polling or asleep, its time ran out. Returns `false` if it
    /// first has to get a CPU.
    #[inline]
    pub(super) fn stop_waiting(&mut self, thread: usize) -> bool {
        let state: &mut Thread = &mut self.threads[thread];
        match std::mem::replace(&mut state.status, Status::Ready) {
            Status::Polling(line) => {
                state.poll = state.poll.advanced_to(self.now, &self.prices);
                self.lines[line]
                    .watchers
                    .retain(|&watcher| watcher != thread);
            }
            Status::Asleep(address) => {
                state.timed_out = true;
                self.end_sleep(thread, address);
                return false;
            }
            _ => {}
        }
        true
    }

    /// For a sleep that no thread ends.
    pub(super) fn end_sleep(&mut self, thread: usize, address: usize) {
        (self.sleepers.entry(address).or_default()).retain(|&sleeper| sleeper != thread);
        self.rouse(thread, self.now + self.prices.sleep);
    }

    pub(super) fn fall_asleep(&mut self, address: usize, deadline: Option<Time>) {
        let thread: usize = self.current;
        self.report(Happening::FellAsleep);
        self.counts.sleeps += 1;
        let timer: Option<Time> =
            deadline.map(|deadline| (deadline + self.prices.timer_slack).max(self.time()));
        let state: &mut Thread = &mut self.threads[thread];
        (state.status, state.timed_out, state.timer) = (Status::Asleep(address), false, timer);
        self.sleepers.entry(address).or_default().push(thread);
        self.set_alarm(thread, timer);
        self.leave_cpu(thread);
    }

    /// Wakes up to `most` sleepers, the oldest first. The waker pays for each in turn.
    pub(super) fn wake(&mut self, address: usize, most: usize) -> usize {
        let mut sleepers: Vec<usize> = self.sleepers.remove(&address).unwrap_or_default();
        if sleepers.len() > most {
            self.sleepers.insert(address, sleepers.split_off(most));
        }
        let mut time: Time = self.time();
        let (wake, sleep): (Time, Time) = match self.threads[self.current].has_free_wakes {
            true => (0, 0),
            false => (self.vary(self.prices.wake), self.vary(self.prices.sleep)),
        };
        self.spend(wake * sleepers.len() as Time);
        for &sleeper in &sleepers {
            self.report_for(self.current, time, Happening::Woke { sleeper });
            self.rouse(sleeper, time + sleep);
            time += wake;
        }
        sleepers.len()
    }

    /// Nine real wake-ups in ten take within about a quarter of their median. If all took the same time,
    /// threads could fall into step with them and stay so, as no real ones do.
    fn vary(&mut self, time: Time) -> Time {
        time - time / 4 + self.random.u64(0..=time / 2)
    }

    /// Wakes every sleeper whose address `is_meant`, as a signal would: no thread pays for it.
    pub fn wake_from_outside(&mut self, is_meant: impl Fn(usize) -> bool) {
        for thread in 0..self.threads.len() {
            if let Status::Asleep(address) = self.threads[thread].status
                && is_meant(address)
            {
                self.end_sleep(thread, address);
            }
        }
    }

    /// Has every poller read again, since memory may have changed unseen.
    pub fn alert_all_watchers(&mut self) {
        for thread in 0..self.threads.len() {
            if let Status::Polling(line) = self.threads[thread].status {
                self.alert_watchers(line);
            }
        }
    }

    pub(super) fn handshake(&mut self) {
        self.report(Happening::Handshake);
        let price: Time = match self.interrupt_others().is_empty() {
            true => self.prices.system_call,
            false => self.prices.handshake,
        };
        self.spend(price);
    }

    /// Interrupts every other thread that has a CPU, and returns those. All others' stores become visible.
    pub(super) fn interrupt_others(&mut self) -> Vec<usize> {
        let (caller, interrupt): (usize, Time) = (self.current, self.prices.interrupt);
        let mut interrupted: Vec<usize> = Vec::new();
        for thread in (0..self.threads.len()).filter(|&thread| thread != caller) {
            self.reveal(thread, usize::MAX);
            let state: &mut Thread = &mut self.threads[thread];
            match state.status {
                _ if !state.has_cpu => continue,
                Status::Ready => {
                    let time: Time = state.time + interrupt;
                    self.resume_at(thread, time);
                }
                _ => state.interrupted_until = state.interrupted_until.max(self.now) + interrupt,
            }
            interrupted.push(thread);
        }
        interrupted
    }
}
