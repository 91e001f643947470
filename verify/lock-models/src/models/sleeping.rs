//! Sleeping, waking and timing out.

use std::sync::atomic::Ordering::Relaxed;

use raw_lock::waiting::sleepers;
use raw_lock::{Atomic, Local};

use super::any_lock::three_threads;
use super::*;
use crate::machine::{choose, run_in_order};

/// Over before the first sleep, and long enough for every stage of one.
pub(super) const TIMEOUTS: [Duration; 2] = [Duration::ZERO, LONG];
pub(super) const LONG: Duration = Duration::from_secs(1);
/// Long enough for one sleep.
const SHORT: Duration = Duration::from_micros(900);

pub(super) fn models() -> Vec<Model> {
    let mut models: Vec<Model> = [
        suite::<McsPark>(2, &["leave"]),
        suite::<ClhPark>(2, &["leave", "skip"]),
        suite::<QFair>(1, &["leave"]),
        suite::<QSteal>(1, &["leave"]),
    ]
    .into_iter()
    .flatten()
    .collect();
    models.extend([
        Model::new(McsPark::NAME, "convoy", 0, convoy).reaching(&["await_call"]),
        Model::new(McsPark::NAME, "call-back", 1, call_back::<McsPark>).reaching(&["await_call"]),
        Model::new(QFair::NAME, "call-back", 0, call_back::<QFair>).reaching(&["await_call"]),
        Model::new(QSteal::NAME, "head-gives-up", 1, head_gives_up)
            .reaching(&["gives up", "sleeps"]),
        Model::new(
            McsPark::NAME,
            "node-changes-queue",
            1,
            node_changes_queue::<McsPark>,
        ),
        Model::new(
            QSteal::NAME,
            "node-changes-queue",
            1,
            node_changes_queue::<QSteal>,
        ),
        Model::new(QSteal::NAME, "all-time-out", 1, all_time_out::<QSteal>).reaching(&["leave"]),
        Model::new(QFair::NAME, "all-time-out", 1, all_time_out::<QFair>).reaching(&["leave"]),
        Model::new(
            Biased::NAME,
            "timeout-ahead-of-waiter",
            1,
            timeout_ahead_of_waiter::<Biased>,
        ),
        Model::new(
            McsPark::NAME,
            "timeout-and-exit",
            2,
            timeout_and_exit::<McsPark>,
        )
        .reaching(&["defer"]),
        Model::new(
            ClhPark::NAME,
            "timeout-and-exit",
            2,
            timeout_and_exit::<ClhPark>,
        ),
        Model::new(QFair::NAME, "colliding-sleepers", 1, two_locks::<QFair>)
            .with(|s| s.one_hash = true)
            .reaching(&["count_passes"]),
        Model::new("sleepers", "slot-is-reused", 2, slot_is_reused)
            .with(|s| s.one_hash = true)
            .reaching(&["join", "rechecks"]),
        Model::new("sleepers", "two-at-one-address", 2, two_at_one_address).reaching(&["join"]),
    ]);
    models
}

