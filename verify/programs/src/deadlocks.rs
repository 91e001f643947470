//! Deadlocks that every run has, on each kind of lock, and waits that are for no lock.

use std::sync::{Arc, Barrier, Condvar, Mutex, OnceLock, RwLock, mpsc};
use std::thread;

use crate::sum_over;

/// Each of two threads takes one lock by `$first`, and then the other by `$second`.
macro_rules! crossed {
    ($lock:ty, $first:ident, $second:ident) => {
        || {
            let (locks, barrier): ([$lock; 2], Barrier) = (Default::default(), Barrier::new(2));
            sum_over(2, |number| {
                let _first = locks[number as usize].$first();
                barrier.wait();
                let _second = locks[1 - number as usize].$second();
                0
            });
        }
    };
}

pub(crate) const ALL: &[(&str, fn())] = &[
    ("crossed-std", crossed!(Mutex<()>, lock, lock)),
    ("crossed-std-readers", crossed!(RwLock<()>, read, write)),
    ("crossed-std-writers", crossed!(RwLock<()>, write, read)),
    (
        "crossed-parking-lot",
        crossed!(parking_lot::Mutex<()>, lock, lock),
    ),
    (
        "crossed-parking-lot-readers",
        crossed!(parking_lot::RwLock<()>, read, write),
    ),
    (
        "crossed-parking-lot-writers",
        crossed!(parking_lot::RwLock<()>, write, read),
    ),
    (
        "crossed-qspinlock",
        crossed!(qspinlock::Mutex<()>, lock, lock),
    ),
    (
        "crossed-qspinlock-readers",
        crossed!(qspinlock::RwLock<()>, read, write),
    ),
    (
        "crossed-qspinlock-writers",
        crossed!(qspinlock::RwLock<()>, write, read),
    ),
    ("crossed-mcs", crossed!(mcs::Mutex<()>, lock, lock)),
    (
        "crossed-asymmetric",
        crossed!(asymmetric::Mutex<()>, lock, lock),
    ),
    (
        "crossed-combining",
        crossed!(combining::Mutex<()>, lock, lock),
    ),
    ("locks-twice", locks_twice),
    ("joins-under-lock", joins_under_lock),
    ("forgets-guard", forgets_guard),
    ("sets-up-twice", sets_up_twice),
    ("condvar-beside-holder", condvar_beside_holder),
    ("waits-for-no-lock", waits_for_no_lock),
];

fn locks_twice() {
    let mutex: Mutex<()> = Mutex::new(());
    let _guards: Vec<_> = (0..std::hint::black_box(2)).map(|_| mutex.lock()).collect();
}

fn joins_under_lock() {
    let mutex: Arc<Mutex<()>> = Arc::default();
    let (_guard, mutex) = (mutex.lock(), mutex.clone());
    let worker = thread::Builder::new().name("worker".to_owned());
    _ = worker.spawn(move || drop(mutex.lock())).unwrap().join();
}

fn forgets_guard() {
    static MUTEX: Mutex<()> = Mutex::new(());
    thread::spawn(|| std::mem::forget(MUTEX.lock()))
        .join()
        .unwrap();
    drop(MUTEX.lock());
}

fn sets_up_twice() {
    static CELL: OnceLock<u64> = OnceLock::new();
    CELL.get_or_init(|| {
        let inner: &u64 = CELL.get_or_init(|| 1);
        inner + 1
    });
}

/// The waiter is handed the mutex, so no write of its own has taken what it gives back.
fn condvar_beside_holder() {
    static MUTEX: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let let_it_wait = || thread::sleep(std::time::Duration::from_millis(2));
    let guard: parking_lot::MutexGuard<'_, ()> = MUTEX.lock();
    let waiter = thread::spawn(|| parking_lot::Condvar::new().wait(&mut MUTEX.lock()));
    let_it_wait();
    parking_lot::MutexGuard::unlock_fair(guard);
    let_it_wait();
    let _held: parking_lot::MutexGuard<'_, ()> = MUTEX.lock();
    _ = waiter.join();
}

fn waits_for_no_lock() {
    let (mutex, condvar, barrier) = (Mutex::new(()), Condvar::new(), Barrier::new(2));
    let (sender, receiver) = mpsc::sync_channel::<u64>(1);
    let receiver: Mutex<mpsc::Receiver<u64>> = Mutex::new(receiver);
    sender.send(1).unwrap();
    sum_over(4, |number| {
        match number {
            0 => drop(condvar.wait(mutex.lock().unwrap())),
            1 => _ = barrier.wait(),
            2 => _ = receiver.lock().unwrap().iter().count(),
            _ => thread::park(),
        }
        0
    });
}
