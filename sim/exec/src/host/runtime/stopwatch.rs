//! The host's time from one hook to the next, less any in the runtime.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::host::x86::ticks;

/// What a stopwatch shows when nothing has run. Only the real main thread uses it, so it is Relaxed.
static LEAST_TICKS: AtomicU64 = AtomicU64::new(u64::MAX);

#[derive(Default)]
pub(super) struct Stopwatch {
    since: Cell<Option<u64>>,
    sum: Cell<u64>,
}

impl Stopwatch {
    #[inline(always)]
    pub(super) fn is_running(&self) -> bool {
        self.since.get().is_some()
    }

    #[inline(always)]
    pub(super) fn start(&self) {
        self.since.set(Some(ticks()));
    }

    /// Returns the ticks since the start, without the stopwatch's own cost.
    #[inline(always)]
    pub(super) fn stop(&self) -> Option<u64> {
        let ticks: u64 = self.pause().then(|| self.sum.take())?;
        LEAST_TICKS.store(ticks.min(LEAST_TICKS.load(Relaxed)), Relaxed);
        Some(ticks - LEAST_TICKS.load(Relaxed))
    }

    /// Returns whether it ran.
    #[inline(always)]
    fn pause(&self) -> bool {
        let since: Option<u64> = self.since.take();
        since
            .inspect(|&since| self.sum.update(|sum| sum + ticks().saturating_sub(since)))
            .is_some()
    }

    #[inline(always)]
    pub(super) fn without<T>(&self, action: impl FnOnce() -> T) -> T {
        let was_running: bool = self.pause();
        let result: T = action();
        if was_running {
            self.start();
        }
        result
    }
}
