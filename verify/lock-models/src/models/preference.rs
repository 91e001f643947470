//! The asymmetric lock: Peterson's contest, and each way in which the preference moves.

use std::sync::atomic::Ordering::Relaxed;

use asymmetric::PreferenceExt;
use raw_lock::{Atomic, Local};

use super::sleeping::TIMEOUTS;
use super::*;
use crate::machine::{choose, run_in_order};

/// On a spinning general lock, which leaves the search more room for the contest itself.
type OnMcs = AsymmetricLock<Mcs, Loom, Fixed>;

pub(super) fn models() -> Vec<Model> {
    let contested: &[&str] = &["enter_preferred", "handshakes", "sleeps"];
    vec![
        Model::new(Biased::NAME, "contest", 2, contest).reaching(contested),
        Model::new(Biased::NAME, "no-handshake", 2, one_round).with(|s| s.no_handshake = true),
        Model::new(Biased::NAME, "two-others", 1, two_others).reaching(contested),
        Model::new(Biased::NAME, "freed-by-next-other", 2, freed_by_next_other),
        Model::new(Biased::NAME, "try-lock-contest", 2, try_lock_contest)
            .reaching(&["gets the lock", "gives up"]),
        Model::new(Biased::NAME, "timed-contest", 2, timed_contest)
            .reaching(&["gets the lock", "gives up"]),
        Model::new(Biased::NAME, "claim", 2, claim).reaching(&["replace_state"]),
        Model::new(Biased::NAME, "give-up", 2, give_up).reaching(&["give_up_preference"]),
        Model::new(
            Biased::NAME,
            "preferred-thread-ends",
            1,
            preferred_thread_ends,
        )
        .reaching(&["has_tenant", "take_over"]),
        Model::new(Adapting::NAME, "preference-moves", 2, preference_moves)
            .reaching(&["count_turn", "moves"]),
        Model::new(Biased::NAME, "gone-before", 3, gone_before).reaching(&["exclude"]),
        Model::new(Biased::NAME, "next-lock", 3, next_lock).reaching(&["handshakes"]),
        Model::new(Adapting::NAME, "first-user", 2, first_user).reaching(&["count_turn"]),
        Model::new(Biased::NAME, "watched-claim", 2, watched_claim),
        Model::new(Biased::NAME, "two-sleepers", 1, two_sleepers)
            .reaching(&["publish_slowly", "sleeps beside another"]),
    ]
}

/// Runs `preferred` on the preferred thread. The others start once it has the preference, and
/// nothing orders them after that but the lock.
fn against<L: RawLock>(mutex: &Mutex<L>, preferred: &dyn Fn(), others: &[&dyn Fn()])
where
    Mutex<L>: PreferenceExt,
{
    let started: Atomic<u32, Loom> = Atomic::new(0);
    let first = || {
        visit(mutex);
        mutex.claim_preference();
        started.store(1, Relaxed);
        linger();
        preferred();
    };
    let other = |index: usize| {
        started.spin_until::<Spin>(Relaxed, |started| started == 1);
        others[index]();
    };
    let bodies: [&dyn Fn(); 3] = [&first, &|| other(0), &|| other(1)];
    run_in_order(&bodies[..=others.len()]);
}

/// Two rounds, so that the preferred thread can miss the end of the first.
fn contest() {
    let mutex: Mutex<OnMcs> = mutex();
    against(
        &mutex,
        &|| visit(&mutex),
        &[&|| (0..2).for_each(|_| visit(&mutex))],
    );
    assert_eq!(settle(&mutex), 4);
}

fn one_round() {
    let mutex: Mutex<OnMcs> = mutex();
    against(&mutex, &|| visit(&mutex), &[&|| visit(&mutex)]);
    assert_eq!(settle(&mutex), 3);
}

/// The general lock's next holder frees the mutex, so it must wait for the last one's round to end.
fn freed_by_next_other() {
    let mutex: Doomed<Mutex<OnMcs>> = Doomed::new(mutex());
    visit(&mutex);
    let use_and_free = || {
        if mutex.lock().bump() == 3 {
            // SAFETY: all three acquisitions are over.
            unsafe { mutex.free() };
        }
    };
    run_in_order(&[&|| (), &use_and_free, &use_and_free]);
}

fn two_others() {
    let mutex: Mutex<OnMcs> = mutex();
    against(
        &mutex,
        &|| visit(&mutex),
        &[&|| visit(&mutex), &|| visit(&mutex)],
    );
    assert_eq!(settle(&mutex), 4);
}

fn try_lock_contest() {
    let mutex: Mutex<OnMcs> = mutex();
    let try_twice = || (0..2).for_each(|_| attempt(mutex.try_lock()));
    against(&mutex, &try_twice, &[&try_twice]);
    assert!(settle(&mutex) >= 1);
}

/// Either side gives up while the other is inside or on its way in.
fn timed_contest() {
    let mutex: Mutex<Biased> = mutex();
    let timeout: Duration = choose(&TIMEOUTS);
    let sides: [&dyn Fn(); 2] = [&|| hold(&mutex), &|| attempt(mutex.try_lock_for(timeout))];
    let preferred: usize = choose(&[0, 1]);
    against(&mutex, sides[preferred], &[sides[1 - preferred]]);
    assert!(settle(&mutex) >= 2);
}

