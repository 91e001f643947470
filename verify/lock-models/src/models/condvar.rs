//! The condition variable.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::{Atomic, RawCondvar};

use super::sleeping::LONG;
use super::*;
use crate::machine::{run, run_in_order};

type Condvar<L> = lock_api::Condvar<RawCondvar<L, Loom>>;

pub(super) fn models() -> Vec<Model> {
    let one = |subject: &str, body: fn()| {
        Model::new(subject, "condvar", 2, body).reaching(&["notify_slow", "sleeps"])
    };
    let held = |subject: &str, body: fn()| {
        Model::new(subject, "notify-while-holding", 2, body).reaching(&["has_risen", "sleeps"])
    };
    let shares: &[&str] = &["sleeps beside another"];
    vec![
        one(McsPark::NAME, notify_one::<McsPark>),
        one(ClhPark::NAME, notify_one::<ClhPark>),
        one(QFair::NAME, notify_one::<QFair>),
        one(Barging::NAME, notify_one::<Barging>),
        one(Adapting::NAME, notify_one::<Adapting>),
        Model::new("condvar", "notify-all", 2, notify_all),
        Model::new("condvar", "spurious-wakes", 2, notify_one::<ClhPark>)
            .with(|settings| settings.spurious_wakes = true)
            .reaching(&["wakes spuriously"]),
        Model::new("condvar", "timeout-at-notify", 3, timeout_at_notify).reaching(&[
            "times out",
            "is notified",
            "withdraw",
        ]),
        Model::new("condvar", "two-mutexes", 1, two_mutexes),
        Model::new("condvar", "one-of-two-that-share", 1, one_of_two_that_share).reaching(shares),
        Model::new("condvar", "all-of-two-mutexes", 1, all_of_two_mutexes).reaching(shares),
        Model::new("condvar", "another-holds", 2, another_holds).reaching(&["has_risen"]),
        Model::new("condvar", "head-shares-name", 1, head_shares_name).reaching(shares),
        Model::new("condvar", "all-at-unlock", 1, all_at_unlock).reaching(&["has_risen"]),
        held(McsPark::NAME, notify_while_holding::<McsPark>),
        held(ClhPark::NAME, notify_while_holding::<ClhPark>),
        held(Combining::NAME, notify_while_holding::<Combining>),
        held(Adapting::NAME, notify_while_holding::<Adapting>),
        held(QFair::NAME, notify_while_holding::<QFair>),
        held(Barging::NAME, notify_while_holding::<Barging>),
    ]
}

fn await_signal<L: Timed>(mutex: &Mutex<L>, condvar: &Condvar<L>) {
    let mut guard: Guard<'_, L> = mutex.lock();
    if guard.get() == 0 {
        condvar.wait(&mut guard);
    }
    assert!(guard.bump() > 1, "the wait ended with no notification");
}

fn signal<L: Timed>(mutex: &Mutex<L>, condvar: &Condvar<L>) {
    let guard: Guard<'_, L> = mutex.lock();
    guard.bump();
    condvar.notify_all();
}

fn notify_one<L: Timed>() {
    let (mutex, condvar): (Mutex<L>, Condvar<L>) = (mutex(), Condvar::new());
    run(&[&|| await_signal(&mutex, &condvar), &|| {
        visit(&mutex);
        condvar.notify_one();
    }]);
    assert_eq!(settle(&mutex), 2);
}

/// The wake-up is put off until the unlock.
fn notify_while_holding<L: Timed>() {
    let (mutex, condvar): (Mutex<L>, Condvar<L>) = (mutex(), Condvar::new());
    run(&[&|| await_signal(&mutex, &condvar), &|| {
        signal(&mutex, &condvar)
    }]);
    assert_eq!(settle(&mutex), 2);
}

/// The wake-up is left to an unlock that races with the rest of the notification.
fn another_holds() {
    let (mutex, condvar): (Mutex<Barging>, Condvar<Barging>) = (mutex(), Condvar::new());
    let is_set: Atomic<u32, Loom> = Atomic::new(0);
    let holder = || {
        let guard: Guard<'_, Barging> = mutex.lock();
        guard.bump();
        is_set.store(1, Release);
        linger();
    };
    run_in_order(&[&|| await_signal(&mutex, &condvar), &holder, &|| {
        is_set.spin_until::<Spin>(Acquire, |is_set| is_set == 1);
        condvar.notify_one();
    }]);
    assert_eq!(settle(&mutex), 2);
}

