//! Holds thread 0 to its share of the acquisitions.
//!
//! Thread 0 runs in strides. After each it publishes how many acquisitions the others are due in
//! all, and it waits only if they fall several strides behind.

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;
use raw_lock::{Atomic, Platform, Yield};

/// The shortest stride, so that pacing costs little beside the acquisitions themselves.
const LEAST_STRIDE: f64 = 16.0;
/// How many strides thread 0 may be ahead.
const WINDOW: f64 = 8.0;
/// Set in both counters when the run is over.
const CLOSED: usize = 1 << (usize::BITS - 1);

pub(super) struct Share<P> {
    /// The others' acquisitions for each of thread 0's.
    ratio: f64,
    others: usize,
    due: CachePadded<Atomic<usize, P>>,
    done: CachePadded<Atomic<usize, P>>,
}

/// One thread's place in the schedule.
#[derive(Default)]
pub(super) struct Progress {
    /// Acquisitions that this thread has been allowed so far.
    allowed: u64,
    /// Thread 0: `due` as last written. Others: their last allowance, not yet added to `done`.
    pending: usize,
    /// Thread 0: `done` as last read.
    seen: usize,
}

impl<P: Platform> Share<P> {
    pub(super) fn new(share: f64, threads: usize) -> Self {
        Self {
            ratio: (1.0 - share) / share,
            others: threads - 1,
            due: CachePadded::new(Atomic::new(0)),
            done: CachePadded::new(Atomic::new(0)),
        }
    }

    pub(super) fn addresses(&self) -> [usize; 2] {
        [self.due.address(), self.done.address()]
    }

    pub(super) fn close(&self) {
        self.due.fetch_or(CLOSED, Relaxed);
        self.done.fetch_or(CLOSED, Relaxed);
    }

    /// Waits until `thread`, which has used its last allowance, may go on. Returns its next
    /// allowance, or 0 if the run is over.
    pub(super) fn allowance(&self, thread: usize, progress: &mut Progress) -> u64 {
        let allowance: u64 = match thread {
            0 if self.ratio.is_infinite() => 0,
            _ if self.ratio.is_infinite() => return u64::MAX,
            0 if self.ratio == 0.0 => return u64::MAX,
            0 => self.lead(progress),
            _ => self.follow(thread - 1, progress),
        };
        progress.allowed = progress.allowed.saturating_add(allowance);
        allowance
    }

    fn lead(&self, progress: &mut Progress) -> u64 {
        // A small share makes the others do the many, and then thread 0 takes single steps.
        let least: f64 = LEAST_STRIDE / self.ratio.max(1.0);
        let stride: f64 = self.ratio.recip().round().max(least).max(1.0).floor();
        let due_after = |acquisitions: f64| (acquisitions * self.ratio).min(CLOSED as f64 / 2.0);
        let due: usize = due_after(progress.allowed as f64).round() as usize;
        if due > progress.pending {
            self.due.fetch_add(due - progress.pending, Relaxed);
            progress.pending = due;
        }
        let needed: usize = due_after(progress.allowed as f64 - WINDOW * stride) as usize;
        if progress.seen < needed {
            progress.seen = self
                .done
                .spin_until::<Yield>(Relaxed, |done| done >= needed);
        }
        if progress.seen & CLOSED == 0 {
            stride as u64
        } else {
            0
        }
    }

    /// The others take what is due in turn: number `rank` takes `rank`, `rank + others`, and so on.
    fn follow(&self, rank: usize, progress: &mut Progress) -> u64 {
        if progress.pending != 0 {
            self.done.fetch_add(progress.pending, Relaxed);
        }
        let next: usize = progress.allowed as usize * self.others + rank;
        let due: usize = self.due.spin_until::<Yield>(Relaxed, |due| due > next);
        progress.pending = match due & CLOSED {
            0 => (due - next).div_ceil(self.others),
            _ => 0,
        };
        progress.pending as u64
    }
}
