//! Cores that poll or sleep. Neither costs the host any time until something changes.

use std::time::Duration;

use raw_lock::{Gap, Limit, Pace, Spin, Wait};

use super::observer::Happening;
use super::prices::Prices;
use super::{Core, END_OF_TIME, Engine, NANOSECOND, Status, Time};

/// `None` if the clock cannot reach it.
pub(super) fn time_of(duration: Duration) -> Option<Time> {
    let time: u128 = duration.as_nanos() * u128::from(NANOSECOND);
    (time < u128::from(END_OF_TIME)).then_some(time as Time)
}

/// When a polling core reads.
#[derive(Clone, Copy)]
pub(super) struct Rhythm {
    pace: Pace,
    /// The latest read's number, counted from 0, and its time.
    read: u32,
    time: Time,
    /// The poll gives up after the first read that reaches either.
    last_read: u32,
    deadline: Time,
}

impl Default for Rhythm {
    fn default() -> Self {
        Self::new(Spin::PACE, 0)
    }
}

impl Rhythm {
    fn new(pace: Pace, time: Time) -> Self {
        let (last_read, patience): (u32, Option<Time>) = match pace.limit() {
            Limit::Never => (u32::MAX, None),
            Limit::Reads(reads) => (reads.saturating_sub(1), None),
            Limit::Time(duration) => (u32::MAX, time_of(duration)),
        };
        let deadline: Time = patience.map_or(Time::MAX, |patience| time + patience);
        Self {
            pace,
            read: 0,
            time,
            last_read,
            deadline,
        }
    }

    fn is_spent(&self) -> bool {
        self.read >= self.last_read || self.time >= self.deadline
    }

    /// Moves on to the first later read at or after `time`, or to the last read if that is sooner.
    #[inline]
    fn advanced_to(mut self, time: Time, prices: &Prices) -> Self {
        let target: Time = time.min(self.deadline);
        let final_gap: Gap = self.pace.gap(u32::MAX);
        let counts_reads: bool = self.last_read != u32::MAX;
        loop {
            let gap: Gap = self.pace.gap(self.read);
            let period: Time = match gap {
                Gap::Pause(count) => prices.pause.saturating_mul(count.into()).min(END_OF_TIME),
                Gap::Yield => prices.system_call,
            } + prices.load;
            let mut steps: u64 = 1;
            if gap == final_gap {
                steps = target.saturating_sub(self.time).div_ceil(period).max(1);
            }
            if counts_reads {
                steps = steps.min((self.last_read - self.read).into());
            }
            self.time = self
                .time
                .saturating_add(steps.saturating_mul(period))
                .min(END_OF_TIME);
            self.read = u64::from(self.read)
                .saturating_add(steps)
                .min(u64::from(u32::MAX - 1)) as u32;
            if self.time >= target.min(END_OF_TIME) || self.is_spent() {
                return self;
            }
        }
    }
}

impl Engine<'_> {
    /// Follows a failed read of `line`, which starts a poll if `pace` is given. Returns `false` if
    /// the poll gives up, and otherwise has the core wait for the next read that can differ.
    pub(super) fn watch(&mut self, line: usize, pace: Option<Pace>) -> bool {
        let core: usize = self.current;
        let state: &mut Core = &mut self.cores[core];
        state.predictor.pause();
        if let Some(pace) = pace {
            state.rhythm = Rhythm::new(pace, self.now);
        }
        state.rhythm.time = self.now;
        let rhythm: Rhythm = state.rhythm;
        if rhythm.is_spent() {
            return false;
        }
        state.status = Status::Polling(line);
        self.lines[line].watchers.push(core);
        let is_limited: bool = rhythm.pace.limit() != Limit::Never;
        let end: Option<Time> =
            is_limited.then(|| rhythm.advanced_to(Time::MAX, &self.prices).time);
        self.set_alarm(core, end.filter(|&end| end < END_OF_TIME));
        true
    }

    /// Has the line's pollers read it again, each when its pause ends.
    #[inline]
    pub(super) fn alert_watchers(&mut self, line: usize) {
        if self.lines[line].watchers.is_empty() {
            return;
        }
        let mut watchers: Vec<usize> = std::mem::take(&mut self.lines[line].watchers);
        for core in watchers.drain(..) {
            let rhythm: Rhythm = self.cores[core].rhythm.advanced_to(self.now, &self.prices);
            self.cores[core].rhythm = rhythm;
            self.resume_at(core, rhythm.time);
            self.cores[core].status = Status::Alerted;
        }
        self.lines[line].watchers = watchers;
    }

    /// Starts an alerted core's read for it, which saves a switch to its fiber if that misses.
    #[inline]
    pub(super) fn can_reread(&mut self, core: usize) -> bool {
        let Core {
            last_access: Some(access),
            interrupted_until,
            ..
        } = self.cores[core]
        else {
            return true;
        };
        self.current = core;
        interrupted_until > self.now
            || matches!(self.hidden(access), Some((_, true)))
            || self.obtain(access)
    }

    /// Makes `core` ready. If it was polling or asleep, its time ran out.
    #[inline]
    pub(super) fn stop_waiting(&mut self, core: usize) {
        let state: &mut Core = &mut self.cores[core];
        match std::mem::replace(&mut state.status, Status::Ready) {
            Status::Polling(line) => {
                state.rhythm = state.rhythm.advanced_to(self.now, &self.prices);
                self.lines[line].watchers.retain(|&watcher| watcher != core);
            }
            Status::Asleep(address) => {
                state.time = self.now + self.prices.sleep;
                self.sleepers
                    .entry(address)
                    .or_default()
                    .retain(|&sleeper| sleeper != core);
            }
            _ => {}
        }
    }

    pub(super) fn fall_asleep(&mut self, address: usize, deadline: Option<Time>) {
        let core: usize = self.current;
        self.report(Happening::FellAsleep { address });
        self.cores[core].status = Status::Asleep(address);
        self.sleepers.entry(address).or_default().push(core);
        self.set_alarm(core, deadline.map(|deadline| deadline.max(self.time())));
    }

    /// The waker pays for each sleeper in turn.
    pub(super) fn wake(&mut self, address: usize) {
        let sleepers: Vec<usize> = self.sleepers.remove(&address).unwrap_or_default();
        if sleepers.is_empty() {
            self.spend(self.prices.system_call);
        }
        for sleeper in sleepers {
            self.report(Happening::Woke { sleeper });
            self.resume_at(sleeper, self.time() + self.prices.sleep);
            self.spend(self.prices.wake);
        }
    }

    /// Interrupts every other core that runs a thread, which empties its store buffer.
    pub(super) fn handshake(&mut self) {
        self.report(Happening::Handshake);
        let (caller, interrupt): (usize, Time) = (self.current, self.prices.interrupt);
        let mut price: Time = self.prices.system_call;
        for core in (0..self.cores.len()).filter(|&core| core != caller) {
            self.reveal(core, usize::MAX);
            let state: &mut Core = &mut self.cores[core];
            match state.status {
                Status::Asleep(_) | Status::Finished => continue,
                Status::Ready => {
                    let time: Time = state.time + interrupt;
                    self.resume_at(core, time);
                }
                _ => state.interrupted_until = state.interrupted_until.max(self.now) + interrupt,
            }
            price = self.prices.handshake;
        }
        self.spend(price);
    }
}
