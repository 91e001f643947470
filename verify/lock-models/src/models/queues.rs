//! What is particular to one of the queue locks.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use mcs::LockThen;
use qspinlock::{Snapshot, SnapshotExt};
use raw_lock::{Atomic, MutexExt};

use super::any_lock::reuse;
use super::*;
use crate::machine::{choose, interrupt_after, run, run_in_order};

pub(super) fn models() -> Vec<Model> {
    let one_row: fn(&mut Settings) = |settings| settings.one_row = true;
    let used_nodes: fn(&mut Settings) = |settings| settings.used_nodes = true;
    vec![
        Model::new(Mcs::NAME, "used-nodes", 2, reuse::<Mcs>).with(used_nodes),
        Model::new(Clh::NAME, "used-nodes", 2, reuse::<Clh>).with(used_nodes),
        Model::new(McsPark::NAME, "used-nodes", 2, reuse::<McsPark>).with(used_nodes),
        Model::new(Mcs::NAME, "stack-nodes", 2, stack_nodes).reaching(&["await_successor"]),
        Model::new(Mcs::NAME, "stack-try-lock", 4, stack_try_lock)
            .reaching(&["gets the lock", "gives up"]),
        Model::new(Mcs::NAME, "one-row", 2, reuse::<Mcs>).with(one_row),
        Model::new(McsPark::NAME, "row-changes-hands", 0, row_changes_hands).with(one_row),
        Model::new(QSpin::NAME, "pending-race", 3, pending_race)
            .reaching(&["take_when_free", "reach_head"]),
        Model::new(QSpin::NAME, "snapshot", 2, snapshot).reaching(&["sees a pending waiter"]),
        Model::new(QSpin::NAME, "four-threads", 1, four_threads::<QSpin>).reaching(&["link"]),
        Model::new(QFair::NAME, "four-threads", 0, four_threads::<QFair>).reaching(&["link"]),
        Model::new(QSpin::NAME, "one-row", 1, four_threads::<QSpin>)
            .with(one_row)
            .reaching(&["find_row"]),
        Model::new(Barging::NAME, "signal-handler", 0, signal_handler).reaching(&["lease_nested"]),
    ]
}

/// Nodes that die with their closure share a queue with a heap node.
fn stack_nodes() {
    let mutex: Mutex<Mcs> = mutex();
    let on_stack = || _ = mutex.lock_then(|counter| counter.bump());
    run(&[&on_stack, &on_stack, &|| visit(&mutex)]);
    assert_eq!(settle(&mutex), 3);
}

fn stack_try_lock() {
    let mutex: Mutex<Mcs> = mutex();
    let try_once = || match mutex.try_lock_then(|counter| counter.bump()) {
        Some(_) => note("gets the lock"),
        None => note("gives up"),
    };
    run(&[&try_once, &|| {
        (0..2).for_each(|_| _ = mutex.lock_then(|counter| counter.bump()))
    }]);
    assert!(settle(&mutex) >= 2);
}

/// A waiter shows itself in a row that another thread has just used for another lock. It has
/// no stale reads: with one, the waiter may find the only row busy, and rightly go without.
fn row_changes_hands() {
    let (busy, watched): (Mutex<McsPark>, Mutex<McsPark>) = (mutex(), mutex());
    let _held: Guard<'_, McsPark> = busy.lock();
    let row_is_free: Atomic<u32, Loom> = Atomic::new(0);
    let holder = || {
        let _guard: Guard<'_, McsPark> = watched.lock();
        assert!(busy.try_lock_until(Duration::ZERO).is_none());
        row_is_free.store(1, Relaxed);
        while !watched.is_contended() {
            Loom::yield_now();
        }
    };
    run_in_order(&[&holder, &|| {
        row_is_free.spin_until::<Spin>(Relaxed, |is_free| is_free == 1);
        visit(&watched);
    }]);
}

/// Two threads race for `pending` and the loser queues, while the holder leaves.
fn pending_race() {
    let mutex: Mutex<QSpin> = mutex();
    run_in_order(&[&|| hold(&mutex), &|| visit(&mutex), &|| visit(&mutex)]);
    assert!(
        mutex.snapshot().is_unlocked(),
        "the word ends at {:?}",
        mutex.snapshot()
    );
    assert_eq!(settle(&mutex), 3);
}

fn snapshot() {
    let mutex: Mutex<QSpin> = mutex();
    let holder = || {
        let _guard: Guard<'_, QSpin> = mutex.lock();
        let state: Snapshot = mutex.snapshot();
        assert!(state.locked, "the holder sees {state:?}");
        if state.pending {
            note("sees a pending waiter");
        }
    };
    run_in_order(&[&holder, &|| visit(&mutex)]);
}

/// A holder, a pending waiter, the queue's head and one behind it.
fn four_threads<L: RawLock>() {
    let mutex: Mutex<L> = mutex();
    let waiter = || visit(&mutex);
    run_in_order(&[&|| hold(&mutex), &waiter, &waiter, &waiter]);
    assert_eq!(settle(&mutex), 4);
}

/// A handler queues for one lock at some point of its thread's wait for another.
fn signal_handler() {
    let (outer, inner): (Mutex<Barging>, Rc<Mutex<Barging>>) = (mutex(), Rc::new(mutex()));
    let accesses: usize = 8 * choose(&[0, 1, 2]) + choose(&[0, 1, 2, 3, 4, 5, 6, 7]);
    let interrupted = || {
        let inner: Rc<Mutex<Barging>> = Rc::clone(&inner);
        interrupt_after(accesses, move || visit(&inner));
        visit(&outer);
    };
    run_in_order(&[&|| hold(&outer), &|| hold(&inner), &interrupted]);
    assert_eq!(settle(&outer), 2);
    assert!(settle(&inner) >= 1);
}
