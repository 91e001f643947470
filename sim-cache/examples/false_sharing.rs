//! False sharing, found and then cured.
//!
//! In an array lock each waiter watches a slot of its own, so a release should disturb one waiter.
//! With the slots packed into one line, it disturbs them all.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use sim_cache::raw_lock::lock_api::RawMutex;
use sim_cache::raw_lock::{Atomic, Fairness, Platform, RawLock, Spin};
use sim_cache::{Explanation, LockFamily, Machine, Simulation, Workload};

const SLOTS: usize = 8;

/// A slot is `WORDS` words wide, and its first holds the ticket that may enter.
#[repr(C, align(128))]
struct ArrayLock<P, const WORDS: usize> {
    slots: [[Atomic<usize, P>; WORDS]; SLOTS],
    next: Atomic<usize, P>,
}

impl<P: Platform, const WORDS: usize> ArrayLock<P, WORDS> {
    fn slot(&self, ticket: usize) -> &Atomic<usize, P> {
        &self.slots[ticket % SLOTS][0]
    }

    fn await_turn(&self, ticket: usize) -> usize {
        self.slot(ticket)
            .spin_until::<Spin>(Acquire, |turn| turn == ticket)
    }
}

// SAFETY: each ticket is drawn once, and enters only after the one before it has left. The Acquire
// in `await_turn` pairs with the Release in `unlock`.
unsafe impl<P: Platform, const WORDS: usize> RawMutex for ArrayLock<P, WORDS> {
    const INIT: Self = Self {
        slots: [const { [const { Atomic::new(0) }; WORDS] }; SLOTS],
        next: Atomic::new(0),
    };
    type Guard = usize;

    fn lock(&self) -> usize {
        self.await_turn(self.next.fetch_add(1, Relaxed))
    }

    fn try_lock(&self) -> Option<usize> {
        let ticket: usize = self.next.load(Relaxed);
        let draw = || {
            self.next
                .compare_exchange(ticket, ticket.wrapping_add(1), Relaxed, Relaxed)
        };
        (self.slot(ticket).load(Relaxed) == ticket && draw().is_ok())
            .then(|| self.await_turn(ticket))
    }

    unsafe fn unlock(&self, ticket: usize) {
        let next: usize = ticket.wrapping_add(1);
        self.slot(next).store(next, Release);
    }

    fn is_locked(&self) -> bool {
        let next: usize = self.next.load(Relaxed);
        self.slot(next).load(Relaxed) != next
    }
}

impl<P: Platform, const WORDS: usize> RawLock for ArrayLock<P, WORDS> {
    const NAME: &'static str = if WORDS == 1 { "packed" } else { "padded" };
    const FAIRNESS: Fairness = Fairness::Fifo;

    fn is_contended(&self) -> bool {
        let last: usize = self.next.load(Relaxed).wrapping_sub(1);
        self.slot(last).load(Relaxed) != last && self.is_locked()
    }

    fn label_fields(&self) {
        self.next.label("next");
        (0..SLOTS).for_each(|ticket| self.slot(ticket).label("slot"));
    }
}

struct Array<const WORDS: usize>;

// SAFETY: the lock keeps all its state in itself.
unsafe impl<const WORDS: usize> LockFamily for Array<WORDS> {
    type Lock<P: Platform> = ArrayLock<P, WORDS>;
}

fn explain<const WORDS: usize>() -> Result<Explanation, sim_cache::Error> {
    let mut workload: Workload = Workload::new(SLOTS).with_work(20, 100);
    workload.acquisitions = Some(500);
    Simulation::new(&Machine::default(), workload).explain_custom::<Array<WORDS>>()
}

fn main() -> Result<(), sim_cache::Error> {
    let (packed, padded): (Explanation, Explanation) = (explain::<1>()?, explain::<16>()?);
    println!("{packed}\nThe cure is a line for each slot. Simulated, per acquisition:\n");
    println!("| slots | ns | transfers | of which false sharing |\n|---|--:|--:|--:|");
    for run in [packed, padded] {
        println!(
            "| {} | {:.0} | {:.2} | {:.2} |",
            run.outcome().lock,
            run.outcome().ns_per_acquisition,
            run.outcome().transfers_per_acquisition,
            run.false_sharing_per_acquisition()
        );
    }
    Ok(())
}

#[test]
fn padding_cures_the_false_sharing_that_is_found() {
    let (packed, padded) = (explain::<1>().unwrap(), explain::<16>().unwrap());
    // Of the seven waiters that each release disturbs, only one has anything new to read.
    assert!(packed.false_sharing_per_acquisition() > 3.0, "{packed}");
    assert!(
        packed
            .to_string()
            .contains("lock word (slot)  lock word (slot)"),
        "{packed}"
    );
    assert!(padded.false_sharing_per_acquisition() < 0.05, "{padded}");
    assert!(padded.outcome().ns_per_acquisition < packed.outcome().ns_per_acquisition);
}
