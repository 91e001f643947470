//! Closures on the combining mutex. Its guards are the default mutex's.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::thread::ThreadId;

use raw_lock::lock_api::ReentrantMutex;
use static_assertions::{assert_impl_all, assert_not_impl_any};

use crate::allocator;
use crate::support::*;

type Raw = forms::Combining<Probe>;
type Caller<'a> = &'a (dyn Fn(usize) + Sync);

assert_impl_all!(combining::Mutex<Cell<u8>>: Send, Sync);
assert_not_impl_any!(combining::Mutex<std::rc::Rc<u8>>: Send, Sync);

fn here() -> ThreadId {
    thread::current().id()
}

/// Starts a call of `with` on a held mutex whose queue has a head, and stops it once it is linked.
/// To the combiner it is then a waiter that spins.
fn follow<'scope>(team: &Team<'scope, '_>, call: impl FnOnce() + Send + 'scope) -> Stopped {
    // After its request is made, one exchange takes the tail and the next links it.
    let (mut has_request, mut exchanges) = (false, 1..);
    let is_linked = move |step: Step| {
        has_request |= step.node().is_some();
        has_request && matches!(step, Step::Modify(_)) && exchanges.next() == Some(2)
    };
    team.stop_at(is_linked, call)
}

/// Has `count` threads make `call`, which asks for `mutex`, in the order of their numbers. Number 0
/// is the combiner, and has returned before the others go on.
fn in_line<T: Send>(mutex: &Mutex<Raw, T>, count: usize, call: Caller<'_>) {
    team(|team| {
        let guard = mutex.lock();
        let head = team.enqueue(mutex, move || call(0));
        let _stopped: Vec<_> = (1..count).map(|n| follow(team, move || call(n))).collect();
        drop(guard);
        head.finished.wait();
    });
    assert_free(mutex);
}

/// For each of `count` callers in line, the number of the thread that ran its closure.
fn runners(count: usize, section: Caller<'_>) -> Vec<usize> {
    thread_local!(static NUMBER: Cell<usize> = const { Cell::new(0) });
    let mutex = Mutex::<Raw, _>::new(Vec::new());
    in_line(&mutex, count, &|number| {
        NUMBER.set(number);
        Raw::with(&mutex, |runners| {
            assert_eq!(runners.len(), number, "a request is out of order");
            runners.push(NUMBER.get());
            section(number);
        });
    });
    mutex.into_inner()
}

test!(the_exported_mutex_is_this_form);
fn the_exported_mutex_is_this_form() {
    static JOBS: combining::Mutex<Vec<u32>> = combining::Mutex::new(Vec::new());
    let tested: &Mutex<forms::Combining<Native>, _> = &JOBS;
    tested.lock().push(1);
    assert_eq!(JOBS.with(|jobs| jobs.pop()), Some(1));
    let mut slice = Box::new(combining::Mutex::from([1_u8, 2])) as Box<combining::Mutex<[u8]>>;
    slice.get_mut()[0] = 7;
    assert_eq!(slice.with(|slice| slice.to_vec()), [7, 2]);
    assert_eq!(format!("{slice:?}"), "Mutex { data: [7, 2] }");
}

test!(the_combiner_runs_closures_in_order_with_its_own_thread_locals);
fn the_combiner_runs_closures_in_order_with_its_own_thread_locals() {
    assert_eq!(runners(5, &|_| ()), [0; 5]);
}

test!(each_caller_lends_its_values_and_gets_its_own_result);
fn each_caller_lends_its_values_and_gets_its_own_result() {
    #[repr(align(512))]
    struct Large([usize; 100]);
    let (mutex, counted) = (Mutex::<Raw, _>::new(0), Arc::new(()));
    in_line(&mutex, 4, &|number| {
        let (mut lent, moved) = (0, (Large([number; 100]), counted.clone()));
        let result = Raw::with(&mutex, |total| {
            let (large, counted) = moved;
            *total += large.0[99];
            lent = *total;
            (large, counted)
        });
        assert_eq!((lent, result.0.0), ((0..=number).sum(), [number; 100]));
    });
    assert_eq!(Arc::strong_count(&counted), 1);
}

test!(
    #[cfg_attr(raw_lock_portable, ignore = "the portable way to sleep allocates")]
    a_closure_allocates_nothing
);
fn a_closure_allocates_nothing() {
    let mutex = Mutex::<Raw, _>::new(Counter::default());
    hammer(5, &|_| {
        let calls = allocator::calls();
        Raw::with(&mutex, Counter::visit);
        assert_eq!((probe::allocations(), allocator::calls()), (0, calls));
        true
    });
}

test!(a_panic_reaches_its_own_caller_and_no_other);
fn a_panic_reaches_its_own_caller_and_no_other() {
    for panickers in 0..8 {
        let mutex = Mutex::<Raw, _>::new(0);
        in_line(&mutex, 3, &|number| {
            let panics = panickers & 1 << number != 0;
            let section = |count: &mut u32| {
                *count += 1;
                if panics {
                    resume_unwind(Box::new(number))
                } else {
                    number
                }
            };
            let outcome = catch_unwind(AssertUnwindSafe(|| Raw::with(&mutex, section)));
            let outcome = outcome.map_err(|panic| *panic.downcast().unwrap());
            assert_eq!(outcome, if panics { Err(number) } else { Ok(number) });
        });
        assert!(unwinds(|| Raw::with(&mutex, |_| unwind())));
        assert_eq!(mutex.try_lock().as_deref(), Some(&3));
    }
}

