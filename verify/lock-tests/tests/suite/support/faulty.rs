//! A test-and-set lock with one planted fault, for the controls which show that a test can fail.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::lock_api::RawMutex;
use raw_lock::{Atomic, Fairness, RawLock, Yield};

use super::{Probe, unwind};

/// It excludes, but orders nothing.
pub const TOO_WEAK: u8 = 0;
/// Its unlock looks for waiters after letting one in.
pub const LOOKS_BACK: u8 = 1;
pub const PANICS_ON_UNLOCK: u8 = 2;

pub struct Faulty<const FAULT: u8> {
    locked: Atomic<u32, Probe>,
    waiting: Atomic<u32, Probe>,
}

// SAFETY: it is not sound, and each fault is used only by the test that expects it.
unsafe impl<const FAULT: u8> RawMutex for Faulty<FAULT> {
    const INIT: Self = Self {
        locked: Atomic::new(0),
        waiting: Atomic::new(0),
    };
    type Guard = ();

    fn lock(&self) {
        while self.try_lock().is_none() {
            self.waiting.store(1, Relaxed);
            self.locked.spin_until::<Yield>(Relaxed, |it| it == 0);
            self.waiting.store(0, Relaxed);
        }
    }

    fn try_lock(&self) -> Option<()> {
        // Acquire pairs with the Release in `unlock`.
        let order = if FAULT == TOO_WEAK { Relaxed } else { Acquire };
        (self.locked.swap(1, order) == 0).then_some(())
    }

    unsafe fn unlock(&self, (): ()) {
        let order = if FAULT == TOO_WEAK { Relaxed } else { Release };
        self.locked.store(0, order);
        match FAULT {
            LOOKS_BACK => _ = self.is_contended(),
            PANICS_ON_UNLOCK => unwind(),
            _ => {}
        }
    }

    fn is_locked(&self) -> bool {
        self.locked.load(Relaxed) == 1
    }
}

impl<const FAULT: u8> RawLock for Faulty<FAULT> {
    const NAME: &'static str = "faulty";
    const FAIRNESS: Fairness = Fairness::Unfair;

    fn is_contended(&self) -> bool {
        self.waiting.load(Relaxed) == 1
    }
}
