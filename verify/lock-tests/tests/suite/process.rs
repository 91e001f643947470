//! Faults that involve the whole process, each in a child.

use crate::allocator;
use crate::support::child::succeeds_after_a_fork;
use crate::support::faulty::{Faulty, PANICS_ON_UNLOCK};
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
            let _done = OnDrop(|| done.raise());
            assert!((0..4).all(|_| succeeds_after_a_fork(use_a_fresh_lock)));
        });
    });
}

test!(#[cfg_attr(raw_lock_portable, ignore = "the portable way to sleep has global locks")]
    an_awaited_condvar_works_after_a_fork on Native: defaults, QspinFair, McsSpin, Signal);
fn an_awaited_condvar_works_after_a_fork<R: Lock>() {
    in_child(|| {
        let (waiting, condvar) = (Mutex::<R, _>::new(0), Condvar::<R>::new());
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
            assert_eq!(
                (succeeds_after_a_fork(in_the_child), condvar.notify_all()),
                (true, 3)
            );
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
        let condvar = Condvar::<_, Probe>::new();
        team(|team| {
            team.run_until(Step::is_sleep, || condvar.wait(&mut mutex.lock()));
            // It makes its first store while it holds the list.
            let is_store = |step| matches!(step, Step::Store(_));
            let _notifier = team.stop_at(is_store, || assert!(condvar.notify_one()));
            assert!(succeeds_after_a_fork(|| assert_eq!(
                condvar.notify_all(),
                0
            )));
        });
    });
}

test!(unwinding_while_queued_aborts);
fn unwinding_while_queued_aborts() {
    child::in_child_expecting_abort("panicked while its thread was queued", || {
        let mutex = Mutex::<Faulty<PANICS_ON_UNLOCK>, _>::new(());
        let condvar = Condvar::<_>::new();
        unwinds(|| condvar.wait(&mut mem::ManuallyDrop::new(mutex.lock())));
    });
}
