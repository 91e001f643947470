//! The asymmetric lock's preference.

use asymmetric::{Adaptive, AsymmetricLock, PreferenceExt};

use crate::support::*;

trait Asymmetric: Lock + PreferenceExt {}
impl<R: Lock + PreferenceExt> Asymmetric for R {}

/// The default policy moves the preference well within this many acquisitions.
const LONG_RUN: usize = 50_000;

fn locks_until_preferred<R: Asymmetric, T>(mutex: &Mutex<R, T>) -> Option<usize> {
    (1..LONG_RUN).find(|_| {
        drop(mutex.lock());
        raw(mutex).is_preferred()
    })
}

test!(the_first_thread_to_lock_is_preferred_and_formatting_does_not_count on Native: asymmetric);
fn the_first_thread_to_lock_is_preferred_and_formatting_does_not_count<R: Asymmetric>() {
    for (formats, on_this_thread) in [(0, true), (100, true), (100, false)] {
        let mutex = Mutex::<R, _>::new(());
        (0..formats).for_each(|_| assert_eq!(format!("{mutex:?}"), "Mutex { data: () }"));
        assert!(!raw(&mutex).is_preferred());
        let lock_first = || {
            assert_eq!(locks_until_preferred(&mutex), Some(1));
            elsewhere(|| {
                drop(mutex.lock());
                assert!(!raw(&mutex).is_preferred());
            });
            assert!(raw(&mutex).is_preferred());
        };
        match on_this_thread {
            true => lock_first(),
            false => elsewhere(lock_first),
        }
    }
}

test!(a_thread_that_only_tries_is_preferred_in_the_end on Native: asymmetric);
fn a_thread_that_only_tries_is_preferred_in_the_end<R: Asymmetric>() {
    let mutex = Mutex::<R, _>::new(());
    let tries = (1..LONG_RUN).find(|_| mutex.try_lock().is_some() && raw(&mutex).is_preferred());
    assert_eq!(tries, Some(4096));
}

test!(only_the_other_side_pays on Probe: asymmetric);
fn only_the_other_side_pays<R: Asymmetric>() {
    let is_costly = |step| matches!(step, Step::Modify(_) | Step::Fence | Step::Handshake);
    let mutex = Mutex::<R, _>::new(());
    assert!(raw(&mutex).claim_preference());
    assert_eq!(elsewhere(|| handshakes(|| drop(mutex.lock()))), 1);
    assert!(!steps_of(|| drop(mutex.lock())).any(is_costly));
    assert!(!steps_of(|| drop(mutex.try_lock().unwrap())).any(is_costly));
}

test!(the_first_user_costs_no_one_anything_until_its_streak on Probe: Asymmetric);
fn the_first_user_costs_no_one_anything_until_its_streak<R: Asymmetric>() {
    let mutex = Mutex::<R, _>::new(());
    let lock = |times| (0..times).for_each(|_| drop(mutex.lock()));
    let visit = || elsewhere(|| handshakes(|| lock(1)));
    assert_eq!((probe::seats(|| lock(4095)), visit()), (0, 0));
    assert!(raw(&mutex).is_preferred());
    lock(4097);
    assert!(visit() == 1 && raw(&mutex).is_preferred());
}

test!(the_first_thread_can_claim_while_it_holds on Native: asymmetric);
fn the_first_thread_can_claim_while_it_holds<R: Asymmetric>() {
    let [locked, tried] = [const { Mutex::<R, _>::new(()) }; 2];
    let _guards = (locked.lock(), tried.try_lock().unwrap());
    for mutex in [&locked, &tried] {
        assert!(raw(mutex).claim_preference() && raw(mutex).is_preferred());
        assert!(!is_open_to_others(mutex));
    }
}

const _: () = assert!(size_of::<asymmetric::RawMutex>() <= 16);
const _: () = assert!(size_of::<asymmetric::RawFixedMutex>() <= 16);

test!(a_thread_needs_one_seat_for_any_number_of_locks_held_at_once on Probe: asymmetric);
fn a_thread_needs_one_seat_for_any_number_of_locks_held_at_once<R: Asymmetric>() {
    let mutexes = [const { Mutex::<R, _>::new(()) }; 100];
    let claim_all = || assert!(mutexes.iter().all(|it| raw(it).claim_preference()));
    assert!(probe::seats(claim_all) <= 1);
    let hold_all = || drop(mutexes.each_ref().map(|it| it.lock()));
    assert!(!steps_of(hold_all).any(|step| matches!(step, Step::Modify(_))));
}

test!(a_forgotten_preferred_guard_holds_its_own_mutex_and_no_other on Native: asymmetric);
fn a_forgotten_preferred_guard_holds_its_own_mutex_and_no_other<R: Asymmetric>() {
    let mut place = Mutex::<R, _>::new(());
    assert!(raw(&place).claim_preference());
    mem::forget(place.lock());
    let moved = mem::take(&mut place);
    assert!(moved.try_lock().is_none() && !is_open_to_others(&moved));
    assert!(raw(&place).claim_preference());
    assert_free(&place);
}

