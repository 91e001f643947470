//! How the default mutex keeps barging within bounds.

use std::cell::Cell;

use qspinlock::SnapshotExt;
use raw_lock::Fairness;
use raw_lock::waiting::policy::PASSES_PER_CLOCK_READ;

use super::sleeping::{SHORT, TIMEOUTS};
use super::*;
use crate::machine::{choose, has_been_head, run_in_order};

pub(super) fn models() -> Vec<Model> {
    let model =
        |scenario: &str, bound: u32, body: fn()| Model::new(Barging::NAME, scenario, bound, body);
    let slow_clock: fn(&mut Settings) = |settings| settings.slow_clock = true;
    vec![
        model("bound", 1, bound)
            .with(slow_clock)
            .reaching(&["is overtaken", "keeps its claim"]),
        model("stalled-head", 0, stalled_head)
            .with(slow_clock)
            .reaching(&["hand_off"]),
        model("head-gives-up", 2, head_gives_up).reaching(&["give_up", "sleeps"]),
        model("head-gives-up-its-claim", 2, head_gives_up)
            .with(slow_clock)
            .reaching(&["give_up"]),
        model("bump", 1, bump).reaching(&["hand_off", "gets the lock", "gives up"]),
        model("fair-unlock", 1, fair_unlock).reaching(&["hand_off", "gets the lock", "gives up"]),
    ]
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
    let bound: u32 = overtakes + per_thread;
    let mutex: Mutex<Barging> = mutex();
    let (passes, is_served): (Cell<u32>, Cell<bool>) = Default::default();
    let barger = || {
        hold(&mutex);
        // The first pass uses up the head's patience.
        for _ in 0..bound + 2 {
            let _guard: Guard<'_, Barging> = mutex.lock();
            if !is_served.get() {
                note("is overtaken");
                passes.set(passes.get() + u32::from(has_been_head(2)));
            }
            linger();
        }
    };
    run_in_order(&[&barger, &|| {
        let _guard: Guard<'_, Barging> = mutex.lock();
        is_served.set(true);
    }]);
    if has_been_head(2) {
        note("keeps its claim");
    }
    assert!(
        passes.get() <= bound,
        "the head was passed {} times",
        passes.get()
    );
    settle(&mutex);
}

/// Two readings of the clock tell that a queue stands still.
pub(super) const PASSES_TO_FIND_STALL: usize = 2 * PASSES_PER_CLOCK_READ;

/// With no preemption, the head runs only if the thread that passes it gives way.
fn stalled_head() {
    let mutex: Mutex<Barging> = mutex();
    let is_served: Cell<bool> = Cell::new(false);
    let barger = || {
        hold(&mutex);
        (0..=PASSES_TO_FIND_STALL).for_each(|_| visit(&mutex));
        assert!(
            is_served.get() || mutex.snapshot().tail.is_none(),
            "the head got no processor"
        );
    };
    run_in_order(&[&barger, &|| {
        let _guard: Guard<'_, Barging> = mutex.lock();
        is_served.set(true);
    }]);
    settle(&mutex);
}

fn hold_fairly(mutex: &Mutex<Barging>) {
    let guard: Guard<'_, Barging> = mutex.lock();
    guard.bump();
    linger();
    Guard::unlock_fair(guard);
}

/// The holder leaves the lock to a head that gives up, and may then sleep until that head's turn is over.
fn head_gives_up() {
    let mutex: Mutex<Barging> = mutex();
    let comes_back: bool = choose(&[false, true]);
    let holder = || {
        hold_fairly(&mutex);
        if comes_back {
            visit(&mutex);
        }
    };
    run_in_order(&[&holder, &|| attempt(mutex.try_lock_until(SHORT))]);
    assert!(settle(&mutex) >= 1);
}

/// The holder goes to the end of the queue.
fn bump() {
    let mutex: Mutex<Barging> = mutex();
    let holder = || {
        let mut guard: Guard<'_, Barging> = mutex.lock();
        linger();
        Guard::bump(&mut guard);
        guard.bump();
    };
    run_in_order(&[&holder, &|| attempt(mutex.try_lock_until(SHORT)), &|| {
        visit(&mutex)
    }]);
    assert!(settle(&mutex) >= 2);
}

/// A fair unlock races with the head's timeout, and the waiter behind that must be served.
fn fair_unlock() {
    let mutex: Mutex<Barging> = mutex();
    let timeout: Duration = choose(&TIMEOUTS);
    let impatient = || attempt(mutex.try_lock_until(timeout));
    run_in_order(&[&|| hold_fairly(&mutex), &impatient, &|| visit(&mutex)]);
    assert!(
        mutex.snapshot().is_unlocked(),
        "the word ends at {:?}",
        mutex.snapshot()
    );
    assert!(settle(&mutex) >= 2);
}
