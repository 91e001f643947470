//! Who may take a free lock.

use raw_lock::Fairness;

/// The order in which a [`QSpinLock`](crate::QSpinLock) serves: [`Fifo`] or [`Stealing`].
pub trait Order: sealed::Rules + 'static {}

/// A waiter has its place once it has set `pending` or swapped the tail, and is served before
/// any call that starts after that.
#[derive(Clone, Copy, Debug)]
pub struct Fifo;

/// A running thread may pass the queue, until the queue's head claims the lock.
///
/// A waiter joins the queue after at most eight tries of about 1 ms each, and usually within
/// microseconds. The head claims the lock within 20 µs. In its first millisecond it drops the claim
/// to sleep, and after that it keeps it. Even if the head gets no processor time, it is passed at
/// most `BATCHES * BATCH` times, plus `BATCH + 1` times for each thread: by default 16,320, plus 65
/// each.
#[derive(Clone, Copy, Debug)]
pub struct Stealing<const BATCHES: u8 = 255, const BATCH: u32 = 64>;

impl Order for Fifo {}
impl<const BATCHES: u8, const BATCH: u32> Order for Stealing<BATCHES, BATCH> {}

mod sealed {
    pub trait Rules {
        const STEALS: bool;
        const BATCHES: u8;
        const BATCH: u32;
        const FAIRNESS: super::Fairness;
    }
}

impl sealed::Rules for Fifo {
    const STEALS: bool = false;
    const BATCHES: u8 = 0;
    const BATCH: u32 = 0;
    const FAIRNESS: Fairness = Fairness::Fifo;
}

impl<const BATCHES: u8, const BATCH: u32> sealed::Rules for Stealing<BATCHES, BATCH> {
    const STEALS: bool = {
        assert!(
            BATCHES > 0 && BATCH > 0,
            "`Stealing` needs at least one batch of one; use `Fifo`"
        );
        true
    };
    const BATCHES: u8 = BATCHES;
    const BATCH: u32 = BATCH;
    const FAIRNESS: Fairness = Fairness::Bounded {
        overtakes: BATCHES as u32 * BATCH,
        per_thread: BATCH + 1,
    };
}
