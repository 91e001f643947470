//! A long wait costs no one any processor time.

use raw_lock::Platform;

use crate::support::probe::{OneCount, Timers};
use crate::support::*;

/// What is seen of a thread that is left blocked.
#[derive(Default)]
struct Blocked {
    is_asleep: Flag,
    timers: Timers,
}

impl Blocked {
    fn watch(&self, wait: impl FnOnce()) {
        let note = |step| _ = matches!(step, Step::Sleep(_)).then(|| self.is_asleep.raise());
        self.timers.watch::<Probe>(&note, wait);
    }

    fn sets_a_timer(&self) -> bool {
        self.is_asleep.wait();
        self.timers.count() > 0
    }
}

test!(blocked_waiters_do_not_run on Probe: timed);
fn blocked_waiters_do_not_run<R: Timed>() {
    let mutex = Mutex::<R, _>::new(0);
    let blocked = <[Blocked; 3]>::default();
    team(|team| {
        let _guard = mutex.lock();
        team.spawn(|| blocked[0].watch(|| *mutex.lock() += 1));
        team.spawn(|| blocked[1].watch(|| *mutex.try_lock_for(100 * HOUR).unwrap() += 1));
        team.spawn(|| blocked[2].watch(|| *mutex.lock() += 1));
        assert!(!blocked.iter().any(Blocked::sets_a_timer));
    });
    assert_eq!(mutex.into_inner(), 3);
}

test!(blocked_closures_do_not_run);
fn blocked_closures_do_not_run() {
    type Raw = forms::Combining<Probe>;
    let mutex = Mutex::<Raw, _>::new(0);
    let blocked = <[Blocked; 3]>::default();
    team(|team| {
        let _guard = mutex.lock();
        for blocked in &blocked {
            team.spawn(|| blocked.watch(|| Raw::with(&mutex, |count| *count += 1)));
        }
        assert!(!blocked.iter().any(Blocked::sets_a_timer));
    });
    assert_eq!(mutex.into_inner(), 3);
}

test!(a_blocked_preferred_thread_does_not_run on Probe: Asymmetric, AsymmetricFixed);
fn a_blocked_preferred_thread_does_not_run<R: Lock + asymmetric::PreferenceExt>() {
    use asymmetric::PreferenceExt;
    let mutex = Mutex::<R, _>::new(0);
    let (is_preferred, held, blocked) = (Flag::default(), Flag::default(), Blocked::default());
    team(|team| {
        team.spawn(|| {
            // SAFETY: a claim ends no hold.
            assert!(PreferenceExt::claim_preference(unsafe { mutex.raw() }));
            is_preferred.raise();
            held.wait();
            blocked.watch(|| *mutex.lock() += 1);
        });
        is_preferred.wait();
        let _guard = mutex.lock();
        held.raise();
        assert!(!blocked.sets_a_timer());
    });
    assert_eq!(mutex.into_inner(), 1);
}

test!(a_condvar_waiter_does_not_run on Probe: QspinBarging);
fn a_condvar_waiter_does_not_run<R: Lock>() {
    let (mutex, blocked) = (Mutex::<R, _>::new(()), Blocked::default());
    let condvar = raw_lock::lock_api::Condvar::<raw_lock::RawCondvar<R, Probe>>::new();
    team(|team| {
        team.spawn(|| blocked.watch(|| condvar.wait(&mut mutex.lock())));
        let has_timers = blocked.sets_a_timer();
        assert!(condvar.notify_one() && !has_timers);
    });
}

#[cfg(target_os = "linux")]
test!(
    #[cfg_attr(raw_lock_portable, ignore = "it yields where there is no futex")]
    a_blocked_signal_mutex_waiter_sleeps
);
/// Its lock is the one whose timers are counted above, on a platform that cannot be watched.
#[cfg(target_os = "linux")]
fn a_blocked_signal_mutex_waiter_sleeps() {
    let mutex = qspinlock::SignalMutex::new(0);
    team(|team| {
        let _guard = mutex.lock();
        let waiter = team.spawn(|| *mutex.lock() += 1);
        wait_until(|| mutex.is_contended() && waiter.switches_if_asleep().is_some());
    });
    assert_eq!(mutex.into_inner(), 1);
}

test!(a_timer_is_caught);
fn a_timer_is_caught() {
    let (word, blocked) = (raw_lock::Atomic::<u32, Probe>::new(0), Blocked::default());
    let nap = || word.sleep(0, Some(<Probe>::now() + 1000 * MILLISECOND));
    team(|team| {
        team.spawn(|| {
            blocked.watch(|| {
                while word.load(Relaxed) == 0 {
                    nap()
                }
            })
        });
        let is_caught = blocked.sets_a_timer();
        word.store(1, Relaxed);
        assert!(is_caught);
    });
}

