//! A lock that is released by a plain store, and whose sleepers pay for the fence.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use sim_cache::raw_lock::lock_api::RawMutex;
use sim_cache::raw_lock::{Atomic, Fairness, Moment, Platform};
use sim_cache::{Fault, LockFamily};

use super::{fails, fixture, passes};

const SOUND: u8 = 0;
const LOOKS_BEFORE_RELEASING: u8 = 1;
const LOOKS_BEFORE_RELEASING_AND_NAPS: u8 = 2;
const NO_HEAVY_FENCE: u8 = 3;
const TIMEOUT_FORGETS_OTHER_SLEEPERS: u8 = 4;
const TAKES_A_WAKE_UP_FOR_ITS_DEADLINE: u8 = 5;
const NAPS_IN_PLACE_OF_THE_HEAVY_FENCE: u8 = 6;

pub struct Sleeping<P, const BUG: u8> {
    locked: Atomic<u32, P>,
    sleepers: Atomic<u32, P>,
}

impl<P: Platform, const BUG: u8> Sleeping<P, BUG> {
    fn lock_by(&self, deadline: Option<P::Instant>) -> Option<()> {
        while self.try_lock().is_none() {
            if deadline.is_some_and(|deadline| P::now() >= deadline) {
                if BUG == TIMEOUT_FORGETS_OTHER_SLEEPERS {
                    self.sleepers.store(0, Relaxed);
                }
                return None;
            }
            self.sleepers.fetch_add(1, Relaxed);
            if !matches!(BUG, NO_HEAVY_FENCE | NAPS_IN_PLACE_OF_THE_HEAVY_FENCE) {
                P::heavy_fence();
            }
            let limit = match BUG {
                LOOKS_BEFORE_RELEASING_AND_NAPS | NAPS_IN_PLACE_OF_THE_HEAVY_FENCE => {
                    P::now().after(Duration::from_millis(1))
                }
                _ => deadline,
            };
            self.locked.sleep(1, limit);
            self.sleepers.fetch_add(u32::MAX, Relaxed);
            if BUG == TAKES_A_WAKE_UP_FOR_ITS_DEADLINE && deadline.is_some() {
                return self.try_lock();
            }
        }
        Some(())
    }
}

// SAFETY: only the swap that finds 0 enters.
unsafe impl<P: Platform, const BUG: u8> RawMutex for Sleeping<P, BUG> {
    const INIT: Self = Self {
        locked: Atomic::new(0),
        sleepers: Atomic::new(0),
    };
    type Guard = ();

    fn lock(&self) {
        self.lock_by(None);
    }

    fn try_lock(&self) -> Option<()> {
        (self.locked.swap(1, Acquire) == 0).then_some(())
    }

    unsafe fn unlock(&self, (): ()) {
        let is_early = matches!(
            BUG,
            LOOKS_BEFORE_RELEASING | LOOKS_BEFORE_RELEASING_AND_NAPS
        );
        let early = is_early.then(|| self.sleepers.load(Relaxed));
        self.locked.store(0, Release);
        P::light_fence();
        if early.unwrap_or_else(|| self.sleepers.load(Relaxed)) != 0 {
            P::wake(self.locked.address());
        }
    }

    fn is_locked(&self) -> bool {
        self.locked.load(Relaxed) == 1
    }
}

fixture!(Sleeping, [locked, sleepers], Fairness::Unfair);

struct Timed<const BUG: u8>;

// SAFETY: the lock keeps its state in itself.
unsafe impl<const BUG: u8> LockFamily for Timed<BUG> {
    type Lock<P: Platform> = Sleeping<P, BUG>;

    fn try_lock_for<P: Platform>(lock: &Sleeping<P, BUG>, timeout: Duration) -> Option<()> {
        lock.lock_by(P::now().after(timeout))
    }
}

#[test]
fn the_sound_form_passes() {
    let coverage = passes::<Timed<SOUND>>();
    assert!(coverage.sleeps > 0 && coverage.timeouts > 0);
}

#[test]
fn looking_for_sleepers_before_the_release_loses_a_wake_up() {
    let report = fails::<Family<LOOKS_BEFORE_RELEASING>>(Fault::LostWakeUp);
    assert!(
        report.contains("IS LEFT asleep on mutex.locked"),
        "{report}"
    );
}

#[test]
fn a_timed_nap_does_not_hide_the_lost_wake_up() {
    let report = fails::<Family<LOOKS_BEFORE_RELEASING_AND_NAPS>>(Fault::LostWakeUp);
    assert!(report.contains("with a deadline"), "{report}");
}

#[test]
fn a_light_fence_with_no_heavy_one_loses_a_wake_up() {
    fails::<Family<NO_HEAVY_FENCE>>(Fault::LostWakeUp);
}

#[test]
fn a_timer_does_not_excuse_a_wake_up_lost_behind_a_buffered_store() {
    let report = fails::<Family<NAPS_IN_PLACE_OF_THE_HEAVY_FENCE>>(Fault::LostWakeUp);
    assert!(report.contains("mutex.locked = 0, buffered"), "{report}");
}

#[test]
fn a_fault_on_the_timeout_path_is_reached() {
    fails::<Timed<TIMEOUT_FORGETS_OTHER_SLEEPERS>>(Fault::LostWakeUp);
}

#[test]
fn giving_up_before_the_deadline_is_caught() {
    fails::<Timed<TAKES_A_WAKE_UP_FOR_ITS_DEADLINE>>(Fault::GaveUp);
}
