//! Short meetings at each shipped lock, for `sim-cache exec --schedules`. The data is plain, so an ordering
//! that is too weak is a data race.

use std::thread;
use std::time::Duration;

const BRIEFLY: Duration = Duration::from_micros(30);

fn together(threads: usize, body: impl Fn(usize) + Sync) {
    thread::scope(|scope| {
        let body = &body;
        (0..threads).for_each(|number| _ = scope.spawn(move || body(number)));
    });
}

/// A holder that sleeps makes its waiters queue, sleep and time out.
fn add(count: &mut u64, sleeps: bool) -> u64 {
    *count += 1;
    sleeps.then(|| thread::sleep(BRIEFLY));
    1
}

macro_rules! mutexes {
    ($($name:ident: $mutex:ty,)*) => {
        $(#[test]
        fn $name() {
            let mutex = <$mutex>::new(0);
            together(4, |number| {
                for round in 0..3 {
                    let tried = (number + round == 3).then(|| mutex.try_lock()).flatten();
                    add(&mut tried.unwrap_or_else(|| mutex.lock()), number == round + 1);
                }
            });
            assert_eq!(mutex.into_inner(), 12);
        })*
    };
}

mutexes! {
    qspinlock_spin: qspinlock::SpinMutex<u64>,
    mcs_spin: mcs::SpinMutex<u64>,
    clh_spin: clh::SpinMutex<u64>,
    qspinlock_mutex: qspinlock::Mutex<u64>,
    qspinlock_fair: qspinlock::FairMutex<u64>,
    qspinlock_signal: qspinlock::SignalMutex<u64>,
    mcs_mutex: mcs::Mutex<u64>,
    clh_mutex: clh::Mutex<u64>,
    asymmetric_mutex: asymmetric::Mutex<u64>,
    asymmetric_fixed: asymmetric::FixedMutex<u64>,
    combining_guards: combining::Mutex<u64>,
}

macro_rules! sleeping_mutexes {
    ($($name:ident: $mutex:ty, $condvar:ty,)*) => {
        $(mod $name {
            use super::*;

            #[test]
            fn timeouts() {
                let mutex = <$mutex>::new(0);
                together(4, |number| {
                    for round in 0..2 {
                        let tried = (number != 0).then(|| mutex.try_lock_for(BRIEFLY * round)).flatten();
                        add(&mut tried.unwrap_or_else(|| mutex.lock()), number % 2 == 0);
                    }
                });
                assert_eq!(mutex.into_inner(), 8);
            }

            #[test]
            fn condvar() {
                let (mutex, condvar) = (<$mutex>::new(0), <$condvar>::new());
                together(3, |number| {
                    let mut turn = mutex.lock();
                    while *turn != 2 - number as u64 {
                        match number {
                            0 => condvar.wait(&mut turn),
                            _ => _ = condvar.wait_for(&mut turn, BRIEFLY),
                        }
                    }
                    *turn += 1;
                    condvar.notify_all();
                });
            }
        })*
    };
}

sleeping_mutexes! {
    barging: qspinlock::Mutex<u64>, qspinlock::Condvar,
    fair: qspinlock::FairMutex<u64>, qspinlock::FairCondvar,
    mcs_queue: mcs::Mutex<u64>, mcs::Condvar,
    clh_queue: clh::Mutex<u64>, clh::Condvar,
}

macro_rules! reader_writer_locks {
    ($($name:ident: $lock:ty,)*) => {
        $(#[test]
        fn $name() {
            let lock = <$lock>::new(0);
            together(4, |number| {
                for round in 0..3 {
                    // A lock may favour readers once it has seen many.
                    for _ in 0..if number == 0 { 100 } else { 1 } {
                        assert!(*lock.try_read().unwrap_or_else(|| lock.read()) <= 6);
                    }
                    if number >= 2 {
                        add(&mut lock.try_write().unwrap_or_else(|| lock.write()), round == 1);
                    }
                }
            });
            assert_eq!(lock.into_inner(), 6);
        })*
    };
}

reader_writer_locks! {
    qspinlock_rw: qspinlock::RwLock<u64>,
    qspinlock_spin_rw: qspinlock::SpinRwLock<u64>,
    asymmetric_rw: asymmetric::RwLock<u64>,
}

#[test]
fn upgrades_and_downgrades() {
    let lock = qspinlock::RwLock::new(0);
    together(4, |number| match number {
        0 => assert!(*lock.read() <= 3),
        1 => {
            let mut guard = lock.write();
            add(&mut guard, true);
            assert!(*qspinlock::RwLockWriteGuard::downgrade(guard) != 0);
        }
        _ => {
            let guard = lock.upgradable_read();
            let seen = *guard;
            *qspinlock::RwLockUpgradableReadGuard::upgrade(guard) = seen + 1;
        }
    });
    assert_eq!(lock.into_inner(), 3);
}

#[test]
fn a_preferred_thread_is_visited() {
    let mutex = asymmetric::Mutex::new(0);
    together(3, |number| {
        for round in 0..if number == 0 { 3000 } else { 2 } {
            (number != 0 && round == 0).then(|| thread::sleep(BRIEFLY));
            add(&mut mutex.lock(), false);
        }
    });
    assert_eq!(mutex.into_inner(), 3004);
}

#[test]
fn closures_are_combined() {
    let mutex = combining::Mutex::new(0);
    together(4, |number| {
        for round in 0..3 {
            let mut own = round;
            let result = mutex.with(|count| {
                own += add(count, number == 0 && round == 0);
                own
            });
            assert_eq!([result, own], [round + 1; 2]);
        }
    });
    assert_eq!(mutex.into_inner(), 12);
}
