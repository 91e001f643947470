//! Programs whose threads compete for mutexes.

use std::hint::black_box;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use lock_harness::workload::{Spinner, opaque};

use crate::kit::Kit;
use crate::stage::{Actor, Figures, Stage};

/// Threads that run `inside` under one lock and `outside` between turns.
fn compete<K: Kit>(
    stage: &Stage,
    threads: usize,
    inside: impl Fn(&mut u64) + Sync,
    outside: impl Fn(&mut Actor<'_>) + Sync,
) -> Figures {
    let mutex: CachePadded<K::Mutex<u64>> = K::new(1).into();
    stage.run(threads, |actor| {
        while actor.is_running() {
            outside(actor);
            actor.with::<K, _>(&mutex, &inside);
        }
    })
}

/// Sixteen threads each sleep 200 µs, and then hold the lock for 3 µs.
pub(crate) fn requests<K: Kit>(stage: &Stage) -> Figures {
    let work: Spinner = Spinner::lasting(3000);
    let rest = |_: &mut Actor<'_>| sleep(Duration::from_micros(200));
    compete::<K>(stage, 16, |_| work.run(), rest)
}

/// Three threads hold the lock for 200 µs, and ask again at once.
pub(crate) fn long_holds<K: Kit>(stage: &Stage) -> Figures {
    let work: Spinner = Spinner::lasting(200_000);
    compete::<K>(stage, 3, |_| work.run(), |_| ())
}

/// Sixteen threads do nothing but read the clock under the lock.
pub(crate) fn crowd<K: Kit>(stage: &Stage) -> Figures {
    let read_clock = |_: &mut u64| {
        black_box(Instant::now());
    };
    compete::<K>(stage, 16, read_clock, |_| ())
}

/// A chain of `steps` multiplications, each about a nanosecond.
pub(crate) fn multiply(value: u64, steps: u32) -> u64 {
    (0..steps).fold(value, |it, _| {
        opaque(it.wrapping_mul(it) as usize) as u64 ^ 3
    })
}

/// Threads do so many multiplications on the protected word, and so many outside.
pub(crate) fn arithmetic<K: Kit>(
    stage: &Stage,
    threads: usize,
    [inside, outside]: [u32; 2],
) -> Figures {
    let outside = |actor: &mut Actor<'_>| {
        black_box(multiply(actor.number as u64, outside));
    };
    compete::<K>(
        stage,
        threads,
        |word| *word = multiply(*word, inside),
        outside,
    )
}

/// Eight threads hold the lock for 100 ns, but one turn in a hundred lasts 50 µs.
pub(crate) fn mixed_holds<K: Kit>(stage: &Stage) -> Figures {
    let [short, long, between]: [Spinner; 3] = [100, 50_000, 1000].map(Spinner::lasting);
    let inside = |turns: &mut u64| {
        *turns += 1;
        if turns.is_multiple_of(100) {
            long
        } else {
            short
        }
        .run();
    };
    compete::<K>(stage, 8, inside, |_| between.run())
}

/// Eight threads sleep 100 µs under the lock, as if writing to a file, and work 20 µs outside.
pub(crate) fn sleeping_holder<K: Kit>(stage: &Stage) -> Figures {
    let work: Spinner = Spinner::lasting(20_000);
    let write = |_: &mut u64| sleep(Duration::from_micros(100));
    compete::<K>(stage, 8, write, |_| work.run())
}

/// Eight threads move money between eight accounts, each under its own lock.
pub(crate) fn transfers<K: Kit>(stage: &Stage) -> Figures {
    let accounts: [CachePadded<K::Mutex<i64>>; 8] = std::array::from_fn(|_| K::new(0).into());
    let [inside, outside]: [Spinner; 2] = [100, 300].map(Spinner::lasting);
    stage.run(8, |actor| {
        while actor.is_running() {
            let low: usize = actor.random.usize(..accounts.len() - 1);
            let high: usize = actor.random.usize(low + 1..accounts.len());
            actor.turn(
                || (K::lock(&accounts[low]), K::lock(&accounts[high])),
                |(from, to)| {
                    (**from, **to) = (**from - 1, **to + 1);
                    inside.run();
                },
            );
            outside.run();
        }
    })
}

/// Thirty-two threads pick among many locks, and do nothing under them.
pub(crate) fn many_locks<K: Kit>(stage: &Stage, locks: u32) -> Figures {
    let mutexes: Vec<K::Mutex<u64>> = (0..locks).map(|_| K::new(0)).collect();
    stage.run(32, |actor| {
        while actor.is_running() {
            let mutex: &K::Mutex<u64> = &mutexes[actor.random.u32(..locks) as usize];
            actor.with::<K, _>(mutex, |count| *count += 1);
        }
    })
}
