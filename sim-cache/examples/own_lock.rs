//! A lock of your own, here test-and-test-and-set with back-off, run, explained and checked.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use sim_cache::raw_lock::lock_api::RawMutex;
use sim_cache::raw_lock::{Atomic, Backoff, Fairness, Platform, RawLock};
use sim_cache::{Check, LockFamily, Machine, Simulation, Workload};

struct BackoffLock<P>(Atomic<u8, P>);

// SAFETY: only the swap that finds 0 enters, and its Acquire pairs with the Release in `unlock`.
unsafe impl<P: Platform> RawMutex for BackoffLock<P> {
    const INIT: Self = Self(Atomic::new(0));
    type Guard = ();

    fn lock(&self) {
        while self.try_lock().is_none() {
            self.0.spin_until::<Backoff>(Relaxed, |held| held == 0);
        }
    }

    fn try_lock(&self) -> Option<()> {
        (self.0.swap(1, Acquire) == 0).then_some(())
    }

    unsafe fn unlock(&self, (): ()) {
        self.0.store(0, Release);
    }

    fn is_locked(&self) -> bool {
        self.0.load(Relaxed) != 0
    }
}

impl<P: Platform> RawLock for BackoffLock<P> {
    const NAME: &'static str = "backoff";
    const FAIRNESS: Fairness = Fairness::Unfair;

    fn is_contended(&self) -> bool {
        false
    }
}

struct Mine;

// SAFETY: the lock keeps all its state in itself.
unsafe impl LockFamily for Mine {
    type Lock<P: Platform> = BackoffLock<P>;
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let machine: Machine = Machine::preset("graviton2").ok_or("no such preset")?;
    let with =
        |threads: usize| Simulation::new(&machine, Workload::new(threads).with_work(20, 100));
    for threads in [1, 4, 16, 64] {
        let ns: f64 = with(threads).run_custom::<Mine>()?.ns_per_acquisition;
        println!("{threads:2} threads: {ns:.0} simulated ns per acquisition");
    }
    println!("\n{}", with(3).explain_custom::<Mine>()?);
    println!("Checked: {}", Check::new().run_custom::<Mine>()?);
    Ok(())
}
