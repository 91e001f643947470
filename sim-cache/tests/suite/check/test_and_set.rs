//! A test-and-set lock with a fault, which the search or a simulation must diagnose.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use sim_cache::raw_lock::lock_api::RawMutex;
use sim_cache::raw_lock::{Atomic, Event, Fairness, Platform, Spin};
use sim_cache::{Check, CheckError, Error, Fault, Machine, Outcome, Simulation, Workload};
use sim_seam::Setup;

use super::{fails, fixture, passes};

const SOUND: u8 = 0;
const CLAIMS_FIFO: u8 = 1;
const CLAIMS_FIFO_WITH_EVENTS: u8 = 2;
const CLAIMS_A_BOUND: u8 = 3;
const RETRIES_FOR_EVER: u8 = 4;
const TRY_LOCK_NEVER_WORKS: u8 = 5;
const PANICS: u8 = 6;
const PANICS_ONCE: u8 = 7;
const NEVER_RELEASES: u8 = 8;
const NEVER_WAKES: u8 = 9;
const TESTS_THEN_SETS: u8 = 10;

static PANICKED: AtomicBool = AtomicBool::new(false);

pub struct TestAndSet<P, const BUG: u8> {
    locked: Atomic<u32, P>,
}

impl<P: Platform, const BUG: u8> TestAndSet<P, BUG> {
    fn take(&self) -> bool {
        match BUG {
            TESTS_THEN_SETS if self.is_locked() => false,
            TESTS_THEN_SETS => {
                self.locked.store(1, Relaxed);
                true
            }
            _ => self.locked.swap(1, Acquire) == 0,
        }
    }
}

// SAFETY: the faulty forms run only under tools that stop the second thread that enters.
unsafe impl<P: Platform, const BUG: u8> RawMutex for TestAndSet<P, BUG> {
    const INIT: Self = Self {
        locked: Atomic::new(0),
    };
    type Guard = ();

    fn lock(&self) {
        if BUG == CLAIMS_FIFO_WITH_EVENTS {
            P::observe(Event::Queued);
        }
        while !self.take() {
            match BUG {
                RETRIES_FOR_EVER => loop {
                    P::pause(1);
                },
                PANICS => panic!("contended"),
                PANICS_ONCE => assert!(PANICKED.swap(true, Relaxed)),
                NEVER_WAKES => self.locked.sleep(1, None),
                _ => {
                    _ = self
                        .locked
                        .spin_until::<Spin>(Relaxed, |locked| locked == 0)
                }
            }
        }
    }

    fn try_lock(&self) -> Option<()> {
        (BUG != TRY_LOCK_NEVER_WORKS && self.take()).then_some(())
    }

    unsafe fn unlock(&self, (): ()) {
        self.locked.store((BUG == NEVER_RELEASES).into(), Release);
    }

    fn is_locked(&self) -> bool {
        self.locked.load(Relaxed) == 1
    }
}

fixture!(
    TestAndSet,
    [locked],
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

fn simulate<const BUG: u8>(threads: usize) -> Result<Outcome, Error> {
    let mut workload = Workload::new(threads).with_work(1000, 100);
    workload.acquisitions = Some(100);
    Simulation::new(&Machine::default(), workload).run_custom::<Family<BUG>>()
}

#[test]
fn a_deadlock_says_where_the_threads_wait() {
    let text = simulate::<NEVER_RELEASES>(12).unwrap_err().to_string();
    assert!(text.starts_with("deadlock at "), "{text}");
    assert!(
        text.contains("threads 0, 1, 2, 3, 4, 5, 6, 7 and 4 more: polling"),
        "{text}"
    );
    assert!(text.contains("test_and_set.rs:"), "{text}");
}

#[test]
fn a_deadlock_is_found_among_threads_that_share_cpus() {
    let machine = Machine::default();
    let mut setup = Setup::new(&machine, Workload::new(5));
    setup.cpus = Some(2);
    let result = setup.observe_custom::<Family<NEVER_RELEASES>>(None);
    let text = result.unwrap_err().to_string();
    assert!(text.starts_with("deadlock at "), "{text}");
}

#[test]
fn a_lost_wake_up_is_a_deadlock() {
    let text = simulate::<NEVER_WAKES>(2).unwrap_err().to_string();
    assert!(
        text.contains(": finished") && text.contains(": asleep"),
        "{text}"
    );
}

#[test]
fn endless_spinning_is_a_livelock() {
    assert!(matches!(
        simulate::<RETRIES_FOR_EVER>(2),
        Err(Error::Livelock(_))
    ));
}

#[test]
fn two_holders_are_caught() {
    assert!(matches!(
        simulate::<TESTS_THEN_SETS>(4),
        Err(Error::Exclusion(_))
    ));
}

#[test]
fn a_panic_reaches_the_caller_and_the_next_lock_runs_under_its_own_name() {
    assert!(std::panic::catch_unwind(|| simulate::<PANICS>(3)).is_err());
    assert_eq!(simulate::<SOUND>(3).unwrap().lock, "TestAndSet");
}
