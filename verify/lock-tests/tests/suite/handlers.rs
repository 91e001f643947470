//! The qspinlock in signal handlers, at and past four nested waits.

use std::cell::Cell;
use std::sync::Arc;

use crate::qspinlock_limits::{Patience, fill_pending};
use crate::qspinlock_states::{Qspinlock, UNLOCKED, state};
use crate::support::probe::OneCount;
use crate::support::*;

thread_local! {
    static ON_SIGNAL: Cell<Option<&'static dyn Fn()>> = const { Cell::new(None) };
}

extern "C" fn run_handler(_: i32) {
    ON_SIGNAL.get().unwrap()();
}

test!(#[cfg_attr(raw_lock_portable, ignore = "the portable way to sleep is not for handlers")]
    handlers_nest_on_four_nodes_and_then_without on Probe: qspinlock);
fn handlers_nest_on_four_nodes_and_then_without<R: Qspinlock>() {
    const DEPTH: usize = 6;
    system::on_signal(libc::SIGUSR1, run_handler);
    let mutexes = Arc::new([const { Mutex::<R, usize>::new(0) }; DEPTH]);
    let patience = Arc::new(<[Patience; DEPTH]>::default());
    let (depth, served) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    let lock_next = {
        let (mutexes, patience) = (mutexes.clone(), patience.clone());
        move || {
            let level = depth.fetch_add(1, Relaxed);
            let note = |step| patience[level].note(step, &mutexes[level]);
            let mut turn = watching(note, || mutexes[level].lock());
            *turn = served.fetch_add(1, Relaxed) + 1;
        }
    };
    team(|team| {
        let guards = mutexes.each_ref().map(Mutex::lock);
        fill_pending(team, &mutexes[0]);
        let thread = team.spawn(|| {
            // SAFETY: every signal is handled before the outermost call returns.
            ON_SIGNAL.set(Some(unsafe {
                mem::transmute::<&dyn Fn(), &dyn Fn()>(&lock_next)
            }));
            lock_next();
        });
        let mut tails = Vec::new();
        for (level, mutex) in mutexes.iter().enumerate() {
            if level > 0 {
                fill_pending(team, mutex);
                thread.signal(libc::SIGUSR1);
            }
            wait_until(|| state(mutex).0.is_some() || (level > 3 && patience[level].is_shown()));
            tails.push(state(mutex).0.map(|tail| (tail.thread, tail.level)));
        }
        drop(guards);
        let row = tails[0].unwrap().0;
        let expected = (0..DEPTH as u8).map(|level| (level < 4).then_some((row, level)));
        assert_eq!(tails, Vec::from_iter(expected));
    });
    assert_eq!(mutexes.each_ref().map(state), [UNLOCKED; DEPTH]);
    assert_eq!(
        mutexes.each_ref().map(|mutex| *mutex.lock()),
        [6, 5, 4, 3, 2, 1]
    );
}

test!(#[cfg_attr(raw_lock_portable, ignore = "the portable way to sleep is not for handlers")]
    a_handler_does_not_wait_for_a_wake_up_that_it_interrupted on Probe<OneCount>: QspinFair, QspinBarging);
/// The sleepers of two locks share an event count. The handler queues at the second one, after each step
/// in turn of an unlock of the first.
fn a_handler_does_not_wait_for_a_wake_up_that_it_interrupted<R: Qspinlock>() {
    let is_interrupted = |&at: &usize| {
        let mutexes = [const { Mutex::<R, usize>::new(0) }; 2];
        let [interrupted, other] = &mutexes;
        let mut steps = 0..;
        team(|team| {
            let guard = interrupted.lock();
            let mut holder = Some(team.hold(|| other.lock()));
            for mutex in &mutexes {
                team.enqueue(mutex, || *mutex.lock() += 1).await_sleep();
            }
            let handler = |_| {
                if steps.next() == Some(at) {
                    holder = None;
                    drop(other.lock());
                }
            };
            watching(handler, || drop(guard));
        });
        assert_eq!(mutexes.map(Mutex::into_inner), [1; 2]);
        steps.start > at
    };
    assert!((0..).take_while(is_interrupted).count() > 2);
}
