//! The harness. No test depends on how fast it runs: each waits for a state, under a watchdog.

pub mod child;
pub mod faulty;
pub mod probe;
pub mod script;
mod steps;
mod team;
mod watchdog;

pub use std::sync::atomic::AtomicUsize;
pub use std::sync::atomic::Ordering::Relaxed;
pub use std::time::{Duration, Instant};
pub use std::{mem, thread};

pub use child::in_child;
pub use lock_tests::counter::Counter;
pub use lock_tests::forms;
#[cfg(target_os = "linux")]
pub use lock_tests::system;
pub use probe::Probe;
pub use raw_lock::lock_api::{Mutex, MutexGuard, RawMutexFair};
pub use raw_lock::{Event, MutexExt, Native, RawLock};
pub use steps::{Step, Stopped, Timers, handshakes, steps_of, watching};
pub use team::{Flag, Team, Worker, elsewhere, team, wait_until};
pub use watchdog::watched;

use raw_lock::lock_api::{self, RawMutexTimed};

/// `test!(name on Platform: groups)` runs `name::<R>` for each form `R` in the groups, and
/// `test!(name)` runs a plain function.
macro_rules! test {
    ($(#[$attribute:meta])* $name:ident on $platform:ty: $($group:ident),+) => {
        #[allow(non_snake_case, reason = "tests are named after types")]
        mod $name {
            use super::*;
            lock_tests::for_forms!([$($group),+] test(@ $(#[$attribute])* $name, $platform,));
        }
    };
    ($(#[$attribute:meta])* $name:ident) => {
        mod $name {
            #[test]
            $(#[$attribute])*
            fn once() {
                super::watched(super::$name);
            }
        }
    };
    (@ $(#[$attribute:meta])* $name:ident, $platform:ty, $form:ident) => {
        #[test]
        $(#[$attribute])*
        fn $form() {
            watched(super::$name::<forms::$form<$platform>>);
        }
    };
}

pub trait Lock: RawLock + Send + Sync + 'static {}
impl<R: RawLock + Send + Sync + 'static> Lock for R {}

pub trait Timed: Lock + RawMutexTimed<Duration = Duration, Instant = Instant> {}
impl<R: Lock + RawMutexTimed<Duration = Duration, Instant = Instant>> Timed for R {}

pub type Condvar<R, P = Native> = lock_api::Condvar<raw_lock::RawCondvar<R, P>>;

pub const MILLISECOND: Duration = Duration::from_millis(1);
/// A timeout that only the probe's clock ever reaches.
pub const HOUR: Duration = Duration::from_secs(3600);

/// Asserts that nothing holds or awaits the mutex, as this thread and another see it.
#[track_caller]
pub fn assert_free<R: Lock, T: Send>(mutex: &Mutex<R, T>) {
    assert!(!mutex.is_locked(), "an idle lock says it is locked");
    assert!(!mutex.is_contended(), "an idle lock says it is contended");
    assert!(mutex.try_lock().is_some(), "an idle lock refuses try_lock");
    assert!(
        is_open_to_others(mutex),
        "an idle lock refuses other threads"
    );
}

pub fn is_open_to_others<R: Lock, T: Send>(mutex: &Mutex<R, T>) -> bool {
    elsewhere(|| mutex.try_lock().is_some())
}

/// For queries and for an asymmetric lock's preference.
pub fn raw<R: Lock, T>(mutex: &Mutex<R, T>) -> &R {
    // SAFETY: callers end no hold.
    unsafe { mutex.raw() }
}

/// Whether `address` lies within `value`.
pub fn is_within<T>(value: &T, address: usize) -> bool {
    address.wrapping_sub(std::ptr::from_ref(value).addr()) < size_of::<T>()
}

pub struct OnDrop<F: Fn()>(pub F);

impl<F: Fn()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// Calls `attempt` on `threads` threads for about 20 ms, and returns how often it succeeded.
///
/// Time bounds the work because a spinning lock on a busy machine may pass once per time slice.
pub fn hammer(threads: usize, attempt: &(dyn Fn(usize) -> bool + Sync)) -> usize {
    let (arrived, successes) = (AtomicUsize::new(0), AtomicUsize::new(0));
    team(|team| {
        for _ in 0..threads {
            team.spawn(|| {
                arrived.fetch_add(1, Relaxed);
                wait_until(|| arrived.load(Relaxed) == threads);
                let end = Instant::now() + 20 * MILLISECOND;
                let rounds = (0..).take_while(|&round| round < 4 || Instant::now() < end);
                successes.fetch_add(rounds.filter(|&round| attempt(round)).count(), Relaxed);
            });
        }
    });
    successes.into_inner()
}

/// A way to visit the counter, which gets the number of the round. It returns `None` if it did not get in.
pub type Way<R> = fn(&Mutex<R, Counter>, usize) -> Option<()>;

pub fn visit(counter: &mut Counter) -> Option<()> {
    counter.visit();
    Some(())
}

pub fn by_lock<R: Lock>(mutex: &Mutex<R, Counter>, _: usize) -> Option<()> {
    visit(&mut mutex.lock())
}

pub fn by_timeout<R: Timed>(mutex: &Mutex<R, Counter>, round: usize) -> Option<()> {
    let timeout = Duration::from_nanos(400 << (round % 7));
    mutex.try_lock_for(timeout).map(|mut it| it.visit())
}

/// Asserts that `threads` threads which take `ways` in turn lose no update, and leave the mutex free.
pub fn assert_ways_exclude<R: Lock>(threads: usize, ways: &[Way<R>]) {
    let mutex = Mutex::<R, _>::new(Counter::default());
    let visits = hammer(threads, &|round| {
        ways[round % ways.len()](&mutex, round).is_some()
    });
    assert_free(&mutex);
    assert_eq!(mutex.into_inner().left, visits);
}

/// The same for `lock` and `try_lock`.
pub fn assert_excludes<R: Lock>(threads: usize) {
    let by_try: Way<R> = |mutex, _| mutex.try_lock().map(|mut it| it.visit());
    assert_ways_exclude(threads, &[by_lock, by_lock, by_lock, by_try]);
}

/// Holds a mutex until another thread wants it and `await_waiter` has returned. That thread must get in next.
#[cfg(target_os = "linux")]
pub fn assert_hands_over<R: Lock>(await_waiter: impl FnOnce(&Worker)) {
    let mutex = Mutex::<R, _>::new(0);
    team(|team| {
        let mut guard = mutex.lock();
        let waiter = team.spawn(|| *mutex.lock() *= 10);
        wait_until(|| mutex.is_contended());
        await_waiter(&waiter);
        *guard = 1;
    });
    assert_eq!(*mutex.lock(), 10);
}

/// Unwinds without printing or a backtrace.
pub fn unwind() -> ! {
    std::panic::resume_unwind(Box::new("on purpose"))
}

pub fn unwinds(body: impl FnOnce()) -> bool {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(body)).is_err()
}

pub fn c_heap_in_use() -> usize {
    cfg_select! {
        // SAFETY: the call takes nothing.
        all(target_os = "linux", target_env = "gnu") => { unsafe { libc::mallinfo2() }.uordblks }
        _ => { 0 }
    }
}

/// How many short threads to start. That takes ten times as long under an emulator or sanitizer.
pub fn thread_count() -> usize {
    std::env::var("LOCK_TESTS_THREADS").map_or(100_000, |n| n.parse().unwrap())
}
