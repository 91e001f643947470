//! A long wait costs no processor time, by the kernel's count of context switches.

use std::sync::Arc;

use crate::support::*;

/// Whether all the workers sleep through one stretch of 120 ms without waking once.
pub fn sleep_soundly(workers: &[Arc<Worker>]) -> bool {
    let switches = || {
        workers
            .iter()
            .map(|w| w.switches_if_asleep())
            .collect::<Option<Vec<_>>>()
    };
    // Past the short naps that may come before a long sleep.
    thread::sleep(15 * MILLISECOND);
    let before = switches();
    thread::sleep(120 * MILLISECOND);
    before.is_some() && switches() == before
}

test!(blocked_waiters_do_not_run on Native: timed);
fn blocked_waiters_do_not_run<R: Timed>() {
    let mutex = Mutex::<R, _>::new(0);
    team(|team| {
        let guard = mutex.lock();
        let workers = [
            team.spawn(|| *mutex.lock() += 1),
            team.spawn(|| *mutex.try_lock_for(HOUR).unwrap() += 1),
            team.spawn(|| *mutex.lock() += 1),
        ];
        wait_until(|| sleep_soundly(&workers));
        drop(guard);
    });
    assert_eq!(mutex.into_inner(), 3);
}

test!(a_blocked_first_owner_does_not_run on Native: Asymmetric, AsymmetricFixed);
test!(
    #[cfg_attr(raw_lock_portable, ignore = "it yields where there is no futex")]
    a_blocked_signal_mutex_waiter_does_not_run
);
fn a_blocked_signal_mutex_waiter_does_not_run() {
    a_blocked_first_owner_does_not_run::<qspinlock::RawSignalMutex>();
}

/// On an asymmetric lock, this is the preferred thread's side.
fn a_blocked_first_owner_does_not_run<R: Lock>() {
    let mutex = Mutex::<R, _>::new(0);
    let (was_first, held) = (Flag::default(), Flag::default());
    team(|team| {
        let first = [team.spawn(|| {
            *mutex.lock() += 1;
            was_first.raise();
            held.wait();
            *mutex.lock() += 1;
        })];
        was_first.wait();
        let guard = mutex.lock();
        held.raise();
        wait_until(|| sleep_soundly(&first));
        drop(guard);
    });
    assert_eq!(mutex.into_inner(), 2);
}

test!(a_condvar_waiter_does_not_run);
fn a_condvar_waiter_does_not_run() {
    let (mutex, condvar) = (qspinlock::Mutex::new(()), qspinlock::Condvar::new());
    team(|team| {
        let waiter = [team.spawn(|| condvar.wait(&mut mutex.lock()))];
        wait_until(|| sleep_soundly(&waiter));
        assert!(condvar.notify_one());
    });
}

test!(a_waiter_that_spins_or_polls_is_caught);
fn a_waiter_that_spins_or_polls_is_caught() {
    let (mutex, released) = (mcs::SpinMutex::new(()), Flag::default());
    team(|team| {
        let guard = mutex.lock();
        let spinner = [team.spawn(|| drop(mutex.lock()))];
        let poller = [team.spawn(|| released.wait())];
        wait_until(|| mutex.is_contended() && !sleep_soundly(&poller));
        let spinner_slept = sleep_soundly(&spinner);
        released.raise();
        drop(guard);
        assert!(!spinner_slept);
    });
}

test!(a_spinning_lock_reads_no_clock on Probe: McsSpin, ClhYield, QspinBackoff, StealSpin, StealYield);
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

test!(a_holder_wakes_all_condvar_waiters_with_one_call_after_its_unlock on Probe: McsPark, ClhPark, QspinPark, StealPark);
fn a_holder_wakes_all_condvar_waiters_with_one_call_after_its_unlock<R: Lock>() {
    the_wake_up_is_sent_by::<R>(|_| None);
}

test!(a_holder_that_looks_for_contention_wakes_those_it_notified on Probe: McsPark, ClhPark, QspinPark, StealPark);
fn a_holder_that_looks_for_contention_wakes_those_it_notified<R: Lock>() {
    the_wake_up_is_sent_by::<R>(|guard| {
        MutexGuard::mutex(&guard).is_contended();
        Some(guard)
    });
}

type Held<'a, R> = MutexGuard<'a, R, ()>;

fn the_wake_up_is_sent_by<R: Lock>(end: fn(Held<'_, R>) -> Option<Held<'_, R>>) {
    let mutex = Mutex::<R, _>::new(());
    let condvar = raw_lock::lock_api::Condvar::<raw_lock::RawCondvar<R, Probe>>::new();
    let start = std::ptr::from_ref(&condvar).addr();
    let is_shared = |address| (start..start + size_of_val(&condvar)).contains(&address);
    let (asleep, notified) = (<[Flag; 3]>::default(), Flag::default());
    team(|team| {
        for asleep in &asleep {
            team.spawn(|| {
                let note = |step| {
                    if matches!(step, Step::Sleep(address) if is_shared(address)) {
                        asleep.raise();
                        // The probe's sleeps end early, and a waiter that woke would leave the rest.
                        notified.wait();
                    }
                };
                probe::watching(&note, || condvar.wait(&mut mutex.lock()));
            });
            asleep.wait();
        }
        let guard = mutex.lock();
        let is_wake = |step| matches!(step, Step::Wake(_));
        let wakes = probe::count(is_wake, || assert_eq!(condvar.notify_all(), 3));
        notified.raise();
        assert_eq!(wakes, 0);
        let is_call = |step| matches!(step, Step::Wake(address) if is_shared(address));
        let mut kept = None;
        assert_eq!(probe::count(is_call, || kept = end(guard)), 1);
    });
}
