//! Locks that exclude, but break some other promise.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use sim_cache::raw_lock::lock_api::RawMutex;
use sim_cache::raw_lock::{Atomic, Event, Fairness, Platform, Spin};
use sim_cache::{Check, CheckError, Fault};

use super::{fails, fixture, passes};

const SOUND: u8 = 0;
const CLAIMS_FIFO: u8 = 1;
const CLAIMS_FIFO_WITH_EVENTS: u8 = 2;
const CLAIMS_A_BOUND: u8 = 3;
const RETRIES_FOR_EVER: u8 = 4;
const TRY_LOCK_NEVER_WORKS: u8 = 5;
const PANICS: u8 = 6;
const PANICS_ONCE: u8 = 7;

static PANICKED: AtomicBool = AtomicBool::new(false);

pub struct TestAndSet<P, const BUG: u8>(Atomic<u32, P>);

impl<P: Platform, const BUG: u8> TestAndSet<P, BUG> {
    fn label(&self) {
        self.0.label("locked");
    }
}

// SAFETY: the faulty forms run only under the search, where they guard no data.
unsafe impl<P: Platform, const BUG: u8> RawMutex for TestAndSet<P, BUG> {
    const INIT: Self = Self(Atomic::new(0));
    type Guard = ();

    fn lock(&self) {
        if BUG == CLAIMS_FIFO_WITH_EVENTS {
            P::observe(Event::Queued);
        }
        while self.0.swap(1, Acquire) == 1 {
            match BUG {
                RETRIES_FOR_EVER => loop {
                    P::pause(1);
                },
                PANICS => panic!("contended"),
                PANICS_ONCE => assert!(PANICKED.swap(true, Relaxed)),
                _ => {}
            }
            self.0.spin_until::<Spin>(Relaxed, |locked| locked == 0);
        }
    }

    fn try_lock(&self) -> Option<()> {
        (BUG != TRY_LOCK_NEVER_WORKS && self.0.swap(1, Acquire) == 0).then_some(())
    }

    unsafe fn unlock(&self, (): ()) {
        self.0.store(0, Release);
    }

    fn is_locked(&self) -> bool {
        self.0.load(Relaxed) == 1
    }
}

fixture!(
    TestAndSet,
    match BUG {
        CLAIMS_FIFO | CLAIMS_FIFO_WITH_EVENTS => Fairness::Fifo,
        CLAIMS_A_BOUND => Fairness::Bounded {
            overtakes: 2,
            per_thread: 1
        },
        _ => Fairness::Unfair,
    }
);

#[test]
fn an_unfair_lock_may_serve_in_any_order() {
    assert_eq!(passes::<Family<SOUND>>().ordered_waits, 0);
}

#[test]
fn a_false_promise_of_fifo_is_caught_with_or_without_events() {
    let report = fails::<Family<CLAIMS_FIFO>>(Fault::Order);
    assert!(report.contains("has its place in line") && report.contains("has passed thread"));
    fails::<Family<CLAIMS_FIFO_WITH_EVENTS>>(Fault::Order);
}

#[test]
fn a_false_bound_is_caught_without_events() {
    // With two threads there is no queue behind the head whose order could fail first.
    let error = Check::new()
        .threads(2)
        .run_custom::<Family<CLAIMS_A_BOUND>>()
        .unwrap_err();
    let report = error.to_string();
    assert!(
        report.contains("was passed 4 times as the queue's head"),
        "{report}"
    );
}

#[test]
fn spinning_for_ever_is_a_livelock_with_a_short_report() {
    let report = fails::<Family<RETRIES_FOR_EVER>>(Fault::Livelock);
    assert!(
        report.contains("IS LEFT running") && report.lines().count() < 500,
        "{report}"
    );
}

#[test]
fn a_try_lock_that_fails_on_an_idle_lock_is_caught() {
    fails::<Family<TRY_LOCK_NEVER_WORKS>>(Fault::GaveUp);
}

#[test]
fn a_panic_is_reported_with_its_seed() {
    assert!(fails::<Family<PANICS>>(Fault::Panic).contains("panicked: contended"));
}

#[test]
fn a_failure_that_does_not_repeat_says_so() {
    let result = Check::new()
        .schedules(100)
        .run_custom::<Family<PANICS_ONCE>>();
    assert!(
        matches!(result, Err(CheckError::Unrepeatable(_))),
        "{result:?}"
    );
}
