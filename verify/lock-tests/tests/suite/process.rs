//! Faults that involve the whole process, each in a child.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use raw_lock::RawCondvar;
use raw_lock::lock_api::{Condvar, RawMutex};

use crate::support::*;

test!(#[cfg_attr(raw_lock_portable, ignore = "the portable way to sleep allocates")]
    a_lock_can_guard_the_global_allocator on Native: all);
fn a_lock_can_guard_the_global_allocator<R: Lock>() {
    in_child(|| {
        let mutex = &*Box::leak(Box::new(Mutex::<R, _>::new(Counter::default())));
        let guarded: Box<allocator::Wrapper> = Box::new(|call| {
            let mut counter = mutex.lock();
            counter.visit();
            call();
        });
        assert!(allocator::WRAPPER.set(guarded).is_ok());
        // Threads also allocate as they start and end.
        let boxes = hammer(3, &|round| *std::hint::black_box(Box::new(round)) == round);
        let calls = mutex.lock().left;
        assert!(calls >= 2 * boxes);
    });
}

/// Runs `body` in a forked copy of this thread.
fn forked(body: &dyn Fn()) -> ExitStatus {
    let mut status = 0;
    // SAFETY: the child uses only the C allocator, which is safe after a fork, and new threads.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            tie_to_parent();
            libc::_exit(unwinds(body).into());
        }
        assert_eq!(libc::waitpid(child, &mut status, 0), child);
    }
    ExitStatus::from_raw(status)
}

test!(#[cfg_attr(raw_lock_portable, ignore = "the portable way to sleep has global locks")]
    a_fresh_lock_works_after_a_fork on Native: all);
fn a_fresh_lock_works_after_a_fork<R: Lock>() {
    let use_a_fresh_lock = || {
        let mutex = Mutex::<R, _>::new(0);
        assert!(!mutex.is_contended());
        team(|team| {
            let guard = mutex.lock();
            team.spawn(|| *mutex.lock() += 1);
            team.spawn(|| *mutex.lock() += 1);
            wait_until(|| mutex.is_contended());
            drop(guard);
        });
        assert_eq!(mutex.into_inner(), 2);
    };
    in_child(|| {
        let busy = Mutex::<R, _>::new(Counter::default());
        let (started, done) = (AtomicUsize::new(0), Flag::default());
        team(|team| {
            for _ in 0..2 {
                team.spawn(|| {
                    started.fetch_add(1, Relaxed);
                    while !done.is_raised() {
                        busy.lock().visit();
                        drop((busy.try_lock(), Mutex::<R, _>::new(()).lock()));
                    }
                });
            }
            // std takes a lock of its own while a thread starts.
            wait_until(|| started.load(Relaxed) == 2);
            let statuses = [(); 4].map(|()| forked(&use_a_fresh_lock));
            done.raise();
            assert!(statuses.iter().all(ExitStatus::success), "{statuses:?}");
        });
    });
}

test!(#[cfg_attr(raw_lock_portable, ignore = "the portable way to sleep has global locks")]
    an_awaited_condvar_works_after_a_fork on Native: timed, McsYield, Signal);
fn an_awaited_condvar_works_after_a_fork<R: Lock>() {
    in_child(|| {
        let (waiting, condvar) = (
            Mutex::<R, _>::new(0),
            Condvar::<RawCondvar<R, Native>>::new(),
        );
        // The child's threads get the stacks of the parent's, and write over what was there.
        let wait = || {
            std::hint::black_box([0xFF_u8; 16_384]);
            let mut waiting = waiting.lock();
            *waiting += 1;
            condvar.wait(&mut waiting);
        };
        let in_the_child = || {
            assert!(!condvar.notify_one());
            team(|team| {
                (0..3).for_each(|_| drop(team.spawn(wait)));
                wait_until(|| *waiting.lock() == 6);
                assert_eq!((condvar.notify_one(), condvar.notify_all()), (true, 2));
            });
        };
        team(|team| {
            let waiters = [(); 3].map(|()| team.spawn(wait));
            wait_until(|| *waiting.lock() == 3);
            waiters.iter().for_each(|waiter| waiter.await_sleep());
            let status = forked(&in_the_child);
            assert_eq!(condvar.notify_all(), 3);
            assert!(status.success(), "{status}");
        });
    });
}

test!(
    #[cfg_attr(
        raw_lock_portable,
        ignore = "the portable way to sleep has global locks"
    )]
    a_condvar_that_was_being_notified_works_after_a_fork
);
fn a_condvar_that_was_being_notified_works_after_a_fork() {
    in_child(|| {
        let mutex = qspinlock::Mutex::new(());
        let condvar = &Condvar::<RawCondvar<qspinlock::RawMutex, Probe>>::new();
        let stall = probe::Stall::default();
        team(|team| {
            let waiter = team.spawn(|| condvar.wait(&mut mutex.lock()));
            waiter.await_sleep();
            // It makes its first store while it holds the list.
            let stop = |step| _ = matches!(step, Step::Store(_)).then(|| stall.here());
            team.spawn(move || probe::watching(&stop, || wait_until(|| condvar.notify_one())));
            stall.wait();
            let status = forked(&|| assert_eq!(condvar.notify_all(), 0));
            stall.end();
            assert!(status.success(), "{status}");
        });
    });
}

/// Someone else's lock, which panics when a condition variable unlocks it.
struct PanicsOnUnlock;

// SAFETY: it is used by one thread, once.
unsafe impl RawMutex for PanicsOnUnlock {
    const INIT: Self = Self;
    type Guard = ();

    fn lock(&self) {}

    fn try_lock(&self) -> Option<()> {
        None
    }

    unsafe fn unlock(&self, (): ()) {
        unwind();
    }

    fn is_locked(&self) -> bool {
        true
    }
}

impl RawLock for PanicsOnUnlock {
    const NAME: &'static str = "panics-on-unlock";
    const FAIRNESS: raw_lock::Fairness = raw_lock::Fairness::Unfair;

    fn is_contended(&self) -> bool {
        false
    }
}

test!(unwinding_while_queued_aborts);
fn unwinding_while_queued_aborts() {
    in_child_expecting_abort("panicked while its thread was queued", || {
        let mutex = Mutex::<PanicsOnUnlock, _>::new(());
        let condvar = Condvar::<RawCondvar<_, Native>>::new();
        unwinds(|| condvar.wait(&mut mem::ManuallyDrop::new(mutex.lock())));
    });
}