/// The old thread may be past its identity check when the preference moves.
fn claim() {
    let mutex: Mutex<OnMcs> = mutex();
    let usurper = || {
        assert!(mutex.claim_preference());
        visit(&mutex);
        assert!(mutex.is_preferred());
    };
    against(&mutex, &|| visit(&mutex), &[&usurper]);
    assert_eq!(settle(&mutex), 3);
}

/// It gives up while it holds the lock, so its seat is vacant with the flag still raised.
fn give_up() {
    let mutex: Mutex<OnMcs> = mutex();
    let abdicate = || {
        let guard: Guard<'_, OnMcs> = mutex.lock();
        mutex.give_up_preference();
        assert!(!mutex.is_preferred() && mutex.is_locked());
        guard.bump();
    };
    let heir = || {
        visit(&mutex);
        assert!(mutex.claim_preference());
    };
    against(&mutex, &abdicate, &[&heir]);
    assert_eq!(settle(&mutex), 3);
}

/// Another thread looks for a seat, and may take that one over.
fn preferred_thread_ends() {
    let (mutex, unrelated): (Mutex<OnMcs>, Mutex<OnMcs>) = (mutex(), mutex());
    let last_use = || {
        visit(&mutex);
        Local::retire::<Loom>();
    };
    let newcomer = || {
        visit(&unrelated);
        assert!(
            !mutex.is_preferred(),
            "a new thread inherited the preference"
        );
    };
    against(&mutex, &last_use, &[&|| visit(&mutex), &newcomer]);
    assert_eq!(settle(&mutex), 3);
}

/// The other thread locks often enough to end the preference, and then to win it.
fn preference_moves() {
    let mutex: Mutex<AsymmetricLock<Mcs, Loom, Adaptive<3, 1>>> = mutex();
    let worker = || {
        (0..6).for_each(|_| visit(&mutex));
        if mutex.is_preferred() {
            note("moves");
        }
    };
    against(&mutex, &|| visit(&mutex), &[&worker]);
    assert_eq!(settle(&mutex), 8);
}

/// The visitor makes no handshake, so only the giving up or the thread's end shows it the raised flag.
fn gone_before() {
    let (mutex, is_gone): (Mutex<OnMcs>, Atomic<u32, Loom>) = (mutex(), Atomic::new(0));
    let ends: bool = choose(&[false, true]);
    let leaver = || {
        visit(&mutex);
        let guard: Guard<'_, OnMcs> = mutex.lock();
        match ends {
            true => Local::retire::<Loom>(),
            false => _ = mutex.give_up_preference(),
        }
        guard.bump();
        drop(guard);
        is_gone.store(1, Relaxed);
    };
    let visitor = || {
        is_gone.spin_until::<Spin>(Relaxed, |is_gone| is_gone == 1);
        visit(&mutex);
    };
    run_in_order(&[&leaver, &visitor]);
    assert_eq!(settle(&mutex), 3);
}

/// The visitor finds the seat already showing another lock.
fn next_lock() {
    let (mutex, next): (Mutex<OnMcs>, Mutex<OnMcs>) = (mutex(), mutex());
    let is_ready: Atomic<u32, Loom> = Atomic::new(0);
    let preferred = || {
        assert!(mutex.claim_preference() && next.claim_preference());
        is_ready.store(1, Relaxed);
        let guard: Guard<'_, OnMcs> = mutex.lock();
        visit(&next);
        guard.bump();
    };
    let visitor = || {
        is_ready.spin_until::<Spin>(Relaxed, |is_ready| is_ready == 1);
        attempt(mutex.try_lock());
    };
    run_in_order(&[&preferred, &visitor]);
    assert!(settle(&mutex) >= 1);
}

/// Visitors of two locks sleep at one seat, and one comes as the other goes.
fn two_sleepers() {
    let mutexes: [Mutex<OnMcs>; 2] = [mutex(), mutex()];
    let is_inside: Atomic<u32, Loom> = Atomic::new(0);
    let preferred = || {
        assert!(mutexes.iter().all(|mutex| mutex.claim_preference()));
        let guards: [Guard<'_, OnMcs>; 2] = mutexes.each_ref().map(Mutex::lock);
        is_inside.store(1, Relaxed);
        for guard in guards {
            linger();
            guard.bump();
        }
    };
    let visitor = |index: usize| {
        is_inside.spin_until::<Spin>(Relaxed, |is_inside| is_inside == 1);
        visit(&mutexes[index]);
    };
    run_in_order(&[&preferred, &|| visitor(0), &|| visitor(1)]);
    assert_eq!(mutexes.each_ref().map(settle), [2, 2]);
}

/// A visit cannot bring back a first user's preference that is being given up. Tries make no one first.
fn first_user() {
    let mutex: Mutex<AsymmetricLock<Mcs, Loom, Adaptive<9, 2>>> = mutex();
    let first = || {
        attempt(mutex.try_lock());
        visit(&mutex);
        mutex.give_up_preference();
        assert!(!mutex.is_preferred());
    };
    run_in_order(&[&first, &|| visit(&mutex)]);
    assert!(settle(&mutex) >= 2);
}

/// `is_contended` follows the word to a seat that is new to its thread.
fn watched_claim() {
    let mutex: Mutex<OnMcs> = mutex();
    let watch = || _ = raw_lock::MutexExt::is_contended(&mutex);
    run_in_order(&[&|| hold(&mutex), &|| visit(&mutex), &watch]);
    assert_eq!(settle(&mutex), 2);
}
