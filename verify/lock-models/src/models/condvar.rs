//! The condition variable.

use std::sync::atomic::Ordering::{Acquire, Release};

use raw_lock::RawCondvar;

use super::*;

type Condvar<L> = lock_api::Condvar<RawCondvar<L, Loom>>;

pub(super) fn models() -> Vec<Model> {
    let name: &str = "condvar";
    let outcomes: &[&str] = &["times out", "is notified", "withdraw"];
    let mut models: Vec<Model> = vec![
        Model::new(name, 2, notify_all),
        Model::on(SpuriousWakes, name, 2, notify_one::<ClhPark>).reaching(&["wakes spuriously"]),
        Model::new(name, 3, timeout_at_notify).reaching(outcomes),
        Model::new(name, 1, two_mutexes),
        Model::new(name, 1, one_of_two_that_share).reaching(&[SHARES]),
        Model::new(name, 1, all_of_two_mutexes).reaching(&[SHARES]),
        Model::new(name, 2, another_holds).reaching(&["has_risen"]),
        Model::new(name, 1, head_shares_name).reaching(&[SHARES]),
        Model::new(name, 1, all_at_unlock).reaching(&["has_risen"]),
        Model::new(Combining::NAME, 2, notify_while_holding::<Combining>).reaching(PUTS_OFF),
    ];
    models.extend(suite::<Adapting>());
    models
}

const PUTS_OFF: &[&str] = &["has_risen", "sleeps"];

pub(super) fn suite<L: Sleeping>() -> [Model; 2] {
    [
        Model::new(L::NAME, 2, notify_one::<L>).reaching(&["notify_slow", "sleeps"]),
        Model::new(L::NAME, 2, notify_while_holding::<L>).reaching(PUTS_OFF),
    ]
}

/// Waits until the count is not zero.
fn waiter<L: Sleeping>(condvar: &Condvar<L>) -> impl Fn(&Mutex<L>) {
    |mutex| {
        let mut guard: Guard<'_, L> = mutex.lock();
        if guard.get() == 0 {
            condvar.wait(&mut guard);
        }
        assert!(guard.bump() > 1, "the wait ended with no notification");
    }
}

/// Notifies all under the lock.
fn notifier<L: Sleeping>(condvar: &Condvar<L>) -> impl Fn(&Mutex<L>) {
    |mutex| {
        let guard: Guard<'_, L> = mutex.lock();
        guard.bump();
        condvar.notify_all();
    }
}

fn notify_one<L: Sleeping>() {
    let condvar: &Condvar<L> = &Condvar::new();
    contend_in_any_order(&[&waiter(condvar), &then(visit, |_| _ = condvar.notify_one())]);
}

fn notify_all() {
    let condvar: &Condvar<ClhPark> = &Condvar::new();
    let notifier = then(visit, |_| _ = condvar.notify_all());
    contend(&[&waiter(condvar), &waiter(condvar), &notifier]);
}

/// The wake-up is put off until the unlock.
fn notify_while_holding<L: Sleeping>() {
    let condvar: &Condvar<L> = &Condvar::new();
    contend_in_any_order(&[&waiter(condvar), &notifier(condvar)]);
}

/// One unlock wakes both.
fn all_at_unlock() {
    let condvar: &Condvar<Barging> = &Condvar::new();
    contend(&[&waiter(condvar), &waiter(condvar), &notifier(condvar)]);
}

/// The wake-up is left to an unlock that races with the rest of the notification.
fn another_holds() {
    let (condvar, is_set): (Condvar<Barging>, Atomic<u32, Loom>) = (Condvar::new(), Atomic::new(0));
    let holder = |mutex: &Mutex<Barging>| {
        let guard: Guard<'_, Barging> = mutex.lock();
        guard.bump();
        is_set.store(1, Release);
        linger();
    };
    contend(&[&waiter(&condvar), &holder, &|_| {
        is_set.spin_until::<Spin>(Acquire, |is_set| is_set == 1);
        condvar.notify_one();
    }]);
}

/// The mutex has room for one name, which the notified waiter or the queue's head gets first.
fn head_shares_name() {
    let condvar: &Condvar<Barging> = &Condvar::new();
    let notifier = |mutex: &Mutex<Barging>| {
        let guard: Guard<'_, Barging> = mutex.lock();
        guard.bump();
        linger();
        condvar.notify_one();
        linger();
    };
    contend(&[&waiter(condvar), &notifier, &visit]);
}

/// Both waiters sleep on the same event count, and are notified singly.
fn one_of_two_that_share() {
    let condvar: &Condvar<ClhPark> = &Condvar::new();
    contend(&[&waiter(condvar), &waiter(condvar), &|mutex| {
        visit(mutex);
        condvar.notify_one();
        linger();
        condvar.notify_one();
    }]);
}

/// The notifier holds one waiter's mutex until the other waiter is back.
fn all_of_two_mutexes() {
    let (condvar, is_back): (Condvar<ClhPark>, Signal) = (Condvar::new(), Signal::new());
    let free: Mutex<ClhPark> = mutex();
    let other = then(|_| waiter(&condvar)(&free), |_| is_back.set());
    contend(&[&waiter(&condvar), &other, &|held| {
        visit(&free);
        let guard: Guard<'_, ClhPark> = held.lock();
        guard.bump();
        condvar.notify_all();
        is_back.wait();
    }]);
    settle(&free);
}

fn timeout_at_notify() {
    count_notifications::<1>(run);
}

/// With no mutex in common, only the condition variable's own latch orders its list.
fn two_mutexes() {
    count_notifications::<2>(run_in_order);
}

/// Waiters that time out, each on a mutex of its own, agree with a notifier on whether one was notified.
fn count_notifications<const WAITERS: usize>(run: fn(&[&dyn Fn()])) {
    let (condvar, balance): (&Condvar<ClhPark>, &Cell<i32>) = (&Condvar::new(), &Cell::new(0));
    let mutexes: [Mutex<ClhPark>; WAITERS] = std::array::from_fn(|_| mutex());
    let waiters = mutexes.each_ref().map(|mutex| {
        move || {
            let timed_out: bool = condvar.wait_until(&mut mutex.lock(), LONG).timed_out();
            note_if(timed_out, "times out");
            note_if(!timed_out, "is notified");
            balance.update(|it| it - i32::from(!timed_out));
        }
    });
    let notifier = || {
        let sent: bool = condvar.notify_one();
        balance.update(|it| it + i32::from(sent));
    };
    let waiters = waiters.iter().map(|it| it as &dyn Fn());
    run(&Vec::from_iter(waiters.chain([&notifier as &dyn Fn()])));
    assert_eq!(balance.get(), 0, "a notification was lost or made up");
    assert_eq!(condvar.notify_all(), 0, "a waiter is still listed");
}
