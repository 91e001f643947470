//! What every lock promises.

use crate::support::faulty::{Faulty, TOO_WEAK};
use crate::support::*;

test!(threads_exclude_each_other_and_leave_the_lock_free on Native: all, variants);
fn threads_exclude_each_other_and_leave_the_lock_free<R: Lock>() {
    [2, 5].into_iter().for_each(assert_excludes::<R>);
}

test!(try_lock_and_debug_succeed_only_on_a_free_lock on Native: all);
fn try_lock_and_debug_succeed_only_on_a_free_lock<R: Lock>() {
    let mutex = const { Mutex::<R, _>::new(7) };
    let is_open = || mutex.try_lock().is_some();
    let look = || (is_open(), format!("{mutex:?}"));
    let assert_refuses = |guard| {
        for (got_in, text) in [look(), elsewhere(look)] {
            assert_eq!((got_in, &*text), (false, "Mutex { data: <locked> }"));
        }
        drop(guard);
        assert_free(&mutex);
        assert_eq!(format!("{mutex:?}"), "Mutex { data: 7 }");
    };
    assert_refuses(mutex.try_lock());
    assert_refuses(Some(mutex.lock()));
    assert_refuses(mutex.try_lock());
    elsewhere(|| assert_refuses(Some(mutex.lock())));
}

test!(queries_and_tries_follow_the_state_and_do_not_wait on Native: all, Combining);
fn queries_and_tries_follow_the_state_and_do_not_wait<R: Lock>() {
    let [mutex, bystander] = [const { Mutex::<R, _>::new(()) }; 2];
    let state = |mutex: &Mutex<R, ()>| (mutex.is_locked(), mutex.is_contended());
    assert_eq!(state(&mutex), (false, false));
    team(|team| {
        let (guard, _other) = (mutex.lock(), bystander.lock());
        assert_eq!(state(&mutex), (true, false));
        let waiter = team.spawn(|| assert_eq!((mutex.lock(), state(&mutex)).1, (true, false)));
        wait_until(|| state(&mutex) == (true, true));
        assert_eq!(state(&bystander), (true, false));
        assert!(mutex.try_lock().is_none());
        assert_eq!(hammer(2, &|_| mutex.try_lock().is_some()), 0);
        assert!(!waiter.finished.is_raised());
        drop(guard);
    });
    assert_free(&mutex);
}

test!(hundreds_of_guards_move_and_release_in_any_order on Native: all);
fn hundreds_of_guards_move_and_release_in_any_order<R: Lock>() {
    let mutexes: Vec<_> = (0..500).map(Mutex::<R, usize>::new).collect();
    let mut rng = fastrand::Rng::with_seed(7);
    for awaited in [3, 499] {
        team(|team| {
            let mut guards: Vec<_> = mutexes.iter().map(|mutex| Box::new(mutex.lock())).collect();
            let awaited = &mutexes[awaited];
            team.spawn(|| drop(awaited.lock()));
            wait_until(|| awaited.is_contended());
            rng.shuffle(&mut guards);
            while let Some(mut guard) = guards.pop() {
                if let Some(other) = guards.first_mut() {
                    mem::swap(&mut *guard, &mut **other);
                }
                let mutex = &mutexes[**guard];
                assert!(mutex.is_locked());
                drop(guard);
                assert!(std::ptr::eq(mutex, awaited) || !mutex.is_locked());
            }
        });
    }
    assert!(elsewhere(|| mutexes
        .iter()
        .all(|mutex| mutex.try_lock().is_some())));
}

test!(a_mutex_moves_between_uses on Native: all);
fn a_mutex_moves_between_uses<R: Lock>() {
    let mut mutexes = [0, 10].map(Mutex::<R, _>::new);
    for _ in 0..2 {
        *mutexes[0].lock() += 1;
        elsewhere(|| *mutexes[1].lock() += 2);
        mutexes.swap(0, 1);
    }
    assert_eq!(
        elsewhere(move || mutexes.map(|mutex| *mutex.lock())),
        [3, 13]
    );
}

test!(a_forgotten_guard_holds_for_ever on Native: all);
fn a_forgotten_guard_holds_for_ever<R: Lock>() {
    for used_before in [false, true] {
        let mutex = Box::new(Mutex::<R, _>::new(String::from("kept")));
        if used_before {
            drop(mutex.lock());
        }
        elsewhere(|| mem::forget(mutex.lock()));
        // A new thread is likely to get the dead one's stack, thread-locals and nodes.
        elsewhere(|| drop(Mutex::<R, _>::new(()).lock()));
        assert!(mutex.is_locked() && mutex.try_lock().is_none());
        let moved = { mutex };
        let moved = *moved;
        assert!(moved.is_locked() && !is_open_to_others(&moved));
        assert_eq!(moved.into_inner(), "kept");
    }
}

test!(a_panic_unlocks_and_does_not_poison on Native: all);
fn a_panic_unlocks_and_does_not_poison<R: Lock>() {
    let mutex = Mutex::<R, _>::new(0);
    team(|team| {
        assert!(unwinds(|| {
            let mut guard = mutex.lock();
            team.spawn(|| *mutex.lock() *= 10);
            wait_until(|| mutex.is_contended());
            *guard = 1;
            unwind();
        }));
    });
    assert_free(&mutex);
    assert_eq!(mutex.into_inner(), 10);
}

test!(
    #[ignore = "a control, which ThreadSanitizer must fail"]
    too_weak_a_lock_races
);
fn too_weak_a_lock_races() {
    let mutex = Mutex::<Faulty<TOO_WEAK>, _>::new(0);
    // Both threads live through both turns, so that no start or end orders them.
    let step = AtomicUsize::new(0);
    team(|team| {
        for _ in 0..2 {
            team.spawn(|| {
                let place = step.fetch_add(1, Relaxed);
                wait_until(|| step.load(Relaxed) >= 2);
                wait_until(|| *mutex.lock() == place);
                *mutex.lock() += 1;
                step.fetch_add(1, Relaxed);
                wait_until(|| step.load(Relaxed) == 4);
            });
        }
    });
    assert_eq!(mutex.into_inner(), 2);
}
