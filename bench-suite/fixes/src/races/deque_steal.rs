//! Every task of a work-stealing queue is taken exactly once, while the queue grows and shrinks.

use std::iter;
use std::thread;

use crossbeam_deque::{Stealer, Worker};

fn main() {
    let worker: Worker<usize> = Worker::new_lifo();
    let stealer: Stealer<usize> = worker.stealer();
    let thief = thread::spawn(move || {
        let own: Worker<usize> = Worker::new_lifo();
        (0..4).for_each(|_| _ = stealer.steal_batch(&own));
        iter::from_fn(|| own.pop()).collect::<Vec<usize>>()
    });
    let mut taken: Vec<usize> = Vec::new();
    for round in 0..3 {
        (0..70).for_each(|task| worker.push(round * 70 + task));
        taken.extend(iter::from_fn(|| worker.pop()).take(50));
    }
    taken.extend(iter::from_fn(|| worker.pop()));
    taken.extend(thief.join().unwrap());
    taken.sort_unstable();
    assert!(taken.into_iter().eq(0..210));
}
