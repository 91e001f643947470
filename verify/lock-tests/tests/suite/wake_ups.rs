//! No wake-up is missed, and none rests on a timer. A missed one leaves its test to the watchdog.

use asymmetric::PreferenceExt;
use raw_lock::lock_api::{
    RwLock, RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard as Write,
};

use crate::rwlock::{Shared, used};
use crate::support::probe::{NoRows, OneCount, Roomy};
use crate::support::script::{Part, at_every_step};
use crate::support::*;

fn hold<R: Lock>(mutex: &Mutex<R, ()>, cue: &dyn Fn()) {
    let _guard = mutex.lock();
    cue();
}

fn lock<R: Lock>(mutex: &Mutex<R, ()>, cue: &dyn Fn()) {
    cue();
    drop(mutex.lock());
}

test!(a_mutex_wakes_its_waiters on Probe: timed);
fn a_mutex_wakes_its_waiters<R: Lock>() {
    at_every_step::<Roomy, _>(Mutex::<R, _>::default, &[hold, lock]);
    at_every_step::<Roomy, _>(Mutex::<R, _>::default, &[hold, lock, lock]);
}

test!(a_fair_unlock_wakes_its_waiters on Probe: QspinBarging);
fn a_fair_unlock_wakes_its_waiters<R: Lock + RawMutexFair>() {
    let bump: Part<Mutex<R, ()>> = |mutex, cue| {
        let mut guard = mutex.lock();
        cue();
        MutexGuard::bump(&mut guard);
    };
    at_every_step::<Roomy, _>(Mutex::default, &[bump, lock, lock]);
}

test!(waiters_that_share_an_event_count_are_woken on Probe<OneCount>: QspinFair, QspinBarging);
fn waiters_that_share_an_event_count_are_woken<R: Lock>() {
    at_every_step::<OneCount, _>(Mutex::<R, _>::default, &[hold, lock, lock]);
}

test!(waiters_without_nodes_are_woken on Probe<NoRows>: QspinFair, QspinBarging, RwQueued);
fn waiters_without_nodes_are_woken<R: Lock>() {
    at_every_step::<NoRows, _>(Mutex::<R, _>::default, &[hold, lock, lock]);
}

test!(a_preferred_thread_wakes_and_is_woken on Probe: Asymmetric, AsymmetricFixed);
fn a_preferred_thread_wakes_and_is_woken<R: Lock + PreferenceExt>() {
    let holds: Part<Mutex<R, ()>> =
        |mutex, cue| (raw(mutex).claim_preference(), hold(mutex, cue)).1;
    let waits: Part<Mutex<R, ()>> =
        |mutex, cue| (raw(mutex).claim_preference(), lock(mutex, cue)).1;
    at_every_step::<Roomy, _>(Mutex::default, &[holds, lock]);
    at_every_step::<Roomy, _>(Mutex::default, &[hold, waits]);
    at_every_step::<Roomy, _>(Mutex::default, &[hold, lock, waits]);
}

test!(a_combiner_wakes_its_callers);
fn a_combiner_wakes_its_callers() {
    type Raw = forms::Combining<Probe>;
    let with: Part<Mutex<Raw, ()>> = |mutex, cue| (cue(), Raw::with(mutex, |()| ())).1;
    at_every_step::<Roomy, _>(Mutex::default, &[hold, with, with]);
}

test!(a_condvar_wakes_its_waiters on Probe: McsPark, QspinFair, QspinBarging, AsymmetricFixed);
fn a_condvar_wakes_its_waiters<R: Lock>() {
    type Room<R> = (Mutex<R, bool>, Condvar<R, Probe>);
    let wait: Part<Room<R>> = |(is_open, opened), cue| {
        cue();
        opened.wait_while(&mut is_open.lock(), |is_open| !*is_open);
    };
    let notify_inside: Part<Room<R>> = |(is_open, opened), cue| {
        cue();
        let mut is_open = is_open.lock();
        *is_open = true;
        opened.notify_all();
    };
    // By then the holder may be a waiter, or a thread that has not waited yet.
    let notify_outside: Part<Room<R>> = |(is_open, opened), cue| {
        cue();
        *is_open.lock() = true;
        while opened.notify_one() {}
    };
    for notify in [notify_inside, notify_outside] {
        at_every_step::<Roomy, _>(Room::default, &[notify, wait, wait]);
    }
}

