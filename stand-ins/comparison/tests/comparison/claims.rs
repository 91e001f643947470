//! A waiter that has lost its turn claims the next one. A `try_` call still takes the free lock.
//!
//! `parking_lot` 0.12 hands a lock over at random times, so 0.13 is the measure for both stand-ins.

use std::os::unix::thread::JoinHandleExt;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::settle::{alone, settle, until};

/// Longer than a waiter's patience.
const LONG_HOLD: Duration = Duration::from_millis(3);

/// Runs `call` while `waiter` is held up in a signal handler.
fn ahead_of<T>(waiter: &JoinHandle<()>, call: impl FnOnce() -> T) -> T {
    static IS_HELD_UP: AtomicBool = AtomicBool::new(false);
    extern "C" fn hold_up(_: libc::c_int) {
        IS_HELD_UP.store(true, SeqCst);
        until(|| !IS_HELD_UP.load(SeqCst));
    }
    // SAFETY: the handler only sleeps, and the thread has not been joined.
    unsafe {
        libc::signal(libc::SIGUSR1, hold_up as *const () as libc::sighandler_t);
        libc::pthread_kill(waiter.as_pthread_t(), libc::SIGUSR1);
    }
    until(|| IS_HELD_UP.load(SeqCst));
    let result = call();
    IS_HELD_UP.store(false, SeqCst);
    result
}

/// A test in which a thread waits by `$wait`, while another lets go and takes the lock by `$try`.
macro_rules! passes_a_claim {
    ($($name:ident: $lock:ident, $wait:ident, $try:ident($($timeout:expr)?);)*) => {$(
        #[test]
        fn $name() {
            let _alone = alone();
            passes_a_claim!(real_13::$lock, $wait, $try($($timeout)?));
            passes_a_claim!(ours_12::$lock, $wait, $try($($timeout)?));
            passes_a_claim!(ours_13::$lock, $wait, $try($($timeout)?));
        }
    )*};
    ($lock:path, $wait:ident, $try:ident($($timeout:expr)?)) => {{
        use $lock as Lock;
        let lock = Arc::new(Lock::new(()));
        let mut guard = lock.$try($($timeout)?);
        let shared = lock.clone();
        let waiter = thread::spawn(move || drop(shared.$wait()));
        for round in 0..3 {
            settle();
            thread::sleep(LONG_HOLD);
            guard = ahead_of(&waiter, || {
                drop(guard);
                lock.$try($($timeout)?)
            });
            assert!(guard.is_some(), "{} refused in round {round}", stringify!($lock));
        }
        drop(guard);
        waiter.join().unwrap();
    }};
}

passes_a_claim! {
    try_lock_takes_a_free_mutex: Mutex, lock, try_lock();
    try_lock_for_takes_a_free_mutex: Mutex, lock, try_lock_for(Duration::ZERO);
    try_write_takes_a_free_lock: RwLock, write, try_write();
    try_write_for_takes_a_free_lock: RwLock, write, try_write_for(Duration::ZERO);
    try_upgradable_read_takes_a_free_lock: RwLock, write, try_upgradable_read();
    try_upgradable_read_for_takes_a_free_lock: RwLock, write, try_upgradable_read_for(Duration::ZERO);
}
