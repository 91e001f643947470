//! Who is served when.

use std::cell::Cell;

use qspinlock::{QSpinLock, Stealing};
use raw_lock::waiting::policy::{BATCH, PATIENCE};
use raw_lock::{Fairness, Park, Platform};

use crate::support::probe::{Clocked, Stall};
use crate::support::*;

test!(waiters_are_served_as_they_came on Probe: generic);
fn waiters_are_served_as_they_came<R: Lock>() {
    let served = &Mutex::<R, _>::new(Vec::new());
    team(|team| {
        let guard = served.lock();
        for waiter in 0..4 {
            probe::enqueue(team, served, move || served.lock().push(waiter));
        }
        drop(guard);
    });
    assert_eq!(*served.lock(), [0, 1, 2, 3]);
}

test!(a_thread_that_relocks_goes_last on Probe: fifo);
fn a_thread_that_relocks_goes_last<R: Lock>() {
    assert_eq!(R::FAIRNESS, Fairness::Fifo);
    let served = &Mutex::<R, _>::new(Vec::new());
    team(|team| {
        let guard = served.lock();
        for waiter in 0..3 {
            probe::enqueue(team, served, move || served.lock().push(waiter));
        }
        drop(guard);
        served.lock().push(3);
    });
    assert_eq!(*served.lock(), [0, 1, 2, 3]);
}

test!(a_fair_unlock_lets_the_waiter_in_first on Probe: generic);
fn a_fair_unlock_lets_the_waiter_in_first<R: Lock + RawMutexFair>() {
    let served = Mutex::<R, _>::new(false);
    team(|team| {
        let mut guard = served.lock();
        probe::enqueue(team, &served, || *served.lock() = true);
        MutexGuard::bump(&mut guard);
        assert!(*guard);
    });
}

test!(a_head_that_drops_its_claim_keeps_that_of_a_fair_unlock on Probe: StealPark);
fn a_head_that_drops_its_claim_keeps_that_of_a_fair_unlock<R: Lock + RawMutexFair>() {
    let (mutex, stall) = (Mutex::<R, _>::new(()), Stall::default());
    // It stops after it has claimed, and again after its next write or before its next sleep.
    let pending = std::ptr::from_ref(&mutex).addr() + 1;
    let at_claim = |step| {
        if step == Step::Modify(pending) || matches!(step, Step::Sleep(_)) {
            stall.here();
        }
    };
    team(|team| {
        let guard = mutex.lock();
        team.spawn(|| probe::watching(&at_claim, || drop(mutex.lock())));
        stall.wait();
        // Its spin sees the lock held throughout, as if this unlock came just after it.
        let hold_up = |step| {
            if step == Step::Modify(pending) {
                stall.run_to_next();
            }
        };
        probe::watching(&hold_up, || MutexGuard::unlock_fair(guard));
        let is_passed = mutex.try_lock().is_some();
        stall.end();
        assert!(!is_passed);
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
            workers.push(probe::enqueue_watched(team, served, note_sleep, wait));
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

/// How often `threads` threads get past a first waiter that has lost its processor.
fn overtakes_of_a_stalled_waiter<R: Lock>(threads: usize) -> usize {
    const GIVE_UP: usize = 1_000_000;
    let protected_from = match R::FAIRNESS {
        Fairness::Fifo => Step::Told(Event::Queued),
        Fairness::Bounded { .. } => Step::Told(Event::Head),
        Fairness::Alternating => Step::Handshake,
        other => panic!("{other:?} bounds nothing"),
    };
    let mutex = Mutex::<R, _>::new(());
    let (stalled, resume) = (Flag::default(), Flag::default());
    let mut overtakes = 0;
    team(|team| {
        let guard = mutex.lock();
        team.spawn(|| {
            let protected = Cell::new(false);
            let stall = |step| {
                protected.set(protected.get() || step == protected_from);
                if protected.get() && mutex.is_contended() {
                    stalled.raise();
                    resume.wait();
                }
            };
            probe::watching(&stall, || drop(mutex.lock()));
        });
        stalled.wait();
        drop(guard);
        let overtake = |most| (0..most).take_while(|_| mutex.try_lock().is_some()).count();
        // Each of the others takes one turn, which is the most that they can leave unspent.
        overtakes = (1..threads)
            .map(|_| elsewhere(|| overtake(1)))
            .sum::<usize>();
        overtakes += overtake(GIVE_UP);
        resume.raise();
    });
    assert_free(&mutex);
    overtakes
}

test!(a_stalled_waiter_is_never_overtaken on Probe: fifo, AsymmetricFixed);
fn a_stalled_waiter_is_never_overtaken<R: Lock>() {
    assert_eq!(overtakes_of_a_stalled_waiter::<R>(2), 0);
}

test!(stealing_stops_at_its_bound on Probe: stealing, Combining);
fn stealing_stops_at_its_bound<R: Lock>() {
    let Fairness::Bounded {
        overtakes,
        per_thread,
    } = R::FAIRNESS
    else {
        panic!("a stealing lock states its bound");
    };
    for threads in [1, 3] {
        let seen = overtakes_of_a_stalled_waiter::<R>(threads as usize);
        let bound = (overtakes + threads * per_thread) as usize;
        assert!(
            (1..=bound).contains(&seen),
            "{seen} overtakes against a bound of {bound}"
        );
    }
}

test!(a_chosen_stealing_bound_holds);
fn a_chosen_stealing_bound_holds() {
    type Tight = QSpinLock<Park, Probe, Stealing<4, 3>>;
    assert_eq!(
        Tight::FAIRNESS,
        Fairness::Bounded {
            overtakes: 12,
            per_thread: 4
        }
    );
    stealing_stops_at_its_bound::<Tight>();
}

test!(a_head_that_is_out_of_patience_is_served_next on Probe: StealPark);
fn a_head_that_is_out_of_patience_is_served_next<R: Lock>() {
    let (mutex, stall) = (Mutex::<R, _>::new(()), Stall::default());
    let at_sleep = |step| {
        if matches!(step, Step::Sleep(_)) {
            stall.here();
        }
    };
    team(|team| {
        let guard = mutex.lock();
        team.spawn(|| probe::watching(&at_sleep, || drop(mutex.lock())));
        stall.wait();
        thread::sleep(PATIENCE);
        drop(guard);
        // If the head has not claimed yet, it wakes to find the lock taken again.
        let again = mutex.try_lock();
        if again.is_some() {
            stall.run_to_next();
        }
        drop(again);
        let is_passed = mutex.try_lock().is_some();
        stall.end();
        assert!(!is_passed);
    });
}

test!(those_who_pass_a_stalled_head_stop_when_it_is_overdue on Probe<Clocked>: StealPark);
fn those_who_pass_a_stalled_head_stop_when_it_is_overdue<R: Lock>() {
    let (mutex, stall) = (Mutex::<R, _>::new(()), Stall::default());
    let at_head = |step| {
        if step == Step::Told(Event::Head) {
            stall.here();
        }
    };
    team(|team| {
        let guard = mutex.lock();
        team.spawn(|| probe::watching(&at_head, || drop(mutex.lock())));
        stall.wait();
        drop(guard);
        let is_passed = mutex.try_lock().is_some();
        thread::sleep(PATIENCE);
        let later = (0..10 * BATCH)
            .take_while(|_| mutex.try_lock().is_some())
            .count();
        stall.end();
        assert!(is_passed && later <= BATCH as usize, "{later} overtakes");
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
