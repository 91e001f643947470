//! The default mutex under a promise tighter than its own.

use qspinlock::{BargingLock, Token};
use sim_cache::Fault;
use sim_cache::raw_lock::lock_api::RawMutex;
use sim_cache::raw_lock::{Fairness, Platform};

use super::{fails, fixture};

const CLAIMS_FIFO: u8 = 0;
const CLAIMS_NO_OVERTAKES: u8 = 1;

pub struct Boastful<P, const BUG: u8>(BargingLock<P>);

// SAFETY: the inner lock gives exclusion.
unsafe impl<P: Platform, const BUG: u8> RawMutex for Boastful<P, BUG> {
    const INIT: Self = Self(BargingLock::INIT);
    type Guard = Token;

    fn lock(&self) -> Token {
        self.0.lock()
    }

    fn try_lock(&self) -> Option<Token> {
        self.0.try_lock()
    }

    unsafe fn unlock(&self, token: Token) {
        // SAFETY: the caller's promise.
        unsafe { self.0.unlock(token) };
    }

    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}

fixture!(
    Boastful,
    [],
    match BUG {
        CLAIMS_FIFO => Fairness::Fifo,
        _ => Fairness::Bounded {
            overtakes: 0,
            per_thread: 0
        },
    }
);

#[test]
fn thieves_break_fifo_order() {
    fails::<Family<CLAIMS_FIFO>>(Fault::Order);
}

#[test]
fn a_thread_that_came_before_the_claim_breaks_a_bound_of_none() {
    let report = fails::<Family<CLAIMS_NO_OVERTAKES>>(Fault::StealingBound);
    assert!(report.contains("has overtaken the head"), "{report}");
}
