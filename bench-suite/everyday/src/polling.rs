//! Programs whose threads wait for each other by polling. A lock cannot tell that from work, and
//! whichever thread it holds back soon holds back the other.

use std::collections::VecDeque;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::{Backoff, CachePadded};

use crate::kit::Kit;
use crate::stage::{Figures, Stage};

/// Two threads each add to a total 16 times, and then spin until the other has.
pub(crate) fn lock_step<K: Kit>(stage: &Stage) -> Figures {
    let total: CachePadded<K::Mutex<u64>> = K::new(0).into();
    let steps: [CachePadded<AtomicU64>; 2] = Default::default();
    stage.run(2, |actor| {
        let (own, other): (&AtomicU64, &AtomicU64) =
            (&steps[actor.number], &steps[1 - actor.number]);
        for step in 1.. {
            (0..16).for_each(|_| actor.with::<K, _>(&total, |total| *total += 1));
            own.store(step, Relaxed);
            let backoff: Backoff = Backoff::new();
            while other.load(Relaxed) < step && actor.is_running() {
                backoff.snooze();
            }
            if !actor.is_running() {
                return;
            }
        }
    })
}

/// One thread fills a queue of 16 numbers and one empties it. Each locks again at once if it cannot.
pub(crate) fn polled_queue<K: Kit>(stage: &Stage) -> Figures {
    const CAPACITY: usize = 16;
    let queue: CachePadded<K::Mutex<VecDeque<u64>>> = K::new(VecDeque::new()).into();
    let try_push = || {
        let mut queue: K::Guard<'_, VecDeque<u64>> = K::lock(&queue);
        (queue.len() < CAPACITY).then(|| queue.push_back(0))
    };
    let try_pop = || K::lock(&queue).pop_front().map(drop);
    stage.run(2, |actor| {
        let attempt: &dyn Fn() -> Option<()> = match actor.number {
            0 => &try_push,
            _ => &try_pop,
        };
        let is_running = actor.watch();
        while is_running() {
            actor.turn(|| while attempt().is_none() && is_running() {}, |()| ());
        }
    })
}
