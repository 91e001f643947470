//! Vector clocks.

use smallvec::SmallVec;

/// A time in one thread's life. Each thread has a *slot* in every clock, and its time there starts at 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Epoch {
    pub(super) slot: u32,
    pub(super) time: u32,
}

/// What has happened before some point.
#[derive(Clone, Default)]
pub(super) struct Clock {
    times: SmallVec<[u32; 8]>,
    /// The count of `SeqCst` accesses at the latest `SeqCst` fence among that.
    pub(super) total_order: u32,
}

impl Clock {
    #[inline]
    pub(super) fn time(&self, slot: u32) -> u32 {
        self.times.get(slot as usize).copied().unwrap_or(0)
    }

    #[inline]
    pub(super) fn has(&self, epoch: Epoch) -> bool {
        epoch.time <= self.time(epoch.slot)
    }

    pub(super) fn set(&mut self, epoch: Epoch) {
        (self.times).resize(self.times.len().max(epoch.slot as usize + 1), 0);
        self.times[epoch.slot as usize] = epoch.time;
    }

    pub(super) fn join(&mut self, other: &Self) {
        (self.times).resize(self.times.len().max(other.times.len()), 0);
        (self.times.iter_mut().zip(&other.times)).for_each(|(own, &other)| *own = other.max(*own));
        self.total_order = self.total_order.max(other.total_order);
    }
}
