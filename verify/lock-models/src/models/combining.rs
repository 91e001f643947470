//! Closures on the combining lock. Its guards are the default mutex's.

use super::*;
use crate::machine::run_in_order;

pub(super) fn models() -> Vec<Model> {
    let model =
        |scenario: &str, bound: u32, body: fn()| Model::new(Combining::NAME, scenario, bound, body);
    vec![
        model("serves", 2, serves).reaching(&["is served", "sleeps", "await_link"]),
        // The combiner's time is up at once, so a sleeper has to run its own closure.
        model("hands-over", 2, serves)
            .with(|settings| settings.slow_clock = true)
            .reaching(&["sleeps"]),
        model("three-requests", 1, three_requests).reaching(&["is served"]),
        model("reuse", 3, reuse),
        model("timeout", 1, timeout).reaching(&["is served", "gets the lock", "gives up"]),
        model("is-contended", 1, is_contended).reaching(&["sees a waiter", "sees none"]),
        model("spurious-wakes", 1, serves)
            .with(|settings| settings.spurious_wakes = true)
            .reaching(&["wakes spuriously"]),
    ]
}

/// A closure that borrows from its caller, who uses that value before and after.
fn call(mutex: &Mutex<Combining>, dwell: fn()) {
    let (mut lent, caller): (Counter, usize) = (Counter::new(), Loom::local().addr().get());
    lent.bump();
    let borrowed: &mut Counter = &mut lent;
    Combining::with(mutex, move |count| {
        borrowed.bump();
        count.bump();
        if Loom::local().addr().get() != caller {
            note("is served");
        }
        dwell();
    });
    assert_eq!(lent.bump(), 3);
}

fn short(mutex: &Mutex<Combining>) {
    call(mutex, || ());
}

/// Two closures queue behind a guard.
fn serves() {
    let mutex: Mutex<Combining> = mutex();
    run_in_order(&[&|| hold(&mutex), &|| short(&mutex), &|| short(&mutex)]);
    assert_eq!(settle(&mutex), 3);
}

/// The first holder comes back, and finds a combiner at work.
fn three_requests() {
    let mutex: Mutex<Combining> = mutex();
    let twice = || {
        call(&mutex, linger);
        short(&mutex);
    };
    run_in_order(&[&twice, &|| call(&mutex, linger), &|| short(&mutex)]);
    assert_eq!(settle(&mutex), 4);
}

/// Each thread's second request stands where its first did.
fn reuse() {
    let mutex: Mutex<Combining> = mutex();
    let twice = || (0..2).for_each(|_| short(&mutex));
    run_in_order(&[&twice, &twice]);
    assert_eq!(settle(&mutex), 4);
}

/// A guard waits among the closures, and may give up.
fn timeout() {
    let mutex: Mutex<Combining> = mutex();
    let holder = || {
        hold(&mutex);
        attempt(mutex.try_lock_until(sleeping::LONG));
    };
    run_in_order(&[&holder, &|| call(&mutex, linger), &|| short(&mutex)]);
    assert!(settle(&mutex) >= 3);
}

/// A holder asks whether anyone waits, while a closure arrives.
fn is_contended() {
    let mutex: Mutex<Combining> = mutex();
    let holder = || {
        let _guard: Guard<'_, Combining> = mutex.lock();
        note(match raw_lock::MutexExt::is_contended(&mutex) {
            true => "sees a waiter",
            false => "sees none",
        });
    };
    run_in_order(&[&holder, &|| short(&mutex)]);
    assert_eq!(settle(&mutex), 1);
}
