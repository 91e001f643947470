//! Peterson's algorithm between the first thread to lock and whoever holds a general lock.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use sim_cache::Fault;
use sim_cache::raw_lock::lock_api::{GetThreadId, RawMutex};
use sim_cache::raw_lock::{Atomic, Fairness, Platform, Spin, ThreadId};

use super::{fails, fixture, passes};

const SOUND: u8 = 0;
const NO_HANDSHAKE: u8 = 1;
const RELEASES_GENERAL_FIRST: u8 = 2;
const YIELDS_WITHOUT_A_FENCE: u8 = 3;

const FAST: u8 = 0;
const SLOW: u8 = 1;

pub struct Peterson<P, const BUG: u8> {
    preferred: Atomic<usize, P>,
    general: Atomic<u8, P>,
    fast_interested: Atomic<u8, P>,
    slow_interested: Atomic<u8, P>,
    turn: Atomic<u8, P>,
}

impl<P: Platform, const BUG: u8> Peterson<P, BUG> {
    fn side(&self) -> u8 {
        let me = ThreadId::<P>::INIT.nonzero_thread_id().get();
        if self.preferred.load(Relaxed) == 0 {
            let _ = self.preferred.compare_exchange(0, me, Relaxed, Relaxed);
        }
        if self.preferred.load(Relaxed) == me {
            FAST
        } else {
            SLOW
        }
    }

    fn enter(&self, waits: bool) -> Option<u8> {
        let side = self.side();
        let (other, other_side) = if side == FAST {
            self.fast_interested.store(1, Relaxed);
            if BUG == YIELDS_WITHOUT_A_FENCE {
                self.turn.store(SLOW, Relaxed);
            }
            P::light_fence();
            if self.slow_interested.load(Acquire) == 0 {
                return Some(FAST);
            }
            if BUG != YIELDS_WITHOUT_A_FENCE {
                self.turn.swap(SLOW, SeqCst);
            }
            (&self.slow_interested, SLOW)
        } else {
            while self.general.swap(1, Acquire) == 1 {
                waits.then(|| self.general.spin_until::<Spin>(Relaxed, |held| held == 0))?;
            }
            self.slow_interested.store(1, Relaxed);
            self.turn.swap(FAST, SeqCst);
            if BUG != NO_HANDSHAKE {
                P::heavy_fence();
            }
            (&self.fast_interested, FAST)
        };
        while other.load(Acquire) == 1 && self.turn.load(Acquire) == other_side {
            if !waits {
                self.leave(side);
                return None;
            }
            P::pause(1);
        }
        Some(side)
    }

    fn leave(&self, side: u8) {
        if side == FAST {
            self.fast_interested.store(0, Release);
        } else if BUG == RELEASES_GENERAL_FIRST {
            self.general.store(0, Release);
            self.slow_interested.store(0, Release);
        } else {
            self.slow_interested.store(0, Release);
            self.general.store(0, Release);
        }
    }
}

// SAFETY: the faulty forms run only under the search, where they guard no data.
unsafe impl<P: Platform, const BUG: u8> RawMutex for Peterson<P, BUG> {
    const INIT: Self = Self {
        preferred: Atomic::new(0),
        general: Atomic::new(0),
        fast_interested: Atomic::new(0),
        slow_interested: Atomic::new(0),
        turn: Atomic::new(FAST),
    };
    type Guard = u8;

    fn lock(&self) -> u8 {
        self.enter(true).unwrap()
    }

    fn try_lock(&self) -> Option<u8> {
        self.enter(false)
    }

    unsafe fn unlock(&self, side: u8) {
        self.leave(side);
    }

    fn is_locked(&self) -> bool {
        self.general.load(Relaxed) + self.fast_interested.load(Relaxed) != 0
    }
}

fixture!(
    Peterson,
    [fast_interested, slow_interested, turn],
    Fairness::Alternating
);

#[test]
fn the_sound_form_passes() {
    let coverage = passes::<Family<SOUND>>();
    assert!(coverage.handshakes > 0 && coverage.stale_reads > 0);
}

#[test]
fn without_the_handshake_both_sides_enter() {
    let report = fails::<Family<NO_HANDSHAKE>>(Fault::Exclusion);
    assert!(
        report.contains("stores mutex.fast_interested = 1, buffered"),
        "{report}"
    );
    assert!(
        report.contains("reads mutex.fast_interested = 0, missing a buffered store"),
        "{report}"
    );
    assert!(report.contains("peterson.rs:"), "{report}");
}

#[test]
fn releasing_the_general_lock_first_erases_the_next_flag() {
    fails::<Family<RELEASES_GENERAL_FIRST>>(Fault::Exclusion);
}

#[test]
fn a_turn_yielded_through_the_store_buffer_lets_the_other_side_in() {
    fails::<Family<YIELDS_WITHOUT_A_FENCE>>(Fault::Exclusion);
}
