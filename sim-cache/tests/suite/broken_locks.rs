//! A user's lock that goes wrong ends with a diagnosis.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use sim_cache::raw_lock::lock_api::RawMutex;
use sim_cache::raw_lock::{Atomic, Fairness, Platform, RawLock, Spin};
use sim_cache::{Error, LockFamily, Machine, Outcome, Simulation, Workload};

const NONE: u8 = 0;
const NEVER_RELEASES: u8 = 1;
const SPINS_FOR_EVER: u8 = 2;
const NEVER_WAKES: u8 = 3;
const TESTS_THEN_SETS: u8 = 4;
const PANICS: u8 = 5;

struct Faulty<P, const FAULT: u8>(Atomic<u32, P>);

// SAFETY: with `TESTS_THEN_SETS` it is not, and the simulator stops the second thread that enters.
unsafe impl<P: Platform, const FAULT: u8> RawMutex for Faulty<P, FAULT> {
    const INIT: Self = Self(Atomic::new(0));
    type Guard = ();

    fn lock(&self) {
        while self.try_lock().is_none() {
            match FAULT {
                SPINS_FOR_EVER => P::pause(1),
                NEVER_WAKES => self.0.sleep(1, None),
                PANICS => panic!("contended"),
                _ => _ = self.0.spin_until::<Spin>(Relaxed, |word| word == 0),
            }
        }
    }

    fn try_lock(&self) -> Option<()> {
        match FAULT {
            TESTS_THEN_SETS => (!self.is_locked()).then(|| self.0.store(1, Relaxed)),
            _ => (self.0.swap(1, Acquire) == 0).then_some(()),
        }
    }

    unsafe fn unlock(&self, (): ()) {
        self.0.store(
            matches!(FAULT, NEVER_RELEASES | SPINS_FOR_EVER).into(),
            Release,
        );
    }

    fn is_locked(&self) -> bool {
        self.0.load(Relaxed) != 0
    }
}

impl<P: Platform, const FAULT: u8> RawLock for Faulty<P, FAULT> {
    const NAME: &'static str = "faulty";
    const FAIRNESS: Fairness = Fairness::Unfair;

    fn is_contended(&self) -> bool {
        false
    }
}

struct Family<const FAULT: u8>;

// SAFETY: the lock keeps nothing outside itself.
unsafe impl<const FAULT: u8> LockFamily for Family<FAULT> {
    type Lock<P: Platform> = Faulty<P, FAULT>;
}

fn run<const FAULT: u8>(threads: usize) -> Result<Outcome, Error> {
    let mut workload = Workload::new(threads).with_work(1000, 100);
    workload.acquisitions = Some(100);
    Simulation::new(&Machine::default(), workload).run_custom::<Family<FAULT>>()
}

#[test]
fn a_sound_lock_runs_under_its_own_name() {
    assert_eq!(run::<NONE>(3).unwrap().lock, "faulty");
}

#[test]
fn a_deadlock_says_where_the_threads_wait() {
    let text = run::<NEVER_RELEASES>(12).unwrap_err().to_string();
    assert!(text.starts_with("deadlock at "), "{text}");
    assert!(
        text.contains("threads 0, 1, 2, 3, 4, 5, 6, 7 and 4 more: polling"),
        "{text}"
    );
    assert!(text.contains("broken_locks.rs:"), "{text}");
}

#[test]
fn a_deadlock_is_found_among_threads_that_share_cpus() {
    let machine = Machine::default();
    let simulation = Simulation::new(&machine, Workload::new(5)).on_cpus(2);
    let text = simulation
        .run_custom::<Family<NEVER_RELEASES>>()
        .unwrap_err()
        .to_string();
    assert!(text.starts_with("deadlock at "), "{text}");
}

#[test]
fn a_lost_wake_up_is_a_deadlock() {
    let text = run::<NEVER_WAKES>(2).unwrap_err().to_string();
    assert!(
        text.contains(": finished") && text.contains(": asleep"),
        "{text}"
    );
}

#[test]
fn endless_spinning_is_a_livelock() {
    assert!(matches!(run::<SPINS_FOR_EVER>(1), Err(Error::Livelock(_))));
}

#[test]
fn two_holders_are_caught() {
    assert!(matches!(
        run::<TESTS_THEN_SETS>(4),
        Err(Error::Exclusion(_))
    ));
}

#[test]
fn a_panic_reaches_the_caller_and_the_next_run_works() {
    assert!(std::panic::catch_unwind(|| run::<PANICS>(3)).is_err());
    assert!(run::<NONE>(3).is_ok());
}
