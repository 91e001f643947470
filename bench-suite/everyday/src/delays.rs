//! Programs in which only one thread's delays matter.

use std::sync::Barrier;
use std::thread::sleep;
use std::time::{Duration, Instant};

use lock_harness::workload::Spinner;

use crate::kit::Kit;
use crate::stage::{Actor, Figures, Stage};
use crate::system;

/// Has an actor do some work under a lock.
pub(crate) trait Turn: Fn(&mut Actor<'_>, Spinner) + Sync {}

impl<F: Fn(&mut Actor<'_>, Spinner) + Sync> Turn for F {}

/// A process's first wait, of 6 ms: the time from the unlock until the waiter has the lock.
pub(crate) fn first_wait<K: Kit>(stage: &Stage) -> Figures {
    let (unlocked, held): (K::Mutex<Instant>, Barrier) = (K::new(Instant::now()), Barrier::new(2));
    stage.run(2, |actor| {
        if actor.number == 0 {
            let mut unlocked: K::Guard<'_, Instant> = K::lock(&unlocked);
            held.wait();
            sleep(Duration::from_millis(6));
            *unlocked = Instant::now();
        } else {
            held.wait();
            actor.waited(K::lock(&unlocked).elapsed());
        }
    })
}

/// Tries for 100 µs at a lock that stays held.
pub(crate) fn timeout<K: Kit>(stage: &Stage) -> Figures {
    let mutex: K::Mutex<()> = K::new(());
    let _held: K::Guard<'_, ()> = K::lock(&mutex);
    let attempt = || K::try_lock_for(&mutex, Duration::from_micros(100));
    stage.run(1, |actor| {
        while actor.is_running() {
            actor.turn(attempt, |guard| assert!(guard.is_none()));
        }
    })
}

/// A real-time thread locks every 500 µs, among three that hold for 2 µs and work 2 µs outside.
pub(crate) fn real_time<K: Kit>(stage: &Stage) -> Figures {
    let (mutex, work): (K::Mutex<()>, Spinner) = (K::new(()), Spinner::lasting(2000));
    stage.run(4, |actor| {
        if actor.number == 0 {
            system::become_real_time();
        }
        while actor.is_running() {
            if actor.number == 0 {
                sleep(Duration::from_micros(500));
                actor.with::<K, _>(&mutex, move |()| work.run());
            } else {
                K::with(&mutex, None, move |()| work.run());
                work.run();
            }
        }
    })
}

/// A loop calls `visit` once a millisecond, beside `workers` that hold for `hold_ns` and relock.
/// The waits are the loop's.
pub(crate) fn frame(
    stage: &Stage,
    (workers, hold_ns): (usize, u64),
    visit: impl Turn,
    lock: impl Turn,
) -> Figures {
    let work: Spinner = Spinner::lasting(hold_ns);
    stage.run(1 + workers, |actor| {
        actor.times_waits &= actor.number == 0;
        while actor.is_running() {
            if actor.number == 0 {
                sleep(Duration::from_millis(1));
                visit(actor, Spinner::lasting(0));
            } else {
                lock(actor, work);
            }
        }
    })
}

/// Two threads hold for 1 µs and work for 5. Two more, at the lowest priority, call `visit` after
/// every 20 µs of work. The figures are those of the first two.
pub(crate) fn background(stage: &Stage, visit: impl Turn, lock: impl Turn) -> Figures {
    let [inside, outside, chore]: [Spinner; 3] = [1000, 5000, 20_000].map(Spinner::lasting);
    stage.run(4, |actor| {
        if actor.number >= 2 {
            system::become_background();
            actor.is_measured = false;
        }
        while actor.is_running() {
            if actor.is_measured {
                outside.run();
                lock(actor, inside);
            } else {
                chore.run();
                visit(actor, Spinner::lasting(0));
            }
        }
    })
}
