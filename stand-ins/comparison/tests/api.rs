//! The stand-ins' API and features.

use std::panic::{RefUnwindSafe, UnwindSafe, catch_unwind};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use static_assertions::assert_impl_all;

const SOON: Duration = Duration::from_millis(2);

#[cfg(feature = "diagnostics")]
fn until(is_done: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < Duration::from_secs(60));
        thread::sleep(SOON);
    }
}

macro_rules! both {
    ($($body:item)*) => {
        mod v12 { use ours_12::*; use super::*; $($body)* }
        mod v13 { use ours_13::*; use super::*; $($body)* }
    };
}

both! {
    assert_impl_all!(Once: Send, Sync, Unpin, UnwindSafe, RefUnwindSafe, Default, std::fmt::Debug);
    assert_impl_all!(Condvar: Send, Sync, Unpin, UnwindSafe, RefUnwindSafe, Default, std::fmt::Debug);
    assert_impl_all!(RawMutex: Send, Sync, Unpin, UnwindSafe, RefUnwindSafe, lock_api::RawMutexFair);
    assert_impl_all!(RawFairMutex: Send, Sync, Unpin, UnwindSafe, RefUnwindSafe, lock_api::RawMutexTimed);
    assert_impl_all!(RawRwLock: Send, Sync, Unpin, UnwindSafe, RefUnwindSafe, lock_api::RawRwLockUpgradeFair);
    assert_impl_all!(MutexGuard<u8>: Sync, stable_deref_trait::StableDeref);
    #[cfg(not(feature = "send_guard"))]
    static_assertions::assert_not_impl_any!(MutexGuard<u8>: Send);
    #[cfg(not(feature = "send_guard"))]
    static_assertions::assert_not_impl_any!(RwLockReadGuard<u8>: Send);

    #[test]
    fn the_sizes_are_those_of_our_locks() {
        assert_eq!((size_of::<Mutex<()>>(), size_of::<RwLock<()>>(), size_of::<Once>()), (4, 8, 1));
    }

    #[test]
    fn every_lock_excludes() {
        let (mutex, fair, rwlock) = (Arc::new(Mutex::new(0)), FairMutex::new(0), RwLock::new(0));
        let reentrant = ReentrantMutex::new(std::cell::Cell::new(0));
        let count = || {
            *mutex.lock_arc() += 1;
            let mut guard = fair.lock();
            *guard += 1;
            FairMutexGuard::unlock_fair(guard);
            *rwlock.write() += 1;
            *RwLockUpgradableReadGuard::upgrade(rwlock.upgradable_read()) += 1;
            let outer = reentrant.lock();
            reentrant.lock().set(outer.get() + 1);
        };
        thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(|| (0..2000).for_each(|_| count()))));
        assert_eq!((*mutex.lock(), *fair.lock(), *rwlock.read(), reentrant.lock().get()), (8000, 8000, 16_000, 8000));
    }

    #[test]
    fn each_hold_leaves_the_right_room() {
        let lock = RwLock::new(());
        let room = || {
            let read = lock.try_read_for(SOON).is_some();
            let upgradable = lock.try_upgradable_read_until(Instant::now()).is_some();
            (read, upgradable, lock.try_write().is_some())
        };
        let write = lock.write();
        assert_eq!((room(), lock.is_locked_exclusive()), ((false, false, false), true));
        let upgradable = RwLockWriteGuard::downgrade_to_upgradable(write);
        assert_eq!(room(), (true, false, false));
        let read = lock.read();
        let upgradable = RwLockUpgradableReadGuard::try_upgrade_for(upgradable, SOON).unwrap_err();
        drop(read);
        let read = RwLockWriteGuard::downgrade(RwLockUpgradableReadGuard::try_upgrade(upgradable).unwrap());
        assert_eq!(room(), (true, true, false));
        RwLockReadGuard::unlock_fair(read);
        assert_eq!((room(), lock.is_locked()), ((true, true, true), false));
    }

    #[test]
    fn a_condvar_wakes_and_times_out() {
        let (mutex, condvar) = (Mutex::new(false), Condvar::new());
        assert!(condvar.wait_while_for(&mut mutex.lock(), |it| !*it, SOON).timed_out());
        assert_eq!((condvar.notify_one(), condvar.notify_all()), (false, 0));
        thread::scope(|scope| {
            let mut guard = mutex.lock();
            scope.spawn(|| {
                *mutex.lock() = true;
                assert!(condvar.notify_one());
            });
            assert!(!condvar.wait_for(&mut guard, Duration::MAX).timed_out() && *guard);
        });
    }

    #[test]
    fn a_once_runs_once_and_is_poisoned_by_a_panic() {
        let (once, runs, barrier) = (Once::new(), AtomicUsize::new(0), Barrier::new(4));
        assert!(catch_unwind(|| once.call_once(|| panic!())).is_err());
        assert!(catch_unwind(|| once.call_once(|| ())).is_err() && once.state().poisoned());
        let call = || {
            barrier.wait();
            once.call_once_force(|state| {
                assert_eq!((state, once.state()), (OnceState::Poisoned, OnceState::InProgress));
                thread::sleep(SOON);
                runs.fetch_add(1, Relaxed);
            });
            assert_eq!((runs.load(Relaxed), once.state()), (1, OnceState::Done));
        };
        thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(call)));
    }

    #[test]
    fn serde_passes_through() {
        let lock: RwLock<Mutex<u8>> = serde_json::from_str("7").unwrap();
        assert_eq!(serde_json::to_string(&lock).unwrap(), "7");
    }

    #[cfg(feature = "send_guard")]
    #[test]
    fn a_guard_is_dropped_on_another_thread() {
        let (mutex, condvar, rwlock) = (Mutex::new(0), Condvar::new(), RwLock::new(()));
        for round in 1..500 {
            thread::scope(|scope| {
                scope.spawn(|| condvar.wait_while(&mut mutex.lock(), |it| *it < round));
                let mut guards = (mutex.lock(), rwlock.write());
                *guards.0 = round;
                scope.spawn(move || drop(guards));
                condvar.notify_one();
            });
        }
        assert!(!mutex.is_locked() && !rwlock.is_locked());
    }
}

