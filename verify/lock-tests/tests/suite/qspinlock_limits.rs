//! The qspinlock at and past its limits: four nested waits, and the rows of the node table.

use std::cell::Cell;
use std::sync::Arc;

use raw_lock::waiting::sleepers;

use crate::qspinlock_states::{Qspinlock, UNLOCKED, state};
use crate::support::probe::{Overlong, TwoRows};
use crate::support::*;

thread_local! {
    static ON_SIGNAL: Cell<Option<&'static dyn Fn()>> = const { Cell::new(None) };
}

extern "C" fn run_handler(_: i32) {
    ON_SIGNAL.get().unwrap()();
}

/// Takes the pending place of a held FIFO lock, so that the next waiter needs a node.
fn fill_pending<'scope, R: Qspinlock>(team: &Team<'scope, '_>, mutex: &'scope Mutex<R, usize>) {
    if R::FAIRNESS == raw_lock::Fairness::Fifo {
        probe::enqueue(team, mutex, || drop(mutex.lock()));
    }
}

/// Whether a waiter sleeps, or has read the lock word more often than it would on its way into the queue.
#[derive(Default)]
struct Patience(AtomicUsize);

impl Patience {
    fn note<R: Lock, T>(&self, step: Step, mutex: &Mutex<R, T>) {
        let start = std::ptr::from_ref(mutex).addr();
        let is_lock = |address| (start..start + size_of_val(mutex)).contains(&address);
        let weight = match step {
            Step::Sleep(_) => 1000,
            _ => step.accessed().is_some_and(is_lock).into(),
        };
        self.0.fetch_add(weight, Relaxed);
    }

    fn is_shown(&self) -> bool {
        self.0.load(Relaxed) > 300
    }
}

test!(#[cfg_attr(raw_lock_portable, ignore = "the portable way to sleep is not for handlers")]
    handlers_nest_on_four_nodes_and_then_without on Probe: qspinlock, stealing);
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
            let mut turn = probe::watching(&note, || mutexes[level].lock());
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
        let on_level = |level| Some((row, level));
        assert_eq!(
            tails,
            [
                on_level(0),
                on_level(1),
                on_level(2),
                on_level(3),
                None,
                None
            ]
        );
    });
    assert_eq!(mutexes.each_ref().map(state), [UNLOCKED; DEPTH]);
    assert_eq!(
        mutexes.each_ref().map(|mutex| *mutex.lock()),
        [6, 5, 4, 3, 2, 1]
    );
}

test!(#[cfg_attr(raw_lock_portable, ignore = "the portable way to sleep is not for handlers")]
    a_handler_does_not_wait_for_a_wake_up_that_it_interrupted on Probe: QspinPark);
fn a_handler_does_not_wait_for_a_wake_up_that_it_interrupted<R: Qspinlock>() {
    // There are fewer slots than this, so two of the locks have the same home.
    let mutexes = [const { Mutex::<R, usize>::new(0) }; 600];
    let mut users = std::collections::HashMap::new();
    let (interrupted, shared) = (mutexes.iter())
        .find_map(|mutex| {
            let home = sleepers::home::<Probe>(std::ptr::from_ref(mutex).addr());
            Some((users.insert(std::ptr::from_ref(home), mutex)?, mutex))
        })
        .unwrap();
    let sleep_on = |mutex: &Mutex<R, usize>, asleep: &Flag| {
        let note = |step| {
            if matches!(step, Step::Sleep(_)) {
                asleep.raise();
            }
        };
        *probe::watching(&note, || mutex.lock()) += 1;
    };
    let asleep = <[Flag; 2]>::default();
    let (held, in_handler) = (Flag::default(), Flag::default());
    team(|team| {
        let guard = interrupted.lock();
        let holder = team.spawn(|| {
            let _guard = shared.lock();
            held.raise();
            in_handler.wait();
        });
        held.wait();
        team.spawn(|| sleep_on(interrupted, &asleep[0]));
        team.spawn(|| sleep_on(shared, &asleep[1]));
        asleep.iter().for_each(Flag::wait);

        // Stands in for a signal while the unlock is removing its lock's entry.
        let handler = |step| {
            if matches!(step, Step::Modify(_)) && !in_handler.is_raised() {
                in_handler.raise();
                holder.finished.wait();
                *shared.lock() += 1;
            }
        };
        probe::watching(&handler, || drop(guard));
        assert!(in_handler.is_raised());
    });
    assert_eq!(*interrupted.lock(), 1);
    assert!(*shared.lock() >= 1);
}

test!(threads_past_the_last_row_still_lock on Probe<TwoRows>: qspinlock, stealing);
fn threads_past_the_last_row_still_lock<R: Qspinlock>() {
    let mutex = &Mutex::<R, _>::new(0);
    let patience = Patience::default();
    team(|team| {
        let guard = mutex.lock();
        fill_pending(team, mutex);
        for _ in 0..2 {
            probe::enqueue(team, mutex, || *mutex.lock() += 1);
        }
        let last_with_a_row = state(mutex).0;
        team.spawn(|| probe::watching(&|step| patience.note(step, mutex), || *mutex.lock() += 1));
        wait_until(|| patience.is_shown());
        assert_eq!((state(mutex).0, *guard), (last_with_a_row, 0));
    });
    assert_eq!((state(mutex), *mutex.lock()), (UNLOCKED, 3));
    assert_excludes::<R>(5);
}

test!(a_thread_past_the_last_row_times_out on Probe<TwoRows>: QspinPark, StealPark);
fn a_thread_past_the_last_row_times_out<R: Timed + Qspinlock>() {
    let mutex = &Mutex::<R, _>::new(0);
    team(|team| {
        let _guard = mutex.lock();
        fill_pending(team, mutex);
        for _ in 0..2 {
            probe::enqueue(team, mutex, || *mutex.lock() += 1);
        }
        assert!(elsewhere(|| mutex.try_lock_for(MILLISECOND).is_none()));
    });
    assert_free(mutex);
}

test!(the_tail_names_the_last_row_and_none_beyond on Probe<Overlong>: QspinYield, StealPark);
fn the_tail_names_the_last_row_and_none_beyond<R: Qspinlock>() {
    let mutex = &Mutex::<R, _>::new(0);
    team(|team| {
        let _guard = mutex.lock();
        fill_pending(team, mutex);
        let rows = [(); 2].map(|()| {
            probe::enqueue(team, mutex, || *mutex.lock() += 1);
            state(mutex).0.unwrap().thread
        });
        assert!(rows[0] == 16_382 && rows[1] < 16_382, "{rows:?}");
    });
    assert_eq!((state(mutex), *mutex.lock()), (UNLOCKED, 2));
}

test!(the_rows_of_dead_threads_are_used_again on Probe<TwoRows>: QspinPark, StealPark);
fn the_rows_of_dead_threads_are_used_again<R: Qspinlock>() {
    let mutex = &Mutex::<R, _>::new(0);
    for _ in 0..10 {
        team(|team| {
            let _guard = mutex.lock();
            fill_pending(team, mutex);
            probe::enqueue(team, mutex, || *mutex.lock() += 1);
            assert!(state(mutex).0.is_some());
        });
    }
}
