//! The reentrant mutex. It is `lock_api`'s, on our locks and thread identities.

use std::cell::Cell;

use raw_lock::{ThreadId, lock_api};

use crate::support::*;

type Reentrant<R, T> = lock_api::ReentrantMutex<R, ThreadId<Native>, T>;

test!(the_holder_nests_and_others_wait_for_its_last_guard on Native: defaults);
fn the_holder_nests_and_others_wait_for_its_last_guard<R: Lock>() {
    let mutex = Reentrant::<R, _>::new(Cell::new(0));
    let guards = [mutex.lock(), mutex.try_lock().unwrap(), mutex.lock()];
    for guard in guards {
        assert!(mutex.is_owned_by_current_thread());
        assert!(elsewhere(|| mutex.try_lock().is_none()));
        guard.set(guard.get() + 1);
    }
    assert_eq!(elsewhere(|| mutex.try_lock().unwrap().get()), 3);
}

test!(nested_holders_exclude_each_other on Native: defaults);
fn nested_holders_exclude_each_other<R: Timed>() {
    let mutex = Reentrant::<R, _>::new(Cell::new(0));
    let visits = hammer(3, &|_| {
        let outer = mutex.lock();
        let before = outer.get();
        mutex.try_lock_for(Duration::ZERO).unwrap().set(before + 1);
        outer.get() == before + 1
    });
    assert_eq!(mutex.into_inner().get(), visits);
}

test!(a_new_thread_does_not_inherit_a_dead_threads_hold on Native: defaults);
fn a_new_thread_does_not_inherit_a_dead_threads_hold<R: Lock>() {
    let mutex = Reentrant::<R, _>::new(());
    elsewhere(|| mem::forget(mutex.lock()));
    for _ in 0..8 {
        elsewhere(|| assert!(!mutex.is_owned_by_current_thread() && mutex.try_lock().is_none()));
    }
}