#[test]
fn a_once_can_be_awaited() {
    let once = ours_13::Once::new();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| once.wait());
        scope.spawn(|| (once.wait_force(), assert!(once.is_completed())));
        assert!(catch_unwind(|| once.call_once(|| panic!())).is_err() && waiter.join().is_err());
        once.call_once_force(|_| ());
    });
    ours_13::Once::new_completed().call_once(|| unreachable!());
}

#[cfg(feature = "deadlock_detection")]
#[test]
fn a_deadlock_across_both_versions_is_returned_once() {
    static LOCKS: (ours_12::Mutex<()>, ours_13::RwLock<()>, Barrier) = (
        ours_12::const_mutex(()),
        ours_13::RwLock::new(()),
        Barrier::new(2),
    );
    let threads = [
        thread::spawn(|| drop((LOCKS.0.lock(), LOCKS.2.wait(), LOCKS.1.write()))),
        thread::spawn(|| drop((LOCKS.1.read(), LOCKS.2.wait(), LOCKS.0.lock()))),
    ];
    let found = std::cell::RefCell::new(Vec::new());
    until(|| {
        found.replace(ours_12::deadlock::check_deadlock());
        !found.borrow().is_empty()
    });
    let [cycle] = &found.take()[..] else {
        panic!("there is one")
    };
    for thread in threads {
        let member = cycle
            .iter()
            .find(|it| it.thread_id() == thread.thread().id())
            .unwrap();
        assert!(format!("{:?}", member.backtrace()).contains("a_deadlock_across_both_versions"));
    }
    assert!(ours_13::deadlock::check_deadlock().is_empty());
}

#[cfg(feature = "diagnostics")]
#[test]
fn the_profile_names_the_lines_that_locked() {
    let (mutex, rwlock) = (ours_12::Mutex::new(()), ours_13::RwLock::new(()));
    let first = (mutex.lock(), line!());
    let second = (rwlock.write(), line!());
    thread::scope(|scope| {
        scope.spawn(|| drop(mutex.lock()));
        scope.spawn(|| drop(rwlock.read()));
        for line in [first.1, second.1] {
            let holders = || {
                ours_12::diagnostics::profile()
                    .into_iter()
                    .filter_map(|it| it.holder)
            };
            until(|| holders().any(|at| (at.file(), at.line()) == (file!(), line)));
        }
        drop((first, second));
    });
}
