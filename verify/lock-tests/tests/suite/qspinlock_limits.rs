//! The qspinlock at and past the last row of the node table.

use crate::qspinlock_states::{Qspinlock, UNLOCKED, state};
use crate::support::probe::{Overlong, TwoRows};
use crate::support::*;

/// Takes the pending place of a held lock that has one, so that the next waiter needs a node.
pub fn fill_pending<'scope, R: Qspinlock>(team: &Team<'scope, '_>, mutex: &'scope Mutex<R, usize>) {
    if R::HAS_PENDING {
        team.enqueue(mutex, || drop(mutex.lock()));
    }
}

/// Whether a waiter sleeps, or has read the lock word more often than it would on its way into the queue.
#[derive(Default)]
pub struct Patience(AtomicUsize);

impl Patience {
    pub fn note<R: Lock, T>(&self, step: Step, mutex: &Mutex<R, T>) {
        let weight = match step {
            Step::Sleep(_) => 1000,
            _ => step
                .accessed()
                .is_some_and(|at| is_within(mutex, at))
                .into(),
        };
        self.0.fetch_add(weight, Relaxed);
    }

    pub fn is_shown(&self) -> bool {
        self.0.load(Relaxed) > 300
    }
}

test!(threads_past_the_last_row_still_lock on Probe<TwoRows>: qspinlock);
fn threads_past_the_last_row_still_lock<R: Qspinlock>() {
    let mutex = &Mutex::<R, _>::new(0);
    let patience = Patience::default();
    team(|team| {
        let guard = mutex.lock();
        fill_pending(team, mutex);
        for _ in 0..2 {
            team.enqueue(mutex, || *mutex.lock() += 1);
        }
        let last_with_a_row = state(mutex).0;
        team.spawn(|| watching(|step| patience.note(step, mutex), || *mutex.lock() += 1));
        wait_until(|| patience.is_shown());
        assert_eq!((state(mutex).0, *guard), (last_with_a_row, 0));
    });
    assert_eq!((state(mutex), *mutex.lock()), (UNLOCKED, 3));
    assert_excludes::<R>(5);
}

test!(the_tail_names_the_last_row_and_none_beyond on Probe<Overlong>: QspinSpin, QspinBarging);
fn the_tail_names_the_last_row_and_none_beyond<R: Qspinlock>() {
    let mutex = &Mutex::<R, _>::new(0);
    team(|team| {
        let _guard = mutex.lock();
        fill_pending(team, mutex);
        let rows = [(); 2].map(|()| {
            team.enqueue(mutex, || *mutex.lock() += 1);
            state(mutex).0.unwrap().thread
        });
        assert!(rows[0] == 16_382 && rows[1] < 16_382, "{rows:?}");
    });
    assert_eq!((state(mutex), *mutex.lock()), (UNLOCKED, 2));
}

test!(a_thread_past_the_last_row_times_out_and_dead_threads_rows_are_used_again on Probe<TwoRows>: QspinFair, QspinBarging);
fn a_thread_past_the_last_row_times_out_and_dead_threads_rows_are_used_again<R: Timed>() {
    let mutex = &Mutex::<R, _>::new(0);
    for _ in 0..5 {
        team(|team| {
            let _guard = mutex.lock();
            // Only a thread with a row joins the queue.
            (0..2).for_each(|_| drop(team.run_until(Step::is_queued, || *mutex.lock() += 1)));
            assert!(elsewhere(|| mutex.try_lock_for(MILLISECOND).is_none()));
        });
        assert_free(mutex);
    }
}
