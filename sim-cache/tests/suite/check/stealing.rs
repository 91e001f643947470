//! The shipped stealing lock under a promise tighter than its own.

use qspinlock::{QSpinLock, Stealing, Token};
use sim_cache::Fault;
use sim_cache::raw_lock::lock_api::RawMutex;
use sim_cache::raw_lock::{Fairness, Park, Platform, RawLock};

use super::{fails, fixture};

const CLAIMS_FIFO: u8 = 0;
const CLAIMS_ONE_BATCH: u8 = 1;

pub struct Boastful<P, const BUG: u8>(QSpinLock<Park, P, Stealing<2, 2>>);

impl<P: Platform, const BUG: u8> Boastful<P, BUG> {
    fn label(&self) {
        self.0.label_fields();
    }
}

// SAFETY: the inner lock gives exclusion.
unsafe impl<P: Platform, const BUG: u8> RawMutex for Boastful<P, BUG> {
    const INIT: Self = Self(QSpinLock::new());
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
    match BUG {
        CLAIMS_FIFO => Fairness::Fifo,
        _ => Fairness::Bounded {
            overtakes: 2,
            per_thread: 1
        },
    }
);

#[test]
fn thieves_break_fifo_order() {
    fails::<Family<CLAIMS_FIFO>>(Fault::Order);
}

#[test]
fn a_second_batch_breaks_a_bound_of_one() {
    let report = fails::<Family<CLAIMS_ONE_BATCH>>(Fault::StealingBound);
    assert!(report.contains("has overtaken the head"), "{report}");
}
