//! The qspinlock's state machine, as `snapshot` shows it.

use qspinlock::{BargingLock, FairLock, QSpinLock, SnapshotExt, Tail};
use raw_lock::{Platform, Wait};

use crate::support::*;

pub trait Qspinlock: Lock + SnapshotExt {
    /// Whether its first waiter needs no node.
    const HAS_PENDING: bool = false;
}
impl<P: Platform> Qspinlock for BargingLock<P> {}
impl<P: Platform> Qspinlock for FairLock<P> {}
impl<W: Wait, P: Platform> Qspinlock for QSpinLock<W, P> {
    const HAS_PENDING: bool = true;
}

/// The state as (tail, pending, locked).
pub fn state<R: Qspinlock, T>(mutex: &Mutex<R, T>) -> (Option<Tail>, bool, bool) {
    let snapshot = raw(mutex).snapshot();
    let state = (snapshot.tail, snapshot.pending, snapshot.locked);
    assert_eq!(snapshot.is_unlocked(), state == UNLOCKED);
    state
}

pub const UNLOCKED: (Option<Tail>, bool, bool) = (None, false, false);

test!(it_is_four_bytes on Native: qspinlock, Signal);
fn it_is_four_bytes<R: Lock>() {
    assert_eq!([size_of::<Mutex<R, ()>>(), align_of::<R>()], [4, 4]);
}

/// Adds four waiters and then lets them through one by one. Returns the state with 0, 1, 2, 3, 4,
/// 3, 2, 1 and 0 waiters behind a holder.
fn walk<R: Qspinlock>() -> Vec<(Option<Tail>, bool, bool)> {
    let mutex = &Mutex::<R, _>::new(());
    let turns = <[(Flag, Flag); 4]>::default();
    assert_eq!(state(mutex), UNLOCKED);
    let mut states = Vec::new();
    team(|team| {
        let guard = mutex.lock();
        states.push(state(mutex));
        for (entered, leave) in &turns {
            team.enqueue(mutex, || {
                let _guard = mutex.lock();
                entered.raise();
                leave.wait();
            });
            states.push(state(mutex));
        }
        drop(guard);
        for (entered, leave) in &turns {
            entered.wait();
            states.push(state(mutex));
            leave.raise();
        }
    });
    assert_eq!(state(mutex), UNLOCKED);
    states
}

#[track_caller]
fn assert_distinct_threads(tails: &[Option<Tail>]) {
    for (index, tail) in tails.iter().enumerate() {
        assert_eq!(tail.map(|tail| tail.level), Some(0));
        assert!(!tails[..index].contains(tail));
    }
}

test!(zero_to_four_waiters_and_back on Probe: QspinSpin);
fn zero_to_four_waiters_and_back<R: Qspinlock>() {
    let states = walk::<R>();
    let [second, third, fourth] = [2, 3, 4].map(|waiters| states[waiters].0);
    assert_distinct_threads(&[second, third, fourth]);
    let expected = [
        (None, false, true),   // a holder
        (None, true, true),    // the pending waiter
        (second, true, true),  // the queue's head
        (third, true, true),   // a queued waiter
        (fourth, true, true),  // another
        (fourth, false, true), // the pending waiter holds
        (fourth, false, true), // the head holds
        (fourth, false, true), // the next head holds
        (None, false, true),   // the last waiter has cleared the tail
    ];
    assert_eq!(states, expected);
}

test!(a_sleeping_lock_queues_every_waiter on Probe: QspinFair, QspinBarging);
fn a_sleeping_lock_queues_every_waiter<R: Qspinlock>() {
    let states = walk::<R>();
    let tails: Vec<_> = states.iter().map(|state| state.0).collect();
    assert_distinct_threads(&tails[1..=4]);
    assert_eq!(tails[5..8], [tails[4]; 3]);
    // In between, `pending` says whether the head has a claim just then.
    assert_eq!([states[0], states[8]], [(None, false, true); 2]);
    assert!(states.iter().all(|state| state.2));
}

test!(a_hand_over_in_flight_is_not_unlocked on Probe: QspinSpin);
fn a_hand_over_in_flight_is_not_unlocked<R: Qspinlock>() {
    let mutex = &Mutex::<R, _>::new(Vec::new());
    team(|team| {
        let guard = mutex.lock();
        let _pending = team.stop_at(Step::is_queued, || mutex.lock().push("pending"));
        drop(guard);
        assert_eq!(state(mutex), (None, true, false));
        // A newcomer waits only so long for the hand-over, and then queues.
        team.enqueue(mutex, || mutex.lock().push("head"));
        assert!(matches!(state(mutex), (Some(_), true, false)));
    });
    assert_eq!(*mutex.lock(), ["pending", "head"]);
}
