//! Simulated time.

use std::time::Duration;

/// Simulated picoseconds.
pub type Time = u64;

pub const NANOSECOND: Time = 1000;

/// About 53 days. No sum of a time and a few costs overflows.
pub const END_OF_TIME: Time = 1 << 62;

/// `None` if the clock cannot reach it.
pub fn time_of(duration: Duration) -> Option<Time> {
    let time: u128 = duration.as_nanos() * u128::from(NANOSECOND);
    (time < u128::from(END_OF_TIME)).then_some(time as Time)
}

#[inline]
pub(crate) fn time_of_ns(ns: f64) -> Time {
    // Processors convert to a signed integer faster.
    (ns * NANOSECOND as f64 + 0.5) as i64 as Time
}
