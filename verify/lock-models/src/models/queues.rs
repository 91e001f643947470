//! What is particular to one of the queue locks.

use std::rc::Rc;

use mcs::LockThen;
use qspinlock::{Snapshot, SnapshotExt};

use super::any_lock::reuse;
use super::*;
use crate::machine::interrupt_after;

pub(super) fn models() -> Vec<Model> {
    vec![
        Model::on(UsedNodes, Mcs::NAME, 2, reuse::<Mcs>),
        Model::on(UsedNodes, Clh::NAME, 2, reuse::<Clh>),
        Model::on(UsedNodes, McsPark::NAME, 2, reuse::<McsPark>),
        Model::new(Mcs::NAME, 2, stack_nodes).reaching(&["await_successor"]),
        Model::new(Mcs::NAME, 4, stack_try_lock).reaching(BOTH_RESULTS),
        Model::on(OneRow, Mcs::NAME, 2, reuse::<Mcs>),
        Model::on(OneRow, McsPark::NAME, 0, row_changes_hands),
        Model::new(QSpin::NAME, 3, pending_race).reaching(&["take_when_free", "reach_head"]),
        Model::new(QSpin::NAME, 2, snapshot).reaching(&["sees a pending waiter"]),
        Model::new(QSpin::NAME, 1, four_threads::<QSpin>).reaching(&["link"]),
        Model::new(QFair::NAME, 0, four_threads::<QFair>).reaching(&["link"]),
        Model::on(OneRow, QSpin::NAME, 1, four_threads::<QSpin>).reaching(&["find_row"]),
        Model::new(Barging::NAME, 0, signal_handler).reaching(&["lease_nested"]),
    ]
}

fn on_stack(mutex: &Mutex<Mcs>) {
    mutex.lock_then(|counter| counter.bump());
}

/// Nodes that die with their closure share a queue with a heap node.
fn stack_nodes() {
    contend_in_any_order(&[&on_stack, &on_stack, &visit]);
}

fn stack_try_lock() {
    let try_once = |mutex: &Mutex<Mcs>| attempt(mutex.try_lock_then(|counter| counter.bump()));
    contend_in_any_order(&[&try_once, &twice(on_stack)]);
}

/// A waiter shows itself in a row that another thread has just used for another lock. It has
/// no stale reads: with one, the waiter may find the only row busy, and rightly go without.
fn row_changes_hands() {
    let (busy, row_is_free): (Mutex<McsPark>, Signal) = (mutex(), Signal::new());
    let _held: Guard<'_, McsPark> = busy.lock();
    let holder = |watched: &Mutex<McsPark>| {
        let _guard: Guard<'_, McsPark> = watched.lock();
        assert!(busy.try_lock_until(Duration::ZERO).is_none());
        row_is_free.set();
        while !watched.is_contended() {
            Loom::yield_now();
        }
    };
    contend(&[&holder, &then(|_| row_is_free.wait(), visit)]);
}

/// Two threads race for `pending` and the loser queues, while the holder leaves.
fn pending_race() {
    let mutex: Mutex<QSpin> = mutex();
    run_on(&mutex, &[&hold, &visit, &visit]);
    let word: Snapshot = mutex.snapshot();
    assert!(word.is_unlocked(), "the word ends at {word:?}");
    settle(&mutex);
}

fn snapshot() {
    let holder = |mutex: &Mutex<QSpin>| {
        let _guard: Guard<'_, QSpin> = mutex.lock();
        let word: Snapshot = mutex.snapshot();
        assert!(word.locked, "the holder sees {word:?}");
        note_if(word.pending, "sees a pending waiter");
    };
    contend(&[&holder, &visit]);
}

/// A holder, a pending waiter, the queue's head and one behind it.
fn four_threads<L: RawLock>() {
    contend::<L>(&[&hold, &visit, &visit, &visit]);
}

/// A handler queues for one lock at some point of its thread's wait for another.
fn signal_handler() {
    let inner: Rc<Mutex<Barging>> = Rc::new(mutex());
    let accesses: usize = 8 * choose(&[0, 1, 2]) + choose(&[0, 1, 2, 3, 4, 5, 6, 7]);
    contend::<Barging>(&[&hold, &|_| hold(&inner), &|outer| {
        let inner: Rc<Mutex<Barging>> = Rc::clone(&inner);
        interrupt_after(accesses, move || visit(&inner));
        visit(outer);
    }]);
    settle(&inner);
}
