//! Timing on real threads, for the programs that are also simulated.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

/// Says when to stop, with no thread of its own: whoever sees that the time is up tells the rest.
pub struct Stopwatch<'a, const CALLS_PER_CLOCK_READ: u32> {
    is_over: &'a AtomicBool,
    end: Instant,
    calls: u32,
}

impl<'a, const CALLS_PER_CLOCK_READ: u32> Stopwatch<'a, CALLS_PER_CLOCK_READ> {
    /// One thread's. All the threads share `is_over`.
    pub fn new(is_over: &'a AtomicBool, end: Instant) -> Self {
        Self {
            is_over,
            end,
            calls: 0,
        }
    }

    /// Whether there is time for another operation.
    #[inline(always)]
    pub fn is_running(&mut self) -> bool {
        self.calls = self.calls.wrapping_add(1);
        if self.calls.is_multiple_of(CALLS_PER_CLOCK_READ) && Instant::now() >= self.end {
            self.is_over.store(true, Relaxed);
        }
        !self.is_over.load(Relaxed)
    }
}

/// The lines over which a latency is probed.
pub const PROBED_LINES: usize = 9;

/// The one-way time of a compare-and-swap bounced between threads 0 and 1, as the
/// core-to-core-latency tool measures it. Both call it with the same zeroed flags, and get the median.
pub fn latency_ns(flags: [&AtomicU64; PROBED_LINES], thread: usize) -> f64 {
    const BOUNCES: u64 = 100;
    let bounce = |flag: &AtomicU64| {
        let start: Instant = Instant::now();
        for turn in (thread as u64..2 * BOUNCES).step_by(2) {
            wait_for(|| {
                flag.compare_exchange(turn, turn + 1, Relaxed, Relaxed)
                    .is_ok()
            });
        }
        ns_since(start) / (2 * BOUNCES - 2) as f64
    };
    median(flags.map(bounce)).expect("there are flags")
}

/// Spins without pausing, but lets a partner run that turns out to share the CPU.
#[inline(always)]
pub fn wait_for(mut done: impl FnMut() -> bool) {
    while !(0..20_000).any(|_| done()) {
        std::thread::yield_now();
    }
}

/// The nanoseconds since `start`.
pub fn ns_since(start: Instant) -> f64 {
    start.elapsed().as_nanos() as f64
}

/// `None` if there are no values.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    let last: usize = values.len().checked_sub(1)?;
    Some(f64::midpoint(values[last / 2], values[last.div_ceil(2)]))
}
