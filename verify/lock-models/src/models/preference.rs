//! The asymmetric lock: Peterson's contest, and each way in which the preference moves.

use asymmetric::PreferenceExt;

use super::any_lock::{free_if_third, onlooker};
use super::*;

/// On a spinning general lock, which leaves the search more room for the contest itself.
type OnMcs<M = Fixed> = AsymmetricLock<Mcs, Loom, M>;

pub(super) fn models() -> Vec<Model> {
    let name: &str = Biased::NAME;
    let contested: &[&str] = &["enter_preferred", "handshakes", "sleeps"];
    vec![
        Model::new(name, 2, contest).reaching(contested),
        Model::on(NoHandshake, name, 2, one_round),
        Model::new(name, 1, two_others).reaching(contested),
        Model::new(name, 2, freed_by_next_other),
        Model::new(name, 2, try_lock_contest).reaching(BOTH_RESULTS),
        Model::new(name, 2, timed_contest).reaching(BOTH_RESULTS),
        Model::new(name, 2, claim).reaching(&["replace_state"]),
        Model::new(name, 2, give_up).reaching(&["give_up_preference"]),
        Model::new(name, 1, preferred_thread_ends).reaching(&["has_tenant", "take_over"]),
        Model::new(name, 3, gone_before).reaching(&["exclude"]),
        Model::new(name, 3, next_lock).reaching(&["handshakes"]),
        // `is_contended` follows the word to a seat that is new to its thread.
        Model::new("asymmetric-fixed/on-mcs", 2, onlooker::<OnMcs>),
        Model::new(name, 1, two_sleepers).reaching(&["publish_slowly", SHARES]),
        Model::new(Adapting::NAME, 2, preference_moves).reaching(&["count_turn", "moves"]),
        Model::new(Adapting::NAME, 2, first_user).reaching(&["count_turn"]),
    ]
}

/// Runs `preferred` on the preferred thread. The others start once it has the preference, and
/// nothing orders them after that but the lock.
fn against<L: RawLock>(preferred: Thread<'_, Mutex<L>>, others: &[Thread<'_, Mutex<L>>])
where
    Mutex<L>: PreferenceExt,
{
    let started: Signal = Signal::new();
    let first = |mutex: &Mutex<L>| {
        visit(mutex);
        mutex.claim_preference();
        started.set();
        linger();
        preferred(mutex);
    };
    let other = |index: usize| then(|_| started.wait(), move |it| others[index](it));
    let threads: [Thread<'_, Mutex<L>>; 3] = [&first, &other(0), &other(1)];
    contend(&threads[..=others.len()]);
}

/// Two rounds, so that the preferred thread can miss the end of the first.
fn contest() {
    against::<OnMcs>(&visit, &[&twice(visit)]);
}

fn one_round() {
    against::<OnMcs>(&visit, &[&visit]);
}

fn two_others() {
    against::<OnMcs>(&visit, &[&visit, &visit]);
}

fn try_lock_contest() {
    against::<OnMcs>(&twice(try_once), &[&twice(try_once)]);
}

/// Either side gives up while the other is inside or on its way in.
fn timed_contest() {
    let sides: [Thread<'_, Mutex<Biased>>; 2] = [&hold, &try_for(choose(&TIMEOUTS))];
    let preferred: usize = choose(&[0, 1]);
    against(sides[preferred], &[sides[1 - preferred]]);
}

/// The general lock's next holder frees the mutex, so it must wait for the last one's round to end.
fn freed_by_next_other() {
    let mutex: Doomed<Mutex<OnMcs>> = Doomed::new(mutex());
    visit(&mutex);
    run_on(&mutex, &[&|_| (), &free_if_third, &free_if_third]);
}

/// The old thread may be past its identity check when the preference moves.
fn claim() {
    let claimant = |mutex: &Mutex<OnMcs>| {
        assert!(mutex.claim_preference());
        visit(mutex);
        assert!(mutex.is_preferred());
    };
    against(&visit, &[&claimant]);
}

/// It gives up while it holds the lock, so its seat is vacant with the flag still raised.
fn give_up() {
    let preferred = |mutex: &Mutex<OnMcs>| {
        let guard: Guard<'_, OnMcs> = mutex.lock();
        mutex.give_up_preference();
        assert!(!mutex.is_preferred() && mutex.is_locked());
        guard.bump();
    };
    let claimant = then(visit, |it| assert!(it.claim_preference()));
    against(&preferred, &[&claimant]);
}

/// Another thread looks for a seat, and may take that one over.
fn preferred_thread_ends() {
    let unrelated: Mutex<OnMcs> = mutex();
    let newcomer = |mutex: &Mutex<OnMcs>| {
        visit(&unrelated);
        assert!(!mutex.is_preferred(), "it inherited the preference");
    };
    against(&then(visit, exit), &[&visit, &newcomer]);
}

/// The other thread locks often enough to end the preference, and then to win it.
fn preference_moves() {
    let worker = |mutex: &Mutex<OnMcs<Adaptive<3, 1>>>| {
        (0..6).for_each(|_| visit(mutex));
        note_if(mutex.is_preferred(), "moves");
    };
    against(&visit, &[&worker]);
}

/// The visitor makes no handshake, so only the giving up or the thread's end shows it the raised flag.
fn gone_before() {
    let (ends, is_gone): (bool, Signal) = (choose(&[false, true]), Signal::new());
    let leaver = |mutex: &Mutex<OnMcs>| {
        visit(mutex);
        let guard: Guard<'_, OnMcs> = mutex.lock();
        match ends {
            true => exit(mutex),
            false => _ = mutex.give_up_preference(),
        }
        guard.bump();
        drop(guard);
        is_gone.set();
    };
    contend(&[&leaver, &then(|_| is_gone.wait(), visit)]);
}

/// The visitor finds the seat already showing another lock.
fn next_lock() {
    let (next, is_ready): (Mutex<OnMcs>, Signal) = (mutex(), Signal::new());
    let preferred = |mutex: &Mutex<OnMcs>| {
        assert!(mutex.claim_preference() && next.claim_preference());
        is_ready.set();
        let guard: Guard<'_, OnMcs> = mutex.lock();
        visit(&next);
        guard.bump();
    };
    contend(&[&preferred, &then(|_| is_ready.wait(), try_once)]);
}

/// Visitors of two locks sleep at one seat, and one comes as the other goes.
fn two_sleepers() {
    let (mutexes, is_inside): ([Mutex<OnMcs>; 2], Signal) = ([mutex(), mutex()], Signal::new());
    let preferred = || {
        assert!(mutexes.iter().all(|mutex| mutex.claim_preference()));
        let guards: [Guard<'_, OnMcs>; 2] = mutexes.each_ref().map(Mutex::lock);
        is_inside.set();
        for guard in guards {
            linger();
            guard.bump();
        }
    };
    let visitor = |index: usize| then(|_| is_inside.wait(), visit)(&mutexes[index]);
    run_in_order(&[&preferred, &|| visitor(0), &|| visitor(1)]);
    mutexes.iter().for_each(settle);
}

/// A visit cannot bring back a first user's preference that is being given up. Tries make no one first.
fn first_user() {
    let first = |mutex: &Mutex<OnMcs<Adaptive<9, 2>>>| {
        try_once(mutex);
        visit(mutex);
        mutex.give_up_preference();
        assert!(!mutex.is_preferred());
    };
    contend(&[&first, &visit]);
}