/// Runs `body` while a thread sleeps at each of `count` locks.
fn beside_sleepers<R: Lock>(count: usize, body: impl FnOnce()) {
    let stalled: Vec<_> = (0..count)
        .map(|_| (Mutex::<R, _>::new(0), Flag::default()))
        .collect();
    team(|team| {
        let _guards: Vec<_> = stalled.iter().map(|(mutex, _)| mutex.lock()).collect();
        for (mutex, asleep) in &stalled {
            let note = move |step| {
                if matches!(step, Step::Sleep(_)) {
                    asleep.raise();
                }
            };
            team.spawn(move || probe::watching(&note, || *mutex.lock() += 1));
        }
        stalled.iter().for_each(|(_, asleep)| asleep.wait());
        body();
    });
    assert!(stalled.iter().all(|(mutex, _)| *mutex.lock() == 1));
}

test!(a_free_lock_wakes_no_one_beside_blocked_threads on Probe: timed);
fn a_free_lock_wakes_no_one_beside_blocked_threads<R: Lock>() {
    let free: Vec<_> = (0..1000).map(|_| Mutex::<R, _>::new(())).collect();
    beside_sleepers::<R>(40, || {
        let use_all = || free.iter().for_each(|mutex| drop(mutex.lock()));
        assert_eq!(
            probe::count(|step| matches!(step, Step::Wake(_)), use_all),
            0
        );
    });
}

test!(a_timeout_leaves_no_one_to_wake on Probe: timed);
fn a_timeout_leaves_no_one_to_wake<R: Timed>() {
    let mutex = Mutex::<R, _>::new(());
    let guard = mutex.lock();
    assert!(elsewhere(|| mutex.try_lock_for(2 * MILLISECOND).is_none()));
    let is_wake = |step| matches!(step, Step::Wake(_));
    assert_eq!(probe::count(is_wake, || drop(guard)), 0);
}

test!(more_sleepers_than_event_counts_are_all_served on Probe<OneCount>: QspinFair, QspinBarging, RwQueued);
fn more_sleepers_than_event_counts_are_all_served<R: Lock>() {
    beside_sleepers::<R>(8, || assert_excludes::<R>(3));
}

test!(a_spinning_lock_reads_no_clock on Probe: McsSpin, ClhYield, QspinBackoff);
fn a_spinning_lock_reads_no_clock<R: Lock>() {
    let (mutex, reads) = (Mutex::<R, _>::new(()), AtomicUsize::new(0));
    let note = |step| _ = reads.fetch_add((step == Step::Clock).into(), Relaxed);
    team(|team| {
        let _guard = mutex.lock();
        for _ in 0..3 {
            probe::enqueue_watched(team, &mutex, note, || drop(mutex.lock()));
        }
    });
    assert_eq!(reads.into_inner(), 0);
}

test!(a_sleeping_lock_never_yields on Probe: timed);
fn a_sleeping_lock_never_yields<R: Timed>() {
    let mutex = Mutex::<R, _>::new(0);
    let contend = || {
        for turn in 0..200 {
            let guard = match turn % 3 {
                0 => mutex.try_lock_for(MILLISECOND / 10),
                _ => Some(mutex.lock()),
            };
            thread::sleep(Duration::from_micros(turn % 2));
            drop(guard);
        }
    };
    team(|team| {
        for _ in 0..4 {
            team.spawn(|| assert_eq!(probe::count(|step| step == Step::Yield, contend), 0));
        }
    });
}

test!(a_holder_wakes_all_condvar_waiters_with_one_call_at_its_unlock on Probe: McsPark, ClhPark, QspinFair, QspinBarging, Combining);
fn a_holder_wakes_all_condvar_waiters_with_one_call_at_its_unlock<R: Lock>() {
    // A guard that another test has forgotten costs MCS and CLH one such chance.
    assert!((0..4).any(|_| wakes_by_notification_and_unlock::<R>() == (0, 1)));
}

fn wakes_by_notification_and_unlock<R: Lock>() -> (usize, usize) {
    let mutex = Mutex::<R, _>::new(());
    let condvar = raw_lock::lock_api::Condvar::<raw_lock::RawCondvar<R, Probe>>::new();
    let (asleep, counted) = (<[Flag; 3]>::default(), Flag::default());
    let mut wakes = (0, 0);
    team(|team| {
        for asleep in &asleep {
            team.spawn(|| {
                let note = |step| {
                    if matches!(step, Step::Sleep(_)) {
                        asleep.raise();
                        // A waiter that ran on could queue for the lock, and need a wake-up of its own.
                        counted.wait();
                    }
                };
                probe::watching(&note, || condvar.wait(&mut mutex.lock()));
            });
            asleep.wait();
        }
        let guard = mutex.lock();
        let is_wake = |step| matches!(step, Step::Wake(_));
        wakes.0 = probe::count(is_wake, || assert_eq!(condvar.notify_all(), 3));
        let is_put_off = mutex.is_contended();
        wakes.1 = probe::count(is_wake, || drop(guard));
        counted.raise();
        // A holder that unlocks only if others wait must not keep them asleep.
        assert_eq!(is_put_off, wakes.0 == 0);
    });
    wakes
}
