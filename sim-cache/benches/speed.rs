//! The simulator's own speed, against the least that any execution-driven simulator must do.
//! Prints a Markdown table.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

use corosensei::{Coroutine, Yielder};
use lock_harness::table::Table;
use sim_cache::{Lock, Machine, Outcome, Simulation, Workload};

const ROUNDS: usize = 21;

/// Nanoseconds to pop the earliest of 64 coroutines from a heap, run it, and push it back.
fn bare_step() -> f64 {
    const STEPS: u32 = 500_000;
    let core = |seed: u64| {
        Coroutine::new(move |yielder: &Yielder<(), u64>, ()| {
            let mut random: fastrand::Rng = fastrand::Rng::with_seed(seed);
            loop {
                yielder.suspend(random.u64(1..100));
            }
        })
    };
    let mut cores: Vec<Coroutine<(), u64, ()>> = (0..64).map(core).collect();
    let mut heap: BinaryHeap<Reverse<(u64, usize)>> =
        (0..64).map(|core| Reverse((0, core))).collect();
    let start: Instant = Instant::now();
    for _ in 0..STEPS {
        let Reverse((time, core)) = heap.pop().expect("every core is pushed back");
        let delay: u64 = cores[core].resume(()).as_yield().expect("no core ends");
        heap.push(Reverse((time + delay, core)));
    }
    start.elapsed().as_nanos() as f64 / f64::from(STEPS)
}

/// Host nanoseconds for a whole run, with its start and warm-up, and the accesses that it made.
fn simulate(lock: Lock, threads: usize, acquisitions: u64) -> (f64, f64) {
    let machine: Machine = Machine::default();
    let mut workload: Workload = Workload::new(threads).with_work(20, 100);
    workload.acquisitions = Some(acquisitions);
    let start: Instant = Instant::now();
    let outcome: Outcome = Simulation::new(&machine, workload)
        .run(lock)
        .expect("the locks work");
    (start.elapsed().as_nanos() as f64, outcome.accesses as f64)
}

fn main() {
    let mut table: Table = Table::new(["Host time of", "ns", "Against", "ns", "Ratio", "Target"]);
    let mut compare = |name: &str, against: &str, target: &str, round: &dyn Fn() -> [f64; 2]| {
        let rounds: [[f64; 2]; ROUNDS] = std::array::from_fn(|_| round());
        // The work is the same in every round, so whatever is slower than the best is interference.
        let [own, other]: [f64; 2] = [0, 1].map(|side| {
            rounds
                .iter()
                .map(|round| round[side])
                .fold(f64::INFINITY, f64::min)
        });
        table.push([
            name,
            &format!("{own:.0}"),
            against,
            &format!("{other:.0}"),
            &format!("{:.1}", own / other),
            target,
        ]);
    };
    for (lock, acquisitions) in [
        (Lock::Mcs, 8000),
        (Lock::Clh, 8000),
        (Lock::Qspinlock, 8000),
        (Lock::Ticket, 1500),
    ] {
        let name: String = format!("an access, `{lock}` on 64 cores");
        compare(&name, "a bare switch and heap step", "at most 5", &|| {
            let (ns, accesses): (f64, f64) = simulate(lock, 64, acquisitions);
            [ns / accesses, bare_step()]
        });
    }
    compare(
        "an `mcs` acquisition on 1,024 cores",
        "one on 64 cores",
        "at most 3",
        &|| {
            const COUNTED: u64 = 24_000;
            const WITH_WARM_UP: f64 = 1.25 * COUNTED as f64;
            [1024, 64].map(|threads| simulate(Lock::Mcs, threads, COUNTED).0 / WITH_WARM_UP)
        },
    );
    print!("{}", table.markdown());
}
