//! Who is served when.

use std::sync::Arc;

use raw_lock::waiting::policy::PATIENCE;
use raw_lock::{Fairness, Platform};

use crate::support::probe::Clocked;
use crate::support::*;

test!(waiters_are_served_as_they_came on Probe: generic, variants);
fn waiters_are_served_as_they_came<R: Lock>() {
    let served = &Mutex::<R, _>::new(Vec::new());
    team(|team| {
        let guard = served.lock();
        let waiters = [0, 1, 2, 3].map(|it| team.enqueue(served, move || served.lock().push(it)));
        drop(guard);
        // On a FIFO lock, even a thread that locks again at once goes last.
        if R::FAIRNESS != Fairness::Fifo {
            waiters.iter().for_each(|it| it.finished.wait());
        }
        served.lock().push(4);
    });
    assert_eq!(*served.lock(), [0, 1, 2, 3, 4]);
}

test!(a_fair_unlock_lets_the_waiter_in_first on Probe: generic, Combining);
fn a_fair_unlock_lets_the_waiter_in_first<R: Lock + RawMutexFair>() {
    let served = Mutex::<R, _>::new(false);
    team(|team| {
        let mut guard = served.lock();
        team.enqueue(&served, || *served.lock() = true);
        MutexGuard::bump(&mut guard);
        assert!(*guard);
    });
}

/// Accepts the steps that are `wanted`, from `first` on.
fn from(first: Step, wanted: impl Fn(Step) -> bool) -> impl FnMut(Step) -> bool {
    let mut has_begun = false;
    move |step| {
        has_begun |= step == first;
        has_begun && wanted(step)
    }
}

test!(a_head_that_drops_its_claim_keeps_that_of_a_fair_unlock on Probe: QspinBarging);
fn a_head_that_drops_its_claim_keeps_that_of_a_fair_unlock<R: Lock + RawMutexFair>() {
    let mutex = Mutex::<R, _>::new(());
    let write = Step::Modify(std::ptr::from_ref(&mutex).addr());
    team(|team| {
        let guard = mutex.lock();
        // It stops after it has claimed, and again after its next write.
        let at_claim = from(Step::Told(Event::Queued), move |step| step == write);
        let head = team.stop_at(at_claim, || drop(mutex.lock()));
        // Its spin sees the lock held throughout, as if this unlock came just after it.
        let mut is_first = true;
        let hold_up = |step| {
            if step == write && mem::take(&mut is_first) {
                head.run_to_next();
            }
        };
        watching(hold_up, || MutexGuard::unlock_fair(guard));
        assert!(mutex.try_lock().is_none());
    });
}

test!(signals_and_stray_wakes_are_not_grants on Probe: timed);
fn signals_and_stray_wakes_are_not_grants<R: Lock>() {
    let served = &Mutex::<R, _>::new(Vec::new());
    let sleepers = [const { (AtomicUsize::new(0), AtomicUsize::new(0)) }; 3];
    team(|team| {
        let guard = served.lock();
        let mut workers = Vec::new();
        for (waiter, (address, sleeps)) in sleepers.iter().enumerate() {
            let note_sleep = move |step| {
                if let Step::Sleep(at) = step {
                    address.store(at, Relaxed);
                    sleeps.fetch_add(1, Relaxed);
                }
            };
            let wait = move || served.lock().push(waiter);
            workers.push(team.enqueue_watched(served, note_sleep, wait));
        }
        // From the back, so that a waiter that queued afresh would change the order.
        for (worker, (address, sleeps)) in workers.iter().zip(&sleepers).rev() {
            let disturbances: &[&dyn Fn()] = &[
                // The portable way to sleep goes back to sleep by itself after a signal.
                #[cfg(all(target_os = "linux", not(any(miri, raw_lock_portable))))]
                &|| worker.interrupt(),
                &|| Native::wake(address.load(Relaxed)),
            ];
            for disturb in disturbances {
                let target = sleeps.load(Relaxed) + 4;
                wait_until(|| {
                    assert!(!worker.finished.is_raised(), "it entered a held lock");
                    disturb();
                    sleeps.load(Relaxed) >= target
                });
            }
        }
        assert!(guard.is_empty());
        drop(guard);
    });
    assert_eq!(*served.lock(), [0, 1, 2]);
}

