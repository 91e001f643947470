//! The mutex that a thread shares with its signal handlers.

use libc::{SIGHUP, SIGSEGV, SIGUSR1};
use qspinlock::SignalMutex;

use crate::support::*;

/// Blocks `add` if it is given, and returns which of SIGHUP, SIGUSR1 and SIGSEGV are blocked.
fn blocked(add: Option<i32>) -> [bool; 3] {
    // SAFETY: all zeros is an empty set, and both sets outlive the calls.
    unsafe {
        let (mut added, mut mask) = (mem::zeroed(), mem::zeroed());
        if let Some(signal) = add {
            libc::sigaddset(&mut added, signal);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, &added, std::ptr::null_mut());
        libc::pthread_sigmask(libc::SIG_BLOCK, std::ptr::null(), &mut mask);
        [SIGHUP, SIGUSR1, SIGSEGV].map(|signal| libc::sigismember(&mask, signal) == 1)
    }
}

const HELD: [bool; 3] = [true, true, false];

test!(the_mask_returns_with_the_last_guard);
fn the_mask_returns_with_the_last_guard() {
    let [first, second] = [const { SignalMutex::new(()) }; 2];
    let before = blocked(Some(SIGHUP));
    assert_eq!(before, [true, false, false]);
    for dropped_first in [0, 1] {
        let mut guards = vec![first.lock(), second.try_lock().unwrap()];
        assert!(first.try_lock().is_none());
        assert_eq!(blocked(None), HELD);
        drop(guards.remove(dropped_first));
        assert_eq!(blocked(None), HELD);
        drop(guards);
        assert_eq!(blocked(None), before);
    }
}

test!(a_failed_try_or_a_panic_leaves_the_mask_alone);
fn a_failed_try_or_a_panic_leaves_the_mask_alone() {
    let mutex = SignalMutex::new(());
    team(|team| {
        let _holder = team.hold(|| mutex.lock());
        assert!(mutex.try_lock().is_none());
    });
    assert_eq!(blocked(None), [false; 3]);
    assert!(unwinds(|| {
        let _guard = mutex.lock();
        unwind();
    }));
    assert_eq!(blocked(None), [false; 3]);
}

test!(a_signal_waits_for_the_unlock);
fn a_signal_waits_for_the_unlock() {
    static COUNT: SignalMutex<u32> = SignalMutex::new(0);
    extern "C" fn count(_: i32) {
        *COUNT.lock() += 1;
    }
    system::on_signal(SIGUSR1, count);
    let guard = COUNT.lock();
    system::signal_thread(system::thread_id(), SIGUSR1);
    assert_eq!(*guard, 0);
    drop(guard);
    assert_eq!(*COUNT.lock(), 1);
}

test!(threads_and_handlers_lose_no_update_and_keep_errno);
fn threads_and_handlers_lose_no_update_and_keep_errno() {
    static COUNT: SignalMutex<usize> = SignalMutex::new(0);
    static HANDLED: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn count(_: i32) {
        *COUNT.lock() += 1;
        HANDLED.fetch_add(1, Relaxed);
    }
    system::on_signal(SIGUSR1, count);
    let (visits, done) = (AtomicUsize::new(0), Flag::default());
    let visit_until_done = || {
        while !done.is_raised() {
            // SAFETY: this thread's own `errno`.
            unsafe { *libc::__errno_location() = libc::EDOM };
            let mut count = COUNT.lock();
            let before = *count;
            thread::yield_now();
            *count = before + 1;
            drop(count);
            visits.fetch_add(1, Relaxed);
            assert_eq!(
                std::io::Error::last_os_error().raw_os_error(),
                Some(libc::EDOM)
            );
        }
    };
    team(|team| {
        let workers = [(); 3].map(|()| team.spawn(visit_until_done));
        wait_until(|| {
            workers.iter().for_each(|worker| worker.signal(SIGUSR1));
            HANDLED.load(Relaxed) >= 100
        });
        done.raise();
    });
    assert_eq!(*COUNT.lock(), visits.into_inner() + HANDLED.load(Relaxed));
}

test!(an_abort_handler_that_locks_under_a_guard_ends_the_process);
fn an_abort_handler_that_locks_under_a_guard_ends_the_process() {
    static LOG: SignalMutex<()> = SignalMutex::new(());
    extern "C" fn log(_: i32) {
        assert!(LOG.try_lock().is_none());
        drop(LOG.lock());
    }
    child::in_child_expecting_abort("a SignalMutex that it holds", || {
        system::on_signal(libc::SIGABRT, log);
        // The record must survive the end of an older guard.
        let other = SignalMutex::new(());
        let (older, _guard) = (other.lock(), LOG.lock());
        drop(older);
        std::process::abort();
    });
}

test!(a_new_thread_does_not_inherit_a_dead_threads_mask);
fn a_new_thread_does_not_inherit_a_dead_threads_mask() {
    let [abandoned, fresh] = [const { SignalMutex::new(()) }; 2];
    // Each thread is likely to get the name of the one before.
    elsewhere(|| mem::forget(abandoned.lock()));
    elsewhere(|| {
        drop(fresh.lock());
        assert_eq!(blocked(None), [false; 3]);
    });
}

test!(a_forgotten_guard_does_not_condemn_the_next_mutex_in_its_place);
fn a_forgotten_guard_does_not_condemn_the_next_mutex_in_its_place() {
    in_child(|| {
        let mut mutex = SignalMutex::new(());
        mem::forget(mutex.lock());
        mutex = SignalMutex::new(());
        let held = Flag::default();
        team(|team| {
            team.spawn(|| {
                let _guard = mutex.lock();
                held.raise();
                wait_until(|| mutex.is_contended());
            });
            held.wait();
            drop(mutex.lock());
        });
    });
}