test!(a_thread_that_is_panicking_serves_no_one);
fn a_thread_that_is_panicking_serves_no_one() {
    let mutex = Mutex::<Raw, _>::new(());
    in_line(&mutex, 2, &|number| match number {
        0 => assert!(unwinds(|| {
            let _last_call = OnDrop(|| Raw::with(&mutex, |()| ()));
            unwind()
        })),
        _ => assert!(!Raw::with(&mutex, |()| thread::panicking())),
    });
}

test!(a_combiner_stops_when_its_time_is_up);
fn a_combiner_stops_when_its_time_is_up() {
    let runners = runners(17, &|number| {
        if number == 1 {
            thread::sleep(2 * MILLISECOND);
        }
    });
    assert_eq!(runners, [[0; 16].as_slice(), &[16]].concat());
}

test!(after_a_long_closure_a_sleeper_runs_its_own);
fn after_a_long_closure_a_sleeper_runs_its_own() {
    let mutex = Mutex::<Raw, _>::new(());
    team(|team| {
        let _guard = mutex.lock();
        team.enqueue(&mutex, || {
            Raw::with(&mutex, |()| thread::sleep(MILLISECOND))
        });
        team.run_until(Step::is_sleep, || {
            assert_eq!(Raw::with(&mutex, |()| here()), here())
        });
    });
}

test!(a_combiner_stops_for_a_queued_guard);
fn a_combiner_stops_for_a_queued_guard() {
    let mutex = Mutex::<Raw, _>::new(());
    let (has_begun, is_queued) = (Flag::default(), Flag::default());
    team(|team| {
        let guard = mutex.lock();
        let head = team.enqueue(&mutex, || {
            Raw::with(&mutex, |()| (has_begun.raise(), is_queued.wait()));
        });
        let _stopped = follow(team, || assert_eq!(Raw::with(&mutex, |()| here()), here()));
        drop(guard);
        has_begun.wait();
        team.enqueue(&mutex, || drop(mutex.lock()));
        is_queued.raise();
        head.finished.wait();
    });
}

test!(a_closure_cannot_enter_what_the_combiner_holds);
fn a_closure_cannot_enter_what_the_combiner_holds() {
    let mutex = Mutex::<Raw, _>::new(None);
    let [held, free] = [(); 2]
        .map(ReentrantMutex::<forms::QspinBarging<Probe>, raw_lock::ThreadId<Probe>, _>::new);
    let biased = Mutex::<forms::AsymmetricFixed<Probe>, _>::new(());
    in_line(&mutex, 3, &|number| match number {
        0 => {
            let _guards = (held.lock(), biased.lock());
            Raw::with(&mutex, |combiner| {
                *combiner = held.try_lock().map(|_| here())
            });
            assert!(held.try_lock().is_some());
        }
        _ => Raw::with(&mutex, |combiner| {
            assert_eq!(*combiner, Some(here()));
            assert!(held.try_lock().is_none() && biased.try_lock().is_none());
            let _guard = free.lock();
            assert!(free.try_lock().is_some());
        }),
    });
}

test!(a_served_closure_can_wait_for_another_mutex_and_serves_no_one_there);
fn a_served_closure_can_wait_for_another_mutex_and_serves_no_one_there() {
    let [outer, inner] = [const { Mutex::<Raw, _>::new(0) }; 2];
    team(|team| {
        let guard = inner.lock();
        team.spawn(|| {
            in_line(&outer, 2, &|number| {
                Raw::with(&outer, |_| {
                    _ = (number == 1).then(|| Raw::with(&inner, |count| *count += 1))
                });
            });
        });
        wait_until(|| inner.is_contended());
        let _stopped = follow(team, || {
            assert_eq!(Raw::with(&inner, |count| (*count, here())), (1, here()))
        });
        drop(guard);
        wait_until(|| !outer.is_locked());
    });
}

test!(closures_guards_and_nested_closures_exclude_each_other);
fn closures_guards_and_nested_closures_exclude_each_other() {
    use combining::RawMutex as Raw;
    static OUTER: combining::Mutex<()> = combining::Mutex::new(());
    let with: Way<Raw> = |mutex, _| Raw::with(mutex, visit);
    let nested: Way<Raw> = |mutex, _| OUTER.with(|()| Raw::with(mutex, visit));
    assert_ways_exclude(
        6,
        &[
            by_lock, by_timeout, nested, nested, nested, with, with, with,
        ],
    );
}

test!(a_closure_can_notify_a_condvar);
fn a_closure_can_notify_a_condvar() {
    let (jobs, added) = (combining::Mutex::new(0), combining::Condvar::new());
    team(|team| {
        for _ in 0..4 {
            team.spawn(|| {
                for _ in 0..100 {
                    jobs.with(|jobs| (*jobs += 1, added.notify_one()));
                }
            });
        }
        for _ in 0..400 {
            let mut jobs = jobs.lock();
            added.wait_while(&mut jobs, |jobs| *jobs == 0);
            *jobs -= 1;
        }
    });
    assert_eq!(jobs.into_inner(), 0);
}

#[cfg(target_os = "linux")]
test!(a_signal_is_not_an_answer);
#[cfg(target_os = "linux")]
fn a_signal_is_not_an_answer() {
    let mutex = combining::Mutex::new(0);
    team(|team| {
        let mut guard = mutex.lock();
        for _ in 0..3 {
            let waiter = team.spawn(|| assert!(mutex.with(|value| *value) == 7));
            for _ in 0..5 {
                waiter.await_sleep();
                waiter.interrupt();
            }
        }
        *guard = 7;
    });
}
