//! Work that takes a given time on a real processor and touches no memory.

use std::sync::OnceLock;
use std::time::Instant;

use crate::timing::{median, ns_since};

/// A fixed amount of work.
#[derive(Clone, Copy, Debug)]
pub struct Spinner {
    rounds: u64,
}

impl Spinner {
    /// Work of about `ns`, or of the few nanoseconds that the least work takes.
    ///
    /// The first call in a process takes a few milliseconds to time the processor.
    pub fn lasting(ns: u64) -> Self {
        static COST: OnceLock<(f64, f64)> = OnceLock::new();
        if ns == 0 {
            return Self { rounds: 0 };
        }
        let &(fixed, per_round) = COST.get_or_init(|| {
            let [short, long]: [f64; 2] = [16, 528].map(|rounds| Self { rounds }.measure_ns());
            let per_round: f64 = ((long - short) / 512.0).max(0.01);
            (short - 16.0 * per_round, per_round)
        });
        Self {
            rounds: ((ns as f64 - fixed) / per_round).round().max(1.0) as u64,
        }
    }

    /// How long the work takes now: the median of batches too short to be preempted often.
    pub fn measure_ns(self) -> f64 {
        let calls: u64 = (20_000 / (self.rounds + 16)).max(1);
        let batches: [f64; 41] = std::array::from_fn(|_| {
            let start: Instant = Instant::now();
            (0..calls).for_each(|_| self.run());
            ns_since(start) / calls as f64
        });
        median(batches).expect("there are batches")
    }

    /// Does the work.
    #[inline(always)]
    pub fn run(self) {
        if self.rounds != 0 {
            multiply(self.rounds);
        }
    }
}

/// A chain of dependent multiplications. There is one copy, so every lock gets the same code.
#[inline(never)]
fn multiply(rounds: u64) {
    await_earlier_instructions();
    let mut value: usize = 3;
    for _ in 0..rounds {
        value = opaque(value.wrapping_mul(value));
    }
    await_earlier_instructions();
}

cfg_select! {
    any(target_arch = "x86_64", target_arch = "aarch64") => {
        /// `black_box` would go through memory, and queue behind the lock's own stores.
        #[inline(always)]
        pub fn opaque(mut value: usize) -> usize {
            // SAFETY: there is no instruction.
            unsafe {
                std::arch::asm!("/* {0} */", inout(reg) value, options(nomem, nostack, preserves_flags));
            }
            value
        }

        /// Without it an out-of-order core would do "inside" work before it has the lock, and
        /// "outside" work while it still holds it. Buffered stores are not waited for.
        #[inline(always)]
        fn await_earlier_instructions() {
            // SAFETY: the instruction only waits.
            unsafe {
                #[cfg(target_arch = "x86_64")]
                std::arch::asm!("lfence", options(nostack, preserves_flags));
                #[cfg(target_arch = "aarch64")]
                std::arch::asm!("isb", options(nostack, preserves_flags));
            }
        }
    }
    _ => {
        pub use std::hint::black_box as opaque;

        fn await_earlier_instructions() {}
    }
}