test!(a_stalled_waiter_is_never_overtaken on Probe: fifo, AsymmetricFixed);
fn a_stalled_waiter_is_never_overtaken<R: Lock>() {
    let protected_from = match R::FAIRNESS {
        Fairness::Fifo => Step::Told(Event::Queued),
        Fairness::Alternating => Step::Handshake,
        other => panic!("{other:?} lets others pass"),
    };
    let mutex = Mutex::<R, _>::new(());
    team(|team| {
        let guard = mutex.lock();
        let is_protected = from(protected_from, |_| mutex.is_contended());
        let _waiter = team.stop_at(is_protected, || drop(mutex.lock()));
        drop(guard);
        assert!(!is_open_to_others(&mutex) && mutex.try_lock().is_none());
    });
    assert_free(&mutex);
}

/// Makes `wait` the head of a queue for [`PATIENCE`], and lets it find the lock held after that. Then runs
/// `check` on the free lock, while that head has no processor. `take` is a try for the whole lock.
pub fn behind_an_impatient_head<'a, G>(
    team: &Team<'a, '_>,
    take: impl Fn() -> Option<G>,
    wait: impl FnOnce() + Send + 'a,
    check: impl FnOnce(),
) {
    let is_protected = Arc::new(Flag::default());
    let own = is_protected.clone();
    let is_sleep = move |step: Step| {
        own.raise_if(step == Step::Told(Event::Head));
        step.is_sleep()
    };
    let mut guard = take().unwrap();
    let head = team.stop_at(is_sleep, wait);
    if !is_protected.is_raised() {
        thread::sleep(PATIENCE);
        drop(guard);
        guard = take().expect("a head that sleeps patiently is passed");
        head.run_to_next();
    }
    assert!(is_protected.is_raised());
    drop(guard);
    check();
}

test!(a_head_that_is_out_of_patience_is_served_next on Probe: QspinBarging, RwQueued, RwBiased);
fn a_head_that_is_out_of_patience_is_served_next<R: Lock>() {
    let served = Mutex::<R, _>::new(Vec::new());
    team(|team| {
        let check = || {
            assert!(served.try_lock().is_none() && !is_open_to_others(&served));
            // Someone is in the queue, so this returns once the newcomer is there too.
            team.enqueue(&served, || served.lock().push("newcomer"));
        };
        let head = || served.lock().push("head");
        behind_an_impatient_head(team, || served.try_lock(), head, check);
    });
    assert_eq!(served.into_inner(), ["head", "newcomer"]);
}

test!(
    #[cfg_attr(miri, ignore = "it needs the wall clock")]
    those_who_pass_a_head_with_no_processor_give_way on Probe<Clocked>: QspinBarging, RwQueued);
fn those_who_pass_a_head_with_no_processor_give_way<R: Lock>() {
    let mutex = Mutex::<R, _>::new(false);
    team(|team| {
        let guard = mutex.lock();
        let _head = team.stop_at(Step::is_queued, || *mutex.lock() = true);
        drop(guard);
        team.run_until(Step::is_sleep, || while !*mutex.lock() {});
    });
}

test!(a_thread_that_relocks_at_once_starves_no_one on Native: all);
fn a_thread_that_relocks_at_once_starves_no_one<R: Lock>() {
    // On an asymmetric lock, the hog is the preferred thread once and the other side once.
    for hog_is_first in [true, false] {
        let mutex = Mutex::<R, _>::new(Counter::default());
        let (started, done) = (Flag::default(), Flag::default());
        if !hog_is_first {
            drop(mutex.lock());
        }
        team(|team| {
            team.spawn(|| {
                while !done.is_raised() {
                    let mut counter = mutex.lock();
                    started.raise();
                    counter.visit();
                    Native::pause(64);
                }
            });
            started.wait();
            for _ in 0..5 {
                mutex.lock().visit();
                thread::sleep(MILLISECOND / 20);
            }
            done.raise();
        });
        assert!(mutex.into_inner().left > 5);
    }
}