test!(the_preference_can_be_claimed_and_given_up on Probe: asymmetric);
fn the_preference_can_be_claimed_and_given_up<R: Asymmetric>() {
    let mutex = Mutex::<R, _>::new(());
    let lock = raw(&mutex);
    assert!(!lock.give_up_preference());
    assert!(lock.claim_preference() && lock.is_preferred());
    elsewhere(|| {
        assert!(!lock.give_up_preference());
        assert!(lock.claim_preference() && lock.is_preferred());
    });
    assert!(!lock.is_preferred());
    assert!(lock.claim_preference() && lock.give_up_preference() && !lock.is_preferred());
    assert_eq!(elsewhere(|| handshakes(|| drop(mutex.lock()))), 0);
    assert_free(&mutex);
}

test!(a_preference_that_ended_with_retire_stays_ended on Native: asymmetric);
fn a_preference_that_ended_with_retire_stays_ended<R: Asymmetric>() {
    for claims in [false, true] {
        let [old, new] = [const { Mutex::<R, _>::new(()) }; 2];
        elsewhere(|| {
            drop(old.lock());
            assert!(!claims || raw(&old).claim_preference());
            raw_lock::Local::retire::<Native>();
            drop(new.lock());
            // Others now take the old seat for vacant, and would enter with no handshake.
            assert!(raw(&new).is_preferred() && !raw(&old).is_preferred());
        });
        assert_free(&old);
    }
}

test!(giving_up_the_preference_keeps_the_hold on Native: asymmetric);
fn giving_up_the_preference_keeps_the_hold<R: Asymmetric>() {
    let mutex = Mutex::<R, _>::new(0);
    team(|team| {
        assert!(raw(&mutex).claim_preference());
        let mut guard = mutex.lock();
        assert!(raw(&mutex).give_up_preference());
        assert!(mutex.is_locked() && mutex.try_lock().is_none() && !is_open_to_others(&mutex));
        team.spawn(|| {
            assert!(raw(&mutex).claim_preference());
            *mutex.lock() *= 10;
        });
        wait_until(|| mutex.is_contended());
        *guard += 1;
    });
    assert_eq!(mutex.into_inner(), 10);
}

test!(locking_twice_never_gives_two_guards on Native: asymmetric);
fn locking_twice_never_gives_two_guards<R: Asymmetric>() {
    // The second `lock` never returns, so only the end of the process gets rid of its thread.
    in_child(|| {
        let mutex = &*Box::leak(Box::new(Mutex::<R, _>::new(())));
        let twice = thread::spawn(|| {
            assert!(raw(mutex).claim_preference());
            let _first = mutex.lock();
            assert!(raw(mutex).is_preferred() && mutex.try_lock().is_none());
            drop(mutex.lock());
        });
        wait_until(|| mutex.is_contended() || twice.is_finished());
        thread::sleep(20 * MILLISECOND);
        assert!(!twice.is_finished());
    });
}

test!(a_survivor_wins_the_preference_and_that_acquisition_excludes_its_own_thread on Native: Asymmetric);
fn a_survivor_wins_the_preference_and_that_acquisition_excludes_its_own_thread<R: Asymmetric>() {
    let mutex = Mutex::<R, _>::new(());
    elsewhere(|| drop(mutex.lock()));
    let is_won = |_| {
        let _guard = mutex.lock();
        assert!(mutex.try_lock().is_none());
        raw(&mutex).is_preferred()
    };
    assert!((0..LONG_RUN).any(is_won));
}

test!(a_worker_takes_over_from_the_thread_that_filled_the_mutex on Probe: Asymmetric);
fn a_worker_takes_over_from_the_thread_that_filled_the_mutex<R: Asymmetric>() {
    let mutex = Mutex::<R, _>::new(Vec::new());
    (0..LONG_RUN).for_each(|item| mutex.lock().push(item));
    let paid = elsewhere(|| handshakes(|| assert!(locks_until_preferred(&mutex).is_some())));
    assert!((1..=16).contains(&paid), "{paid} handshakes");
    assert!(!raw(&mutex).is_preferred());
}

test!(shared_use_drops_the_preference_and_one_user_regains_it on Probe: Asymmetric);
fn shared_use_drops_the_preference_and_one_user_regains_it<R: Asymmetric>() {
    let mutex = Mutex::<R, _>::new(());
    assert!(raw(&mutex).claim_preference());
    let take_turns = |_| {
        let burst = || (0..10).for_each(|_| drop(mutex.lock()));
        handshakes(burst) + elsewhere(|| handshakes(burst))
    };
    assert!((0..5).map(take_turns).sum::<usize>() > 0);
    assert!(!raw(&mutex).is_preferred());
    assert_eq!((0..20).map(take_turns).sum::<usize>(), 0);
    assert!(locks_until_preferred(&mutex).is_some());
}

