//! The store-buffering litmus test, on the fence pair that the locks use.
//!
//! ```text
//! light side        heavy side
//!   x = 1             y = 1
//!   light fence       heavy fence
//!   read y            read x        failure: both read 0
//! ```

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, compiler_fence, fence};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use fastrand::Rng;
use raw_lock::{Native, Pairing, Platform};

/// What a run saw.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// Rounds run.
    pub rounds: u64,
    /// Rounds in which neither side saw the other's store.
    pub failures: u64,
}

/// Runs the test with the locks' fence pair.
pub fn with_handshake(time: Duration) -> Tally {
    Native::prepare_fences();
    run(time, Native::light_fence, || {
        assert_ne!(Native::heavy_fence(), Pairing::Failed);
    })
}

/// The control: the heavy side fences only itself, and the light side only the compiler.
pub fn without_handshake(time: Duration) -> Tally {
    // These two pair with nothing, which is the point.
    run(time, || compiler_fence(SeqCst), || fence(SeqCst))
}

const STOP: u64 = u64::MAX;

fn run(time: Duration, light: impl Fn() + Sync, heavy: impl Fn()) -> Tally {
    // Each holds a round's number, so that nothing needs resetting.
    let [x, y, started, finished]: [CachePadded<AtomicU64>; 4] = Default::default();
    let light_missed: CachePadded<AtomicBool> = CachePadded::default();
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut rng: Rng = Rng::with_seed(1);
            let mut round: u64 = 1;
            while await_round(&started, round) != STOP {
                light_missed.store(store_then_miss(&x, &y, round, &mut rng, &light), Relaxed);
                // Release pairs with the Acquire in `await_round`.
                finished.store(round, Release);
                round += 1;
            }
        });
        let mut rng: Rng = Rng::with_seed(2);
        let mut tally: Tally = Tally::default();
        let start: Instant = Instant::now();
        while tally.rounds == 0 || start.elapsed() < time {
            tally.rounds += 1;
            // Release pairs with the Acquire in `await_round`.
            started.store(tally.rounds, Release);
            let heavy_missed: bool = store_then_miss(&y, &x, tally.rounds, &mut rng, &heavy);
            await_round(&finished, tally.rounds);
            tally.failures += u64::from(heavy_missed && light_missed.load(Relaxed));
        }
        started.store(STOP, Relaxed);
        tally
    })
}

fn store_then_miss(
    own: &AtomicU64,
    other: &AtomicU64,
    round: u64,
    rng: &mut Rng,
    fence: &impl Fn(),
) -> bool {
    // Slides the sides past each other, since the window is only as long as a line transfer.
    for step in 0..rng.u32(..512) {
        std::hint::black_box(step);
    }
    own.store(round, Relaxed);
    fence();
    other.load(Relaxed) != round
}

fn await_round(counter: &AtomicU64, round: u64) -> u64 {
    loop {
        for _ in 0..4096 {
            // Acquire pairs with the Release stores in `run`.
            let now: u64 = counter.load(Acquire);
            if now >= round {
                return now;
            }
        }
        thread::yield_now();
    }
}
