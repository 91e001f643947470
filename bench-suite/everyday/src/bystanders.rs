//! Programs that show what blocked threads cost everyone else.

use std::hint::black_box;
use std::thread;
use std::time::Duration;

use lock_harness::team;

use crate::kit::{Kit, RwKit};
use crate::stage::{Figures, Stage};
use crate::{system, turns};

const BLOCKED: usize = 1000;
const FREE_LOCKS: usize = 4096;

/// Runs `measure` once `threads` threads have been in `block` for `settling`. It must release them.
fn while_blocked(
    (threads, settling): (usize, Duration),
    block: impl Fn(usize) + Sync,
    measure: impl FnOnce() -> Figures,
) -> Figures {
    let mut figures: Option<Figures> = None;
    let meanwhile = || {
        thread::sleep(settling);
        figures = Some(measure());
    };
    team::run(threads, &[], &block, meanwhile).expect("the host has room for the threads");
    figures.expect("it has measured")
}

/// Runs `program` alone, and then beside threads that each wait for a lock of their own.
fn beside_blocked<'a, L: Sync, G>(
    locks: &'a [L],
    lock: impl Fn(&'a L) -> G + Sync,
    program: impl Fn() -> Figures,
) -> Figures {
    let alone: Figures = program();
    let held: Vec<G> = locks.iter().map(&lock).collect();
    let block = |number: usize| drop(lock(&locks[number]));
    let beside: Figures = while_blocked((locks.len(), Duration::from_millis(50)), block, || {
        (program(), drop(held)).0
    });
    Figures {
        slowdown: Some(alone.rate / beside.rate),
        ..beside
    }
}

fn mutexes<K: Kit>(count: usize) -> Vec<K::Mutex<u64>> {
    (0..count).map(|_| K::new(0)).collect()
}

/// One thread goes round `locks`.
fn in_turn<L: Sync>(stage: &Stage, locks: &[L], visit: impl Fn(&L) + Sync) -> Figures {
    stage.run(1, |actor| {
        while actor.is_running() {
            for lock in locks {
                actor.turn(|| visit(black_box(lock)), |()| ());
            }
        }
    })
}

/// One thread goes round a million locks.
pub(crate) fn million_locks<K: Kit>(stage: &Stage) -> Figures {
    in_turn(stage, &mutexes::<K>(1_000_000), |it| *K::lock(it) += 1)
}

/// One thread goes round free locks, as in a cache whose other loads have stalled.
pub(crate) fn bystander<K: Kit>(stage: &Stage) -> Figures {
    let free: Vec<K::Mutex<u64>> = mutexes::<K>(FREE_LOCKS);
    beside_blocked(&mutexes::<K>(BLOCKED), K::lock, || {
        in_turn(stage, &free, |it| *K::lock(it) += 1)
    })
}

/// The same for reader-writer locks, which it writes and then reads.
pub(crate) fn rw_bystander<L: RwKit>(stage: &Stage) -> Figures {
    let [free, stalled]: [Vec<L>; 2] =
        [FREE_LOCKS, BLOCKED].map(|count| (0..count).map(|_| L::default()).collect());
    let visit = |lock: &L| {
        *lock.write() += 1;
        black_box(*lock.read());
    };
    beside_blocked(&stalled, L::write, || in_turn(stage, &free, visit))
}

/// The bystanders are threads that sleep and wake at locks of their own.
pub(crate) fn contended_bystander<K: Kit>(stage: &Stage) -> Figures {
    beside_blocked(&mutexes::<K>(BLOCKED), K::lock, || {
        turns::transfers::<K>(stage)
    })
}

/// A thousand threads wait for a lock and a thousand on a condition variable. After a second,
/// their wake-ups are counted.
pub(crate) fn idle<K: Kit>(stage: &Stage) -> Figures {
    let (stalled, is_over): (K::Mutex<()>, K::Mutex<bool>) = (K::new(()), K::new(false));
    let (held, ended): (K::Guard<'_, ()>, K::Condvar) = (K::lock(&stalled), Default::default());
    let block = |number: usize| match number < BLOCKED {
        true => _ = K::with(&stalled, None, |()| ()),
        false => drop(K::wait_while(&ended, K::lock(&is_over), |it| !it)),
    };
    while_blocked((2 * BLOCKED, Duration::from_secs(1)), block, || {
        let (before, watch): (u64, Duration) = (system::sleeps_of_others(), 12 * stage.duration);
        thread::sleep(watch);
        let wake_ups: u64 = system::sleeps_of_others().saturating_sub(before);
        drop(held);
        *K::lock(&is_over) = true;
        K::notify_all(&ended);
        Figures {
            wake_ups: Some(wake_ups as f64 / watch.as_secs_f64()),
            ..Figures::default()
        }
    })
}