test!(a_notification_outlasts_an_unlock_that_overtakes_it on Probe: QspinFair, QspinBarging);
/// The notifier leaves the wake-up to another thread's unlock, which comes too early for the waiter.
fn a_notification_outlasts_an_unlock_that_overtakes_it<R: Lock>() {
    let (mutex, condvar) = (Mutex::<R, _>::new(()), Condvar::<R, Probe>::new());
    let (state, is_asleep) = (std::ptr::from_ref(&mutex).addr(), &Flag::default());
    team(|team| {
        // After its spin it says that it will sleep.
        let (mut latest, mut repeats) = (Step::Clock, false);
        let ends_spin = move |step: Step| {
            is_asleep.raise_if(step.is_sleep());
            let is_repeat =
                mem::replace(&mut latest, step) == step && matches!(step, Step::Load(_));
            mem::replace(&mut repeats, is_repeat) && matches!(step, Step::Modify(_))
        };
        let waiter = team.stop_at(ends_spin, || condvar.wait(&mut mutex.lock()));
        let guard = mutex.lock();
        let marks_mutex = move |step| step == Step::Modify(state);
        let _notifier = team.stop_at(marks_mutex, || assert!(condvar.notify_one()));
        drop(guard);
        drop(waiter);
        is_asleep.wait();
    });
}

test!(a_rwlock_wakes_its_waiters on Probe: RwPark, RwRecursive, RwEager);
fn a_rwlock_wakes_its_waiters<R: Shared>() {
    let read: Part<RwLock<R, ()>> = |lock, cue| (cue(), drop(lock.read())).1;
    let write: Part<RwLock<R, ()>> = |lock, cue| (cue(), drop(lock.write())).1;
    let upgrade: Part<RwLock<R, ()>> =
        |lock, cue| (cue(), drop(Upgradable::upgrade(lock.upgradable_read()))).1;
    let hold_read: Part<RwLock<R, ()>> = |lock, cue| _ = (lock.read(), cue());
    let hold_write: Part<RwLock<R, ()>> = |lock, cue| _ = (lock.write(), cue());
    let hold_upgradable: Part<RwLock<R, ()>> = |lock, cue| _ = (lock.upgradable_read(), cue());
    let step_down: Part<RwLock<R, ()>> = |lock, cue| {
        let guard = lock.write();
        cue();
        drop(Upgradable::downgrade(Write::downgrade_to_upgradable(guard)));
    };
    for parts in [
        [hold_write, read, read],
        [hold_read, write, read],
        [hold_read, upgrade, write],
        [hold_upgradable, write, upgrade],
        [step_down, write, read],
    ] {
        at_every_step::<Roomy, _>(|| used(()), &parts);
    }
}

test!(two_readers_can_leave_a_queue_that_stands_still);
/// The holder keeps the head out until both have returned, which it learns from a second lock.
fn two_readers_can_leave_a_queue_that_stands_still() {
    type Locks = [RwLock<forms::RwPark<Probe>, ()>; 2];
    let hold: Part<Locks> = |[lock, readers], cue| {
        let guard = lock.write();
        cue();
        let _guard = Write::downgrade_to_upgradable(guard);
        drop(readers.write());
    };
    let write: Part<Locks> = |[lock, _], cue| (cue(), drop(lock.write())).1;
    let read: Part<Locks> = |[lock, readers], cue| _ = (readers.read(), cue(), lock.read());
    at_every_step::<Roomy, _>(Locks::default, &[hold, write, read, read]);
}

/// Six threads make `call` freely. It gets the round, and what to do while it holds the lock.
fn timers_in_a_crowd(call: &(dyn Fn(usize, &dyn Fn()) + Sync)) -> usize {
    let timers = Timers::default();
    hammer(6, &|round| {
        let dwell = || thread::sleep(Duration::from_micros((round % 5 == 1).into()));
        watching(timers.watcher::<Probe>(), || call(round, &dwell));
        true
    });
    timers.count()
}

test!(no_untimed_lock_sets_a_timer on Probe: timed);
fn no_untimed_lock_sets_a_timer<R: Lock>() {
    let mutex = Mutex::<R, _>::new(());
    let lock = |_, dwell: &dyn Fn()| _ = (mutex.lock(), dwell());
    assert_eq!(timers_in_a_crowd(&lock), 0);
}

test!(no_untimed_read_or_write_sets_a_timer on Probe: RwPark, RwRecursive, RwEager);
fn no_untimed_read_or_write_sets_a_timer<R: Shared>() {
    let lock = used::<R, _>(());
    let timers = timers_in_a_crowd(&|round, dwell| match round % 4 {
        0 => _ = (lock.write(), dwell()),
        1 => _ = (Upgradable::upgrade(lock.upgradable_read()), dwell()),
        _ => _ = (lock.read(), dwell()),
    });
    assert_eq!(timers, 0);
}

test!(a_lock_that_rests_on_a_timer_is_caught);
fn a_lock_that_rests_on_a_timer_is_caught() {
    type Locked = Mutex<forms::QspinBarging<Probe>, ()>;
    let poll: Part<Locked> = |mutex, cue| {
        cue();
        while mutex.try_lock_for(HOUR / 4).is_none() {}
    };
    assert!(unwinds(|| at_every_step::<Roomy, _>(
        Mutex::default,
        &[hold, poll]
    )));
}