/// `bound` is for three threads.
fn suite<L: Timed>(bound: u32, leaving: &[&'static str]) -> Vec<Model> {
    let both: [&str; 2] = ["gets the lock", "gives up"];
    vec![
        Model::new(
            L::NAME,
            "timeout-at-grant",
            bound + 1,
            timeout_at_grant::<L>,
        )
        .reaching(&both),
        Model::new(
            L::NAME,
            "timeout-ahead-of-waiter",
            bound,
            timeout_ahead_of_waiter::<L>,
        )
        .reaching(&both),
        Model::new(L::NAME, "two-timeouts", bound, two_timeouts::<L>)
            .reaching(&both)
            .reaching(leaving),
        Model::new(L::NAME, "spurious-wakes", 1, three_threads::<L>)
            .with(|settings| settings.spurious_wakes = true)
            .reaching(&["wakes spuriously"]),
    ]
}

/// The only waiter's time runs out as the lock is released, and it comes back with the same node.
fn timeout_at_grant<L: Timed>() {
    let mutex: Mutex<L> = mutex();
    let timeout: Duration = choose(&TIMEOUTS);
    run_in_order(&[&|| hold(&mutex), &|| {
        attempt(mutex.try_lock_for(timeout));
        visit(&mutex);
    }]);
    assert!(settle(&mutex) >= 2);
}

/// A waiter leaves from the middle, and the one behind it must still be served.
fn timeout_ahead_of_waiter<L: Timed>() {
    let mutex: Mutex<L> = mutex();
    let impatient = || attempt(mutex.try_lock_until(LONG));
    run_in_order(&[&|| hold(&mutex), &impatient, &|| visit(&mutex)]);
    assert!(settle(&mutex) >= 2);
}

/// Neighbours leave at once.
fn two_timeouts<L: Timed>() {
    let mutex: Mutex<L> = mutex();
    let impatient = || attempt(mutex.try_lock_until(LONG));
    run_in_order(&[&|| hold(&mutex), &impatient, &impatient]);
    assert!(settle(&mutex) >= 1);
}

/// The lock stays held, so all three threads can be in its queue.
fn all_time_out<L: Timed>() {
    let mutex: Mutex<L> = mutex();
    let held: Guard<'_, L> = mutex.lock();
    let fail = |deadline: Duration| assert!(mutex.try_lock_until(deadline).is_none());
    run_in_order(&[&|| fail(SHORT), &|| fail(SHORT), &|| fail(Duration::ZERO)]);
    drop(held);
    settle(&mutex);
}

/// A node that a successor has linked to, and left, goes on into another lock's queue.
fn node_changes_queue<L: Timed>() {
    let mutexes: [Mutex<L>; 2] = [mutex(), mutex()];
    let held: [Guard<'_, L>; 2] = mutexes.each_ref().map(Mutex::lock);
    let fail = |index: usize, timeout: Duration| {
        assert!(mutexes[index].try_lock_for(timeout).is_none());
    };
    let mover = || (0..2).for_each(|index| fail(index, SHORT));
    run_in_order(&[&mover, &|| fail(0, Duration::ZERO), &|| fail(1, SHORT)]);
    drop(held);
    mutexes.iter().for_each(|mutex| _ = settle(mutex));
}

/// A leaving waiter looks at its predecessor's node while that thread ends and frees it.
fn timeout_and_exit<L: Timed>() {
    let mutex: Mutex<L> = mutex();
    let impatient = || {
        attempt(mutex.try_lock_until(Duration::ZERO));
        Local::retire::<Loom>();
    };
    let holder = || {
        hold(&mutex);
        Local::retire::<Loom>();
    };
    run_in_order(&[&holder, &impatient, &impatient]);
    assert!(settle(&mutex) >= 1);
}

/// A thread that woke its successor stands aside, and gives up while the convoy goes on.
fn convoy() {
    let mutex: Mutex<McsPark> = mutex();
    let is_back: Atomic<u32, Loom> = Atomic::new(0);
    let waker = || {
        hold(&mutex);
        attempt(mutex.try_lock_until(LONG));
        is_back.store(1, Relaxed);
    };
    let slow_holder = || {
        let _guard: Guard<'_, McsPark> = mutex.lock();
        is_back.spin_until::<Spin>(Relaxed, |is_back| is_back == 1);
    };
    run_in_order(&[&waker, &slow_holder, &|| visit(&mutex)]);
    assert!(settle(&mutex) >= 2);
}

/// A thread that woke its successor comes back at once, and is called back by the last sleeper.
fn call_back<L: Timed>() {
    let mutex: Mutex<L> = mutex();
    let waker = || {
        hold(&mutex);
        visit(&mutex);
    };
    run_in_order(&[&waker, &|| visit(&mutex), &|| visit(&mutex)]);
    assert_eq!(settle(&mutex), 4);
}

/// Sleepers of two locks, which are released out of order.
fn two_locks<L: Timed>() {
    let (first, second): (Mutex<L>, Mutex<L>) = (mutex(), mutex());
    let holder = || {
        let guards: [Guard<'_, L>; 2] = [first.lock(), second.lock()];
        guards.iter().for_each(|guard| _ = guard.bump());
        linger();
    };
    run_in_order(&[&holder, &|| visit(&first), &|| visit(&second)]);
    assert_eq!((settle(&first), settle(&second)), (2, 2));
}

/// A newcomer sleeps outside the queue for the sake of a head that then gives up.
fn head_gives_up() {
    let mutex: Mutex<QSteal> = mutex();
    let holder = || {
        let guard: Guard<'_, QSteal> = mutex.lock();
        linger();
        Guard::unlock_fair(guard);
        visit(&mutex);
    };
    run_in_order(&[&holder, &|| attempt(mutex.try_lock_until(SHORT))]);
    assert!(settle(&mutex) >= 1);
}

fn await_value(word: &Atomic<u32, Loom>, least: u32) {
    sleepers::sleep_until::<Loom>(word.address(), None, || word.load(Relaxed) >= least);
}

/// One slot holds a sleeper's entry and a put-off wake-up in turn, made by different threads.
fn slot_is_reused() {
    let [word, put_off]: [Atomic<u32, Loom>; 2] = [Atomic::new(0), Atomic::new(0)];
    let waker = || {
        linger();
        sleepers::publish::<Park, _, _>(&word, 1, Relaxed);
    };
    let sleeper = || {
        await_value(&word, 1);
        while put_off.load(Relaxed) == 0 {
            put_off.sleep(0, None);
        }
    };
    let holder = || {
        put_off.store(1, Relaxed);
        sleepers::wake_at_release::<Loom>(word.address(), put_off.address());
        sleepers::wake::<Loom>(word.address());
    };
    run_in_order(&[&sleeper, &waker, &holder]);
}

/// They share an entry, and wait for different values.
fn two_at_one_address() {
    let word: Atomic<u32, Loom> = Atomic::new(0);
    let waker =
        || (1..=2).for_each(|value| _ = sleepers::publish::<Park, _, _>(&word, value, Relaxed));
    run_in_order(&[&|| await_value(&word, 2), &|| await_value(&word, 1), &waker]);
}