test!(the_grace_and_each_streak_pay_for_a_visit_and_no_more);
fn the_grace_and_each_streak_pay_for_a_visit_and_no_more() {
    let visits_outlasted = |claims: bool, locks_per_visit: usize| {
        let mutex = asymmetric::MutexWith::<(), qspinlock::RawMutex, Adaptive<100, 2>>::new(());
        match claims {
            true => assert!(mutex.claim_preference()),
            false => drop(mutex.lock()),
        }
        let outlasts_a_visit = |_: &usize| {
            (0..locks_per_visit).for_each(|_| drop(mutex.lock()));
            elsewhere(|| drop(mutex.lock()));
            mutex.is_preferred()
        };
        (0..20).take_while(outlasts_a_visit).count()
    };
    assert_eq!(visits_outlasted(false, 0), 2);
    assert_eq!(visits_outlasted(true, 50), 2);
    assert_eq!(visits_outlasted(true, 100), 20);
}

test!(a_thread_that_hands_locks_on_as_it_earns_them_wastes_one_handshake_each_time on Probe: Asymmetric);
fn a_thread_that_hands_locks_on_as_it_earns_them_wastes_one_handshake_each_time<R: Asymmetric>() {
    let mutex = Mutex::<R, _>::new(());
    let hand_on = |_| {
        (0..4200).for_each(|_| drop(mutex.lock()));
        elsewhere(|| handshakes(|| (0..10).for_each(|_| drop(mutex.lock()))))
    };
    assert_eq!([0, 1, 2, 3].map(hand_on), [2, 1, 1, 1]);
}

test!(a_fixed_preference_stays_put on Native: AsymmetricFixed);
fn a_fixed_preference_stays_put<R: Asymmetric>() {
    let mutex = Mutex::<R, _>::new(());
    drop(mutex.lock());
    elsewhere(|| (0..100).for_each(|_| drop(mutex.lock())));
    assert!(raw(&mutex).give_up_preference());
    assert_eq!(locks_until_preferred(&mutex), None);
}

test!(a_dead_threads_preference_is_not_inherited_and_costs_nothing on Probe: asymmetric);
fn a_dead_threads_preference_is_not_inherited_and_costs_nothing<R: Asymmetric>() {
    let mutex = Mutex::<R, _>::new(());
    assert!(elsewhere(|| raw(&mutex).claim_preference()));
    for _ in 0..8 {
        elsewhere(|| {
            // This thread looks for a seat, and the dead one's has no tenant.
            assert!(raw(&Mutex::<R, _>::new(())).claim_preference());
            assert!(!raw(&mutex).is_preferred());
            assert_eq!(handshakes(|| drop(mutex.lock())), 0);
        });
    }
    assert!(raw(&mutex).claim_preference());
}

test!(a_stalled_thread_notices_that_its_preference_has_moved on Probe: asymmetric);
fn a_stalled_thread_notices_that_its_preference_has_moved<R: Asymmetric>() {
    // The preferred thread stops after each step of `try_lock` in turn, for a rival to move in.
    let race = |stall_at: usize| {
        let mutex = Mutex::<R, _>::new(());
        let [stalled, rival_holds, tried] = [(); 3].map(|()| Flag::default());
        let mut steps = 0..;
        assert!(raw(&mutex).claim_preference());
        team(|team| {
            team.spawn(|| {
                wait_until(|| stalled.is_raised() || tried.is_raised());
                assert!(raw(&mutex).claim_preference());
                let _guard = mutex.lock();
                rival_holds.raise();
                tried.wait();
            });
            let stall = |_| {
                if steps.next() == Some(stall_at) {
                    stalled.raise();
                    wait_until(|| rival_holds.is_raised() || mutex.is_contended());
                }
            };
            let guard = watching(stall, || mutex.try_lock());
            let both_hold = guard.is_some() && rival_holds.is_raised();
            tried.raise();
            assert!(!both_hold, "after a stall at step {stall_at}");
        });
        assert_free(&mutex);
        stalled.is_raised()
    };
    assert!((0..).take_while(|&stall_at| race(stall_at)).count() >= 3);
}

test!(the_sides_take_turns on Probe: AsymmetricFixed);
fn the_sides_take_turns<R: Asymmetric>() {
    let served = &Mutex::<R, _>::new(String::new());
    let waiting = Flag::default();
    team(|team| {
        let guard = served.lock();
        team.enqueue(served, || {
            let mut served = served.lock();
            served.push('o');
            waiting.wait();
        });
        team.enqueue(served, || served.lock().push('o'));
        drop(guard);
        watching(
            |it| waiting.raise_if(it.is_sleep()),
            || served.lock().push('p'),
        );
    });
    assert_eq!(*served.lock(), "opo");
}

test!(any_lock_can_be_the_general_lock on Native: fifo, QspinBarging, Signal, Asymmetric, AsymmetricEager);
fn any_lock_can_be_the_general_lock<G: Lock>() {
    // A streak this short keeps the preference moving.
    assert_excludes::<AsymmetricLock<G, Native, Adaptive<4, 1>>>(3);
}
