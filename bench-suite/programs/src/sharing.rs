//! Threads that share one data structure.

use std::hint::black_box;
use std::marker::PhantomData;
use std::sync::Mutex;
use std::time::Instant;

use crossbeam_utils::CachePadded;
use lock_harness::workload::Spinner;

use crate::contention::race;
use crate::exclusive::Exclusive;
use crate::hand_offs::take_turns;
use crate::structures::{KEYS, Operation, Program};

/// Reading the clock takes about as long as a short section, so only so many calls are timed.
const TIMED_ONE_IN: u64 = 16;

/// Threads use the structure in a closure under a mutex of make `L`, and work on their own between
/// turns. It gives the figures of [`race`], and then the 99th percentile of the time that a call takes.
pub(crate) struct Share<L> {
    pub(crate) threads: usize,
    /// Nanoseconds of work inside the lock, besides the operation, and outside it.
    pub(crate) work: [u64; 2],
    pub(crate) micros: u64,
    pub(crate) lock: PhantomData<L>,
}

impl<L: Exclusive> Program for Share<L> {
    fn run<T: Send>(self, structure: T, operation: impl Operation<T>) -> Vec<f64> {
        let mutex: CachePadded<L::Mutex<T>> = CachePadded::new(structure.into());
        let [inside, outside]: [Spinner; 2] = self.work.map(Spinner::lasting);
        let all_times: Mutex<Vec<Vec<u64>>> = Mutex::default();
        let mut figures: Vec<f64> = race(self.threads, self.micros, &|number, mut stopwatch| {
            let mut random: fastrand::Rng = fastrand::Rng::with_seed(number as u64);
            let (mut times, mut count): (Vec<u64>, u64) = (Vec::new(), 0);
            while stopwatch.is_running() {
                let bits: u64 = random.u64(..);
                let (key, is_timed): (u64, bool) =
                    (bits % KEYS, (bits / KEYS).is_multiple_of(TIMED_ONE_IN));
                let start: Option<Instant> = is_timed.then(Instant::now);
                black_box(L::with(&mutex, move |structure| {
                    let result: u64 = operation(structure, key);
                    inside.run();
                    result
                }));
                times.extend(start.map(|start| start.elapsed().as_nanos() as u64));
                outside.run();
                count += 1;
            }
            all_times.lock().expect("no thread panics").push(times);
            count
        });
        let mut times: Vec<u64> = all_times.into_inner().expect("no thread panics").concat();
        times.sort_unstable();
        figures.push(
            times
                .get(times.len() * 99 / 100)
                .map_or(0.0, |&ns| ns as f64),
        );
        figures
    }
}

/// Two threads take strict turns, with one operation for each turn. Either each makes its own, and
/// the structure moves, or one thread makes both. It gives the figures of [`race`].
pub(crate) struct Alternate {
    pub(crate) moves: bool,
    pub(crate) micros: u64,
}

impl Program for Alternate {
    fn run<T: Send>(self, structure: T, operation: impl Operation<T>) -> Vec<f64> {
        // The mutex is never contended, but its line moves with the structure.
        take_turns(
            Mutex::new(structure),
            self.micros,
            |&mut ref mutex, number, random| {
                for _ in 0..if self.moves { 1 } else { 2 * number } {
                    let structure: &mut T = &mut mutex.lock().expect("no thread panics");
                    black_box(operation(structure, random.u64(..KEYS)));
                }
            },
        )
    }
}