/// The mutex has room for one name, which the notified waiter or the queue's head gets first.
fn head_shares_name() {
    let (mutex, condvar): (Mutex<Barging>, Condvar<Barging>) = (mutex(), Condvar::new());
    let notifier = || {
        let guard: Guard<'_, Barging> = mutex.lock();
        guard.bump();
        linger();
        condvar.notify_one();
        linger();
    };
    run_in_order(&[&|| await_signal(&mutex, &condvar), &notifier, &|| {
        visit(&mutex)
    }]);
    assert_eq!(settle(&mutex), 3);
}

/// One unlock wakes both.
fn all_at_unlock() {
    let (mutex, condvar): (Mutex<Barging>, Condvar<Barging>) = (mutex(), Condvar::new());
    let waiter = || await_signal(&mutex, &condvar);
    run_in_order(&[&waiter, &waiter, &|| signal(&mutex, &condvar)]);
    assert_eq!(settle(&mutex), 3);
}

/// Both waiters sleep on the same event count, and are notified singly.
fn one_of_two_that_share() {
    let (mutex, condvar): (Mutex<ClhPark>, Condvar<ClhPark>) = (mutex(), Condvar::new());
    let waiter = || await_signal(&mutex, &condvar);
    run_in_order(&[&waiter, &waiter, &|| {
        visit(&mutex);
        condvar.notify_one();
        linger();
        condvar.notify_one();
    }]);
    assert_eq!(settle(&mutex), 3);
}

/// The notifier holds one waiter's mutex until the other waiter is back.
fn all_of_two_mutexes() {
    let condvar: Condvar<ClhPark> = Condvar::new();
    let [held, free]: [Mutex<ClhPark>; 2] = [mutex(), mutex()];
    let is_back: Atomic<u32, Loom> = Atomic::new(0);
    let other = || {
        await_signal(&free, &condvar);
        is_back.store(1, Relaxed);
    };
    run_in_order(&[&|| await_signal(&held, &condvar), &other, &|| {
        visit(&free);
        let guard: Guard<'_, ClhPark> = held.lock();
        guard.bump();
        condvar.notify_all();
        is_back.spin_until::<Spin>(Relaxed, |is_back| is_back == 1);
    }]);
    assert_eq!((settle(&held), settle(&free)), (2, 2));
}

fn notify_all() {
    let (mutex, condvar): (Mutex<ClhPark>, Condvar<ClhPark>) = (mutex(), Condvar::new());
    let waiter = || await_signal(&mutex, &condvar);
    run_in_order(&[&waiter, &waiter, &|| {
        visit(&mutex);
        condvar.notify_all();
    }]);
    assert_eq!(settle(&mutex), 3);
}

fn wait_briefly(mutex: &Mutex<ClhPark>, condvar: &Condvar<ClhPark>) -> bool {
    let timed_out: bool = condvar.wait_until(&mut mutex.lock(), LONG).timed_out();
    note(if timed_out {
        "times out"
    } else {
        "is notified"
    });
    !timed_out
}

/// Waiter and notifier agree on whether the notification arrived.
fn timeout_at_notify() {
    let (mutex, condvar): (Mutex<ClhPark>, Condvar<ClhPark>) = (mutex(), Condvar::new());
    let (received, sent): (Cell<bool>, Cell<bool>) = Default::default();
    run(&[&|| received.set(wait_briefly(&mutex, &condvar)), &|| {
        sent.set(condvar.notify_one())
    }]);
    assert_eq!(
        received.get(),
        sent.get(),
        "a notification was lost or made up"
    );
}

/// With no mutex in common, only the condition variable's own latch orders its list.
fn two_mutexes() {
    let condvar: Condvar<ClhPark> = Condvar::new();
    let (received, sent): (Cell<usize>, Cell<usize>) = Default::default();
    let mutexes: [Mutex<ClhPark>; 2] = [mutex(), mutex()];
    let waiter = |own: usize| {
        let is_notified: bool = wait_briefly(&mutexes[own], &condvar);
        received.set(received.get() + usize::from(is_notified));
    };
    run_in_order(&[&|| waiter(0), &|| waiter(1), &|| {
        sent.set(condvar.notify_one().into())
    }]);
    assert_eq!(
        received.get(),
        sent.get(),
        "a notification was lost or made up"
    );
    assert_eq!(
        condvar.notify_all(),
        0,
        "a waiter that has gone is still listed"
    );
}
