//! A long wait costs no one any processor time.

use crate::support::probe::OneCount;
use crate::support::*;

test!(blocked_waiters_do_not_run on Probe: timed);
fn blocked_waiters_do_not_run<R: Timed>() {
    let (mutex, timers) = (&Mutex::<R, _>::new(0), Timers::default());
    team(|team| {
        let _guard = mutex.lock();
        for is_timed in [false, true, false] {
            let mut note_timer = timers.watcher::<Probe>();
            let is_sleep = move |step: Step| (note_timer(step), step.is_sleep()).1;
            team.run_until(is_sleep, move || match is_timed {
                true => *mutex.try_lock_for(100 * HOUR).unwrap() += 1,
                false => *mutex.lock() += 1,
            });
        }
    });
    assert_eq!((*mutex.lock(), timers.count()), (3, 0));
}

#[cfg(target_os = "linux")]
test!(#[cfg_attr(raw_lock_portable, ignore = "it yields where there is no futex")]
    a_blocked_waiter_sleeps_in_the_kernel on Native: Signal);
/// Its lock is the one whose timers are counted above, on a platform that cannot be watched.
#[cfg(target_os = "linux")]
fn a_blocked_waiter_sleeps_in_the_kernel<R: Lock>() {
    assert_hands_over::<R>(Worker::await_sleep);
}

fn wakes(body: impl FnOnce()) -> usize {
    (steps_of(body).filter(|step| matches!(step, Step::Wake(_)))).count()
}

/// Runs `body` while a thread sleeps at each of `count` locks.
fn beside_sleepers<R: Lock>(count: usize, body: impl FnOnce()) {
    let stalled = Vec::from_iter((0..count).map(|_| Mutex::<R, _>::new(0)));
    team(|team| {
        let _guards = Vec::from_iter(stalled.iter().map(Mutex::lock));
        for mutex in &stalled {
            team.run_until(Step::is_sleep, || *mutex.lock() += 1);
        }
        body();
    });
    assert!(stalled.iter().all(|mutex| *mutex.lock() == 1));
}

test!(a_free_lock_wakes_no_one_beside_blocked_threads on Probe: timed);
fn a_free_lock_wakes_no_one_beside_blocked_threads<R: Lock>() {
    let free: Vec<_> = (0..1000).map(|_| Mutex::<R, _>::new(())).collect();
    let use_all = || free.iter().for_each(|mutex| drop(mutex.lock()));
    beside_sleepers::<R>(40, || assert_eq!(wakes(use_all), 0));
}

test!(a_timeout_leaves_no_one_to_wake on Probe: timed);
fn a_timeout_leaves_no_one_to_wake<R: Timed>() {
    let mutex = Mutex::<R, _>::new(());
    let guard = mutex.lock();
    assert!(elsewhere(|| mutex.try_lock_for(2 * MILLISECOND).is_none()));
    assert_eq!(wakes(|| drop(guard)), 0);
}

test!(more_sleepers_than_event_counts_are_all_served on Probe<OneCount>: QspinFair, QspinBarging, RwQueued);
fn more_sleepers_than_event_counts_are_all_served<R: Lock>() {
    beside_sleepers::<R>(8, || assert_excludes::<R>(3));
}

test!(a_spinning_lock_reads_no_clock on Probe: McsSpin, ClhYield, QspinBackoff);
fn a_spinning_lock_reads_no_clock<R: Lock>() {
    let (mutex, has_read) = (Mutex::<R, _>::new(()), Flag::default());
    let note = |step| has_read.raise_if(step == Step::Clock);
    team(|team| {
        let _guard = mutex.lock();
        (0..3).for_each(|_| drop(team.enqueue_watched(&mutex, note, || drop(mutex.lock()))));
    });
    assert!(!has_read.is_raised());
}

test!(a_sleeping_lock_never_yields on Probe: timed);
fn a_sleeping_lock_never_yields<R: Timed>() {
    let mutex = Mutex::<R, _>::new(());
    let contend = |round: usize| {
        let _guard = match round % 3 {
            0 => mutex.try_lock_for(MILLISECOND / 10),
            _ => Some(mutex.lock()),
        };
        thread::sleep(Duration::from_micros(round as u64 % 2));
    };
    let yields = |round| steps_of(|| contend(round)).any(|step| step == Step::Yield);
    assert_eq!(hammer(4, &yields), 0);
}

test!(a_holder_wakes_all_condvar_waiters_with_one_call_at_its_unlock on Probe: timed_queue, Combining);
fn a_holder_wakes_all_condvar_waiters_with_one_call_at_its_unlock<R: Lock>() {
    // A guard that another test has forgotten costs MCS and CLH one such chance.
    assert!((0..4).any(|_| wakes_by_notification_and_unlock::<R>() == (0, 1)));
}

fn wakes_by_notification_and_unlock<R: Lock>() -> (usize, usize) {
    let (mutex, condvar) = (Mutex::<R, _>::new(()), Condvar::<R, Probe>::new());
    let mut counts = (0, 0);
    team(|team| {
        // A waiter that ran on could queue for the lock, and need a wake-up of its own.
        let wait = || condvar.wait(&mut mutex.lock());
        let _waiters = [(); 3].map(|()| team.stop_at(Step::is_sleep, wait));
        let guard = mutex.lock();
        counts.0 = wakes(|| assert_eq!(condvar.notify_all(), 3));
        // A holder that unlocks only if others wait must not keep them asleep.
        assert_eq!(mutex.is_contended(), counts.0 == 0);
        counts.1 = wakes(|| drop(guard));
    });
    counts
}
