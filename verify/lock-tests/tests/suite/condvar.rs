//! The condition variable.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::support::*;

#[derive(Default)]
struct Room {
    waiting: usize,
    woken: Vec<usize>,
}

/// Starts threads that each wait once, without a loop, and returns when all are waiting.
fn fill<'scope, R: Lock>(
    team: &Team<'scope, '_>,
    room: &'scope Mutex<R, Room>,
    condvar: &'scope Condvar<R>,
) -> [Arc<Worker>; 4] {
    [0, 1, 2, 3].map(|waiter| {
        let worker = team.spawn(move || {
            let mut room = room.lock();
            room.waiting += 1;
            condvar.wait(&mut room);
            room.woken.push(waiter);
        });
        wait_until(|| room.lock().waiting > waiter);
        worker
    })
}

test!(notifications_wake_in_order_and_count_exactly on Native: all);
fn notifications_wake_in_order_and_count_exactly<R: Lock>() {
    let (room, condvar) = (Mutex::<R, Room>::default(), Condvar::<R>::new());
    assert_eq!((condvar.notify_one(), condvar.notify_all()), (false, 0));
    team(|team| {
        let workers = fill(team, &room, &condvar);
        for (woken, worker) in workers[..2].iter().enumerate() {
            assert!(condvar.notify_one());
            worker.finished.wait();
            assert_eq!(room.lock().woken.len(), woken + 1);
        }
        assert_eq!(condvar.notify_all(), 2);
        assert_eq!((condvar.notify_one(), condvar.notify_all()), (false, 0));
    });
    assert_eq!(room.lock().woken[..2], [0, 1]);
    assert_eq!(room.lock().woken.len(), 4);
}

#[cfg(target_os = "linux")]
test!(signals_cause_no_spurious_wake_up on Native: defaults);
#[cfg(target_os = "linux")]
fn signals_cause_no_spurious_wake_up<R: Lock>() {
    let (room, condvar) = (Mutex::<R, Room>::default(), Condvar::<R>::new());
    team(|team| {
        for worker in fill(team, &room, &condvar) {
            wait_until(|| worker.switches_if_asleep().is_some());
            let before = worker.switches_if_asleep();
            worker.interrupt();
            wait_until(|| worker.switches_if_asleep() > before);
        }
        assert_eq!(room.lock().woken, []);
        assert_eq!(condvar.notify_all(), 4);
    });
}

test!(a_timed_wait_ends_with_the_mutex_held on Native: timed);
fn a_timed_wait_ends_with_the_mutex_held<R: Timed>() {
    let (mutex, condvar) = (Mutex::<R, _>::new(()), Condvar::<R>::new());
    let mut guard = mutex.lock();
    for timeout in [Duration::ZERO, 2 * MILLISECOND] {
        let deadline = Instant::now() + timeout;
        assert!(condvar.wait_for(&mut guard, timeout).timed_out());
        assert!(Instant::now() >= deadline);
        assert!(condvar.wait_until(&mut guard, deadline).timed_out());
        assert!(!is_open_to_others(&mutex));
        assert!(!condvar.notify_one());
    }
    team(|team| {
        team.spawn(|| (drop(mutex.lock()), assert!(condvar.notify_one())).1);
        assert!(!condvar.wait_for(&mut guard, Duration::MAX).timed_out());
    });
}

test!(a_notification_that_races_a_timeout_counts_once on Native: timed);
fn a_notification_that_races_a_timeout_counts_once<R: Timed>() {
    let (mutex, condvar) = (Mutex::<R, _>::new(()), Condvar::<R>::new());
    let notified = AtomicUsize::new(0);
    let woken = hammer(4, &|round| {
        let timeout = Duration::from_micros(round as u64 % 50);
        let count = match round % 7 {
            0 => condvar.notify_all(),
            1 | 4 => condvar.notify_one().into(),
            _ => return !condvar.wait_for(&mut mutex.lock(), timeout).timed_out(),
        };
        notified.fetch_add(count, Relaxed);
        false
    });
    assert_eq!(woken, notified.into_inner());
}

test!(a_bounded_queue_loses_no_wake_up on Native: timed);
fn a_bounded_queue_loses_no_wake_up<R: Lock>() {
    const ITEMS: usize = 200;
    let queue = Mutex::<R, _>::new(VecDeque::new());
    let (has_room, has_item) = (Condvar::<R>::new(), Condvar::<R>::new());
    let total = AtomicUsize::new(0);
    team(|team| {
        for _ in 0..2 {
            team.spawn(|| {
                for item in 1..=ITEMS {
                    let mut queue = queue.lock();
                    has_room.wait_while(&mut queue, |queue| queue.len() == 2);
                    queue.push_back(item);
                    has_item.notify_one();
                }
            });
            team.spawn(|| {
                for _ in 0..ITEMS {
                    let mut queue = queue.lock();
                    has_item.wait_while(&mut queue, |queue| queue.is_empty());
                    total.fetch_add(queue.pop_front().unwrap(), Relaxed);
                    drop(queue);
                    has_room.notify_one();
                }
            });
        }
    });
    assert_eq!(total.into_inner(), ITEMS * (ITEMS + 1));
}

test!(a_leaked_guard_does_not_lose_a_later_notification on Native: all);
fn a_leaked_guard_does_not_lose_a_later_notification<R: Lock>() {
    for is_held in [false, true] {
        let (mut mutex, condvar) = (Mutex::<R, _>::new(()), Condvar::<R>::new());
        mem::forget(mutex.lock());
        let old = Some(mem::take(&mut mutex)).filter(|_| is_held);
        let is_waiting = Flag::default();
        team(|team| {
            let waiter = team.spawn(|| condvar.wait(&mut (mutex.lock(), is_waiting.raise()).0));
            is_waiting.wait();
            waiter.await_sleep();
            // That thread locks with the forgotten guard's node.
            let _holder = old.map(|old| team.hold(|| (drop(old), mutex.lock())));
            wait_until(|| condvar.notify_one());
        });
        assert_free(&mutex);
    }
}
