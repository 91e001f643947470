//! Closures on the combining lock. Its guards are the default mutex's.

use super::*;

pub(super) fn models() -> Vec<Model> {
    let name: &str = Combining::NAME;
    vec![
        Model::new(name, 2, serves).reaching(&["is served", "sleeps", "await_link"]),
        // The combiner's time is up at once, so a sleeper has to run its own closure.
        Model::on(SlowClock, name, 2, serves).reaching(&["sleeps"]),
        Model::on(SpuriousWakes, name, 1, serves).reaching(&["wakes spuriously"]),
        Model::new(name, 1, three_requests).reaching(&["is served"]),
        Model::new(name, 3, reuse),
        Model::new(name, 1, timeout).reaching(&["is served", "gets the lock", "gives up"]),
        Model::new(name, 1, is_contended).reaching(&["sees a waiter", "sees none"]),
    ]
}

/// A closure that borrows from its caller, who uses that value before and after. It must run once.
fn call(mutex: &Mutex<Combining>, work: fn()) {
    let (mut lent, caller): (Counter, usize) = (Counter::new(), Loom::local().addr().get());
    lent.bump();
    let borrowed: &mut Counter = &mut lent;
    Combining::with(mutex, move |count| {
        borrowed.bump();
        count.bump();
        note_if(Loom::local().addr().get() != caller, "is served");
        work();
    });
    assert_eq!(lent.bump(), 3);
}

fn short(mutex: &Mutex<Combining>) {
    call(mutex, || ());
}

fn long(mutex: &Mutex<Combining>) {
    call(mutex, linger);
}

/// Two closures queue behind a guard.
fn serves() {
    contend(&[&hold, &short, &short]);
}

/// The first holder comes back, and finds a combiner at work.
fn three_requests() {
    contend(&[&then(long, short), &long, &short]);
}

/// Each thread's second request stands where its first did.
fn reuse() {
    contend(&[&twice(short), &twice(short)]);
}

/// A guard waits among the closures, and may give up.
fn timeout() {
    contend(&[&then(hold, try_until(LONG)), &long, &short]);
}

/// A holder asks whether anyone waits, while a closure arrives.
fn is_contended() {
    let holder = |mutex: &Mutex<Combining>| {
        let _guard: Guard<'_, Combining> = mutex.lock();
        note(match mutex.is_contended() {
            true => "sees a waiter",
            false => "sees none",
        });
    };
    contend(&[&holder, &short]);
}
