//! A program written against the first release. It fails to compile on the breaks that only add to
//! a listing: a new required method, or a new variant where users may name them all.

use std::alloc::Layout;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use raw_lock::lock_api::{Mutex, RawMutex};
use raw_lock::{
    Atomic, Fairness, Gap, Globals, Limit, Local, Moment, Native, Pace, Pairing, Park, Platform,
    RawLock, Spin, ThreadNodes, Wait,
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Ticks(u128);

impl Moment for Ticks {
    fn after(self, duration: Duration) -> Option<Self> {
        self.0.checked_add(duration.as_nanos()).map(Self)
    }
}

struct Own;

// SAFETY: the memory operations are the hardware's, and the state is this platform's alone.
unsafe impl Platform for Own {
    type Instant = Ticks;

    fn now() -> Ticks {
        Ticks(std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos())
    }

    fn local() -> NonNull<Local> {
        thread_local!(static LOCAL: Local = const { Local::new(0) });
        LOCAL.with(|local| NonNull::from(local))
    }

    fn globals() -> &'static Globals<Self> {
        static GLOBALS: Globals<Own, [ThreadNodes<Own>; 16]> = Globals::new();
        &GLOBALS
    }

    fn allocate(layout: Layout) -> NonNull<u8> {
        Native::allocate(layout)
    }

    unsafe fn deallocate(memory: NonNull<u8>, layout: Layout) {
        // SAFETY: it came from `allocate`.
        unsafe { Native::deallocate(memory, layout) }
    }
}

struct Flag(Atomic<u32, Own>);

// SAFETY: only the swap that finds 0 enters, and its Acquire pairs with the Release in `unlock`.
unsafe impl RawMutex for Flag {
    const INIT: Self = Self(Atomic::new(0));
    type Guard = ();

    fn lock(&self) {
        while self.try_lock().is_none() {
            std::thread::yield_now();
        }
    }

    fn try_lock(&self) -> Option<()> {
        (self.0.swap(1, Acquire) == 0).then_some(())
    }

    unsafe fn unlock(&self, (): ()) {
        self.0.store(0, Release);
    }

    fn is_locked(&self) -> bool {
        self.0.load(Relaxed) == 1
    }
}

impl RawLock for Flag {
    const NAME: &'static str = "flag";
    const FAIRNESS: Fairness = Fairness::Unfair;

    fn is_contended(&self) -> bool {
        false
    }
}

fn count<R: RawMutex + Sync>() -> u32 {
    let mutex = Mutex::<R, u32>::new(0);
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                (0..20).for_each(|_| *mutex.lock() += 1);
                Local::retire::<Own>();
            });
        }
    });
    mutex.into_inner()
}

#[test]
fn every_lock_runs_on_a_platform_with_only_the_required_methods() {
    let counts = [
        count::<mcs::McsLock<Park, Own>>(),
        count::<clh::ClhLock<Park, Own>>(),
        count::<qspinlock::FairLock<Own>>(),
        count::<qspinlock::BargingLock<Own>>(),
        count::<asymmetric::AsymmetricLock<Flag, Own, asymmetric::Adaptive<5, 2>>>(),
        count::<asymmetric::AsymmetricLock<Flag, Own, asymmetric::Fixed>>(),
    ];
    assert_eq!(counts, [60; 6]);
}

#[test]
fn a_platform_can_match_on_every_variant() {
    let pace: Pace = Spin::PACE;
    let pauses = match pace.gap(0) {
        Gap::Pause(count) => count,
        Gap::Yield => 0,
    };
    let is_endless = match pace.limit() {
        Limit::Never => true,
        Limit::Reads(_) | Limit::Time(_) => false,
    };
    let pairs = match Own::heavy_fence() {
        Pairing::All => true,
        Pairing::Prepared | Pairing::Failed => false,
    };
    assert_eq!((pauses, is_endless, pairs), (1, true, true));
}
