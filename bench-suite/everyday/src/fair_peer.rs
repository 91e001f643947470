//! parking_lot's fair mutex, which has no condition variable, in a form that ours accepts.

use std::time::{Duration, Instant};

use parking_lot::RawFairMutex;
use raw_lock::lock_api::{RawMutex, RawMutexTimed};
use raw_lock::{Fairness, RawLock};

/// Every call goes to parking_lot's lock.
pub struct FairPeer(RawFairMutex);

// SAFETY: as the type says.
unsafe impl RawMutex for FairPeer {
    const INIT: Self = Self(RawFairMutex::INIT);

    type Guard = <RawFairMutex as RawMutex>::Guard;

    #[inline]
    fn lock(&self) -> Self::Guard {
        self.0.lock()
    }

    fn try_lock(&self) -> Option<Self::Guard> {
        self.0.try_lock()
    }

    #[inline]
    unsafe fn unlock(&self, guard: Self::Guard) {
        // SAFETY: the caller's promise.
        unsafe { self.0.unlock(guard) };
    }

    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}

// SAFETY: as above.
unsafe impl RawMutexTimed for FairPeer {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_for(&self, timeout: Duration) -> Option<Self::Guard> {
        self.0.try_lock_for(timeout)
    }

    fn try_lock_until(&self, deadline: Instant) -> Option<Self::Guard> {
        self.0.try_lock_until(deadline)
    }
}

impl RawLock for FairPeer {
    const NAME: &'static str = "parking_lot-fair";
    const FAIRNESS: Fairness = Fairness::Unfair;

    /// parking_lot does not tell.
    fn is_contended(&self) -> bool {
        false
    }
}
