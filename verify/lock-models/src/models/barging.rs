//! How the default mutex keeps barging within bounds.

use qspinlock::{Snapshot, SnapshotExt};
use raw_lock::Fairness;
use raw_lock::waiting::policy::PASSES_PER_CLOCK_READ;

use super::*;
use crate::machine::has_been_head;

pub(super) fn models() -> Vec<Model> {
    let name: &str = Barging::NAME;
    let hands_off: &[&str] = &["hand_off", "gets the lock", "gives up"];
    vec![
        Model::on(SlowClock, name, 1, bound).reaching(&["is overtaken", "keeps its claim"]),
        Model::on(SlowClock, name, 0, stalled_head).reaching(&["hand_off"]),
        Model::new(name, 2, head_gives_up).reaching(&["give_up", "sleeps"]),
        Model::on(SlowClock, name, 2, head_gives_up).reaching(&["give_up"]),
        Model::new(name, 1, bump).reaching(hands_off),
        Model::new(name, 1, fair_unlock).reaching(hands_off),
    ]
}

/// Runs `barger`, which is told whether the other thread has had the lock.
fn against_one_waiter(barger: impl Fn(&Mutex<Barging>, &Cell<bool>)) {
    let is_served: Cell<bool> = Cell::new(false);
    contend(&[&then(hold, |it| barger(it, &is_served)), &|mutex| {
        let _guard: Guard<'_, Barging> = mutex.lock();
        is_served.set(true);
    }]);
}

/// A thread that locks again and again passes the head no more often than the lock promises.
fn bound() {
    let Fairness::Bounded {
        overtakes,
        per_thread,
    } = Barging::FAIRNESS
    else {
        panic!("a barging lock states its bound");
    };
    against_one_waiter(|mutex, is_served| {
        let (bound, mut passes): (u32, u32) = (overtakes + per_thread, 0);
        // The first pass uses up the head's patience.
        for _ in 0..bound + 2 {
            let _guard: Guard<'_, Barging> = mutex.lock();
            note_if(!is_served.get(), "is overtaken");
            passes += u32::from(!is_served.get() && has_been_head(2));
            linger();
        }
        assert!(passes <= bound, "the head was passed {passes} times");
    });
    note_if(has_been_head(2), "keeps its claim");
}

/// Two readings of the clock tell that a queue stands still.
pub(super) const PASSES_TO_FIND_STALL: usize = 2 * PASSES_PER_CLOCK_READ;

/// With no preemption, the head runs only if the thread that passes it gives way.
fn stalled_head() {
    against_one_waiter(|mutex, is_served| {
        (0..=PASSES_TO_FIND_STALL).for_each(|_| visit(mutex));
        let has_run: bool = is_served.get() || mutex.snapshot().tail.is_none();
        assert!(has_run, "the head got no processor");
    });
}

fn hold_fairly(mutex: &Mutex<Barging>) {
    let guard: Guard<'_, Barging> = mutex.lock();
    guard.bump();
    linger();
    Guard::unlock_fair(guard);
}

/// The holder leaves the lock to a head that gives up, and may then sleep until that head's turn is over.
fn head_gives_up() {
    let next: fn(&Mutex<Barging>) = choose(&[|_| (), visit]);
    contend(&[&then(hold_fairly, next), &try_until(SHORT)]);
}

/// The holder goes to the end of the queue.
fn bump() {
    let holder = |mutex: &Mutex<Barging>| {
        let mut guard: Guard<'_, Barging> = mutex.lock();
        linger();
        Guard::bump(&mut guard);
        guard.bump();
    };
    contend(&[&holder, &try_until(SHORT), &visit]);
}

/// A fair unlock races with the head's timeout, and the waiter behind that must be served.
fn fair_unlock() {
    let mutex: Mutex<Barging> = mutex();
    run_on(
        &mutex,
        &[&hold_fairly, &try_until(choose(&TIMEOUTS)), &visit],
    );
    let word: Snapshot = mutex.snapshot();
    assert!(word.is_unlocked(), "the word ends at {word:?}");
    settle(&mutex);
}
