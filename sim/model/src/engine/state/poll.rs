//! A poll that the engine carries on by itself.

use std::cell::Cell;

use raw_lock::{Gap, Limit, Pace, Spin, Wait};

use crate::engine::observer::Access;
use crate::engine::prices::Prices;
use crate::time::{END_OF_TIME, Time, time_of};

/// What the engine needs to carry on a poll by itself.
pub(crate) struct Probe<'a> {
    pub(crate) access: Access,
    /// Reads the word in host memory.
    pub(crate) latest: &'a dyn Fn() -> u64,
    pub(crate) done: &'a dyn Fn(u64) -> bool,
    /// What was read last.
    pub(crate) value: Cell<u64>,
}

/// When a polling thread reads.
#[derive(Clone, Copy)]
pub(crate) struct Poll {
    pub(crate) pace: Pace,
    /// The latest read's number, counted from 0, and its time.
    read: u32,
    pub(crate) time: Time,
    /// The poll gives up after the first read that reaches either.
    last_read: u32,
    deadline: Time,
}

impl Default for Poll {
    fn default() -> Self {
        Self::new(Spin::PACE, 0)
    }
}

impl Poll {
    pub(crate) fn new(pace: Pace, time: Time) -> Self {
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

    pub(crate) fn is_spent(&self) -> bool {
        self.read >= self.last_read || self.time >= self.deadline
    }

    /// Moves on to the first later read at or after `time`, or to the last read if that is sooner.
    #[inline]
    pub(crate) fn advanced_to(mut self, time: Time, prices: &Prices) -> Self {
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
