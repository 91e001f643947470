//! Who may take a free lock.

use raw_lock::Fairness;
use raw_lock::waiting::policy;

/// The count shares a byte with the claims, which are this and the value above.
pub(crate) const MOST_BATCHES: u8 = u8::MAX - 1;

/// The order in which a [`QSpinLock`](crate::QSpinLock) serves: [`Fifo`] or [`Stealing`].
pub trait Order: sealed::Rules + 'static {}

/// A waiter has its place once it has set `pending` or swapped the tail, and is served before
/// any call that starts after that.
#[derive(Clone, Copy, Debug)]
pub struct Fifo;

/// A running thread may pass the queue, until the queue's head claims the lock.
///
/// A waiter joins the queue after at most four tries, and usually within 20 µs. The head claims the
/// lock while it spins, and after 1 ms also while it sleeps. A thread that starts a new `BATCH` of
/// overtakes claims it for the head if the queue has stood still for 0.5 ms.
///
/// Whatever the clock and the scheduler do, the head is passed at most `BATCHES * BATCH` times, plus
/// `BATCH + 1` times for each thread: by default 16,320, plus 65 each.
#[derive(Clone, Copy, Debug)]
pub struct Stealing<const BATCHES: u8 = 255, const BATCH: u32 = { policy::BATCH }>;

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
    const BATCHES: u8 = if BATCHES < MOST_BATCHES {
        BATCHES
    } else {
        MOST_BATCHES
    };
    const BATCH: u32 = BATCH;
    const FAIRNESS: Fairness = Fairness::Bounded {
        overtakes: BATCHES as u32 * BATCH,
        per_thread: BATCH + 1,
    };
}
