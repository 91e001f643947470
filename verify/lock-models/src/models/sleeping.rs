//! Sleeping, waking and timing out.

use std::sync::atomic::Ordering::Relaxed;

use raw_lock::{Atomic, Local};

use super::any_lock::three_threads;
use super::*;
use crate::machine::{choose, run_in_order};

/// Over before the first sleep, and long enough for every stage of one.
pub(super) const TIMEOUTS: [Duration; 2] = [Duration::ZERO, LONG];
pub(super) const LONG: Duration = Duration::from_secs(1);
/// Long enough for one sleep.
pub(super) const SHORT: Duration = Duration::from_micros(900);

pub(super) fn models() -> Vec<Model> {
    let mut models: Vec<Model> = [
        suite::<McsPark>(2, &["rouse", "doze", "nudge"]),
        suite::<ClhPark>(2, &["leave", "skip"]),
        suite::<QFair>(1, &["leave"]),
        suite::<Barging>(2, &["rouse", "doze"]),
        named_sleepers::<QFair>(),
        named_sleepers::<Barging>(),
    ]
    .into_iter()
    .flatten()
    .collect();
    models.extend([
        Model::new(McsPark::NAME, "both-time-out", 2, both_time_out).reaching(&["doze", "nudge"]),
        Model::new(McsPark::NAME, "convoy", 0, convoy).reaching(&["await_call"]),
        Model::new(McsPark::NAME, "call-back", 1, call_back::<McsPark>).reaching(&["await_call"]),
        Model::new(QFair::NAME, "call-back", 0, call_back::<QFair>).reaching(&["await_call"]),
        Model::new(
            McsPark::NAME,
            "node-changes-queue",
            1,
            node_changes_queue::<McsPark>,
        ),
        Model::new(
            Barging::NAME,
            "node-changes-queue",
            1,
            node_changes_queue::<Barging>,
        ),
        Model::new(Barging::NAME, "all-time-out", 1, all_time_out::<Barging>).reaching(&["leave"]),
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
        Model::new(
            McsPark::NAME,
            "tail-comes-back",
            1,
            tail_comes_back::<McsPark>,
        )
        .reaching(&["sleep_until_linked", "leave"]),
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

/// For a lock whose word names its sleeper. A waiter that gets no row competes beside the head.
fn named_sleepers<L: Timed>() -> Vec<Model> {
    let shares: &[&str] = &["sleeps beside another"];
    let one_row: fn(&mut Settings) = |settings| settings.one_row = true;
    let one_count: fn(&mut Settings) = |settings| settings.one_event_count = true;
    vec![
        Model::new(L::NAME, "shared-name", 1, three_threads::<L>)
            .with(one_row)
            .reaching(shares),
        Model::new(
            L::NAME,
            "shared-name-withdrawn",
            1,
            timeout_ahead_of_waiter::<L>,
        )
        .with(one_row)
        .reaching(shares)
        .reaching(&["give_up"]),
        Model::new(L::NAME, "one-event-count", 1, three_threads::<L>)
            .with(one_count)
            .reaching(shares),
        Model::new(L::NAME, "one-event-count-two-locks", 1, two_locks::<L>)
            .with(one_count)
            .reaching(shares),
        Model::new(L::NAME, "another-gives-up", 1, another_gives_up::<L>)
            .reaching(&["wake_at_unlock", "give_up"]),
        Model::new(L::NAME, "tail-comes-back", 1, tail_comes_back::<L>)
            .reaching(&["sleep_until_linked", "leave"]),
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

/// The last waiter leaves while the one ahead of it sleeps until it has a link.
fn tail_comes_back<L: Timed>() {
    let mutex: Mutex<L> = mutex();
    let impatient = || attempt(mutex.try_lock_until(Duration::ZERO));
    run_in_order(&[&|| hold(&mutex), &|| visit(&mutex), &impatient]);
    assert!(settle(&mutex) >= 2);
}

/// A thread that gives up takes over the wake-up which the holder has left to its unlock.
fn another_gives_up<L: Timed>() {
    let mutex: Mutex<L> = mutex();
    let first = || {
        hold(&mutex);
        linger();
        attempt(mutex.try_lock_until(Duration::ZERO));
    };
    run_in_order(&[&first, &|| hold(&mutex), &|| visit(&mutex)]);
    assert!(settle(&mutex) >= 3);
}

/// Neighbours leave at once.
fn two_timeouts<L: Timed>() {
    let mutex: Mutex<L> = mutex();
    let impatient = || attempt(mutex.try_lock_until(LONG));
    run_in_order(&[&|| hold(&mutex), &impatient, &impatient]);
    assert!(settle(&mutex) >= 1);
}

/// The lock stays held, so no grant can make up for a wake-up that one neighbour owes the other.
fn both_time_out() {
    let mutex: Mutex<McsPark> = mutex();
    let held: Guard<'_, McsPark> = mutex.lock();
    let fail = || assert!(mutex.try_lock_until(SHORT).is_none());
    run_in_order(&[&fail, &fail]);
    drop(held);
    settle(&mutex);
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
