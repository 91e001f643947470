//! Sleeping, waking and timing out.

use super::any_lock::three_threads;
use super::*;

pub(super) fn models() -> Vec<Model> {
    let mut models: Vec<Model> = vec![
        Model::new(McsPark::NAME, 2, both_time_out).reaching(&["doze", "nudge"]),
        Model::new(McsPark::NAME, 0, convoy).reaching(&["await_call"]),
        Model::new(McsPark::NAME, 1, call_back::<McsPark>).reaching(&["await_call"]),
        Model::new(QFair::NAME, 0, call_back::<QFair>).reaching(&["await_call"]),
        Model::new(McsPark::NAME, 1, node_changes_queue::<McsPark>),
        Model::new(Barging::NAME, 1, node_changes_queue::<Barging>),
        Model::new(Biased::NAME, 1, timeout_ahead_of_waiter::<Biased>),
        Model::new(McsPark::NAME, 2, timeout_and_exit::<McsPark>).reaching(&["defer"]),
        Model::new(ClhPark::NAME, 2, timeout_and_exit::<ClhPark>),
        Model::new(McsPark::NAME, 1, tail_comes_back::<McsPark>).reaching(AWAITS_LINK),
    ];
    models.extend(named_sleepers::<QFair>());
    models.extend(named_sleepers::<Barging>());
    models
}

const AWAITS_LINK: &[&str] = &["sleep_until_linked", "leave"];

pub(super) fn suite<L: Sleeping>() -> [Model; 4] {
    // The bound for three threads, and the paths by which they leave. A lock needs no entry.
    let (bound, leaving): (u32, &[&str]) = match L::NAME {
        McsPark::NAME => (2, &["rouse", "doze", "nudge"]),
        ClhPark::NAME => (2, &["leave", "skip"]),
        QFair::NAME => (1, &["leave"]),
        Barging::NAME => (2, &["rouse", "doze"]),
        _ => (2, &[]),
    };
    [
        Model::new(L::NAME, bound + 1, timeout_at_grant::<L>).reaching(BOTH_RESULTS),
        Model::new(L::NAME, bound, timeout_ahead_of_waiter::<L>).reaching(BOTH_RESULTS),
        Model::new(L::NAME, bound, two_timeouts::<L>).reaching(&[BOTH_RESULTS, leaving].concat()),
        Model::on(SpuriousWakes, L::NAME, 1, three_threads::<L>).reaching(&["wakes spuriously"]),
    ]
}

/// For a lock whose word names its sleeper. A waiter that gets no row competes beside the head.
fn named_sleepers<L: Sleeping>() -> [Model; 7] {
    [
        Model::on(OneRow, L::NAME, 1, three_threads::<L>).reaching(&[SHARES]),
        Model::on(OneRow, L::NAME, 1, timeout_ahead_of_waiter::<L>).reaching(&[SHARES, "give_up"]),
        Model::on(OneEventCount, L::NAME, 1, three_threads::<L>).reaching(&[SHARES]),
        Model::on(OneEventCount, L::NAME, 1, two_locks::<L>).reaching(&[SHARES]),
        Model::new(L::NAME, 1, another_gives_up::<L>).reaching(&["wake_at_unlock", "give_up"]),
        Model::new(L::NAME, 1, tail_comes_back::<L>).reaching(AWAITS_LINK),
        Model::new(L::NAME, 1, all_time_out::<L>).reaching(&["leave"]),
    ]
}

/// The only waiter's time runs out as the lock is released, and it comes back with the same node.
fn timeout_at_grant<L: Sleeping>() {
    contend::<L>(&[&hold, &then(try_for(choose(&TIMEOUTS)), visit)]);
}

/// A waiter leaves from the middle, and the one behind it must still be served.
fn timeout_ahead_of_waiter<L: Sleeping>() {
    contend::<L>(&[&hold, &try_until(LONG), &visit]);
}

/// The last waiter leaves while the one ahead of it sleeps until it has a link.
fn tail_comes_back<L: Sleeping>() {
    contend::<L>(&[&hold, &visit, &try_until(Duration::ZERO)]);
}

/// A thread that gives up takes over the wake-up which the holder has left to its unlock.
fn another_gives_up<L: Sleeping>() {
    let first = then(then(hold, |_| linger()), try_until(Duration::ZERO));
    contend::<L>(&[&first, &hold, &visit]);
}

/// Neighbours leave at once.
fn two_timeouts<L: Sleeping>() {
    contend::<L>(&[&hold, &try_until(LONG), &try_until(LONG)]);
}

/// The lock stays held, so no grant can make up for a wake-up that one neighbour owes the other.
fn both_time_out() {
    time_out::<McsPark, 2>([SHORT, SHORT]);
}

/// The lock stays held, so all three threads can be in its queue.
fn all_time_out<L: Sleeping>() {
    time_out::<L, 3>([SHORT, SHORT, Duration::ZERO]);
}

fn time_out<L: Sleeping, const THREADS: usize>(deadlines: [Duration; THREADS]) {
    let mutex: &Mutex<L> = &mutex();
    let held: Guard<'_, L> = mutex.lock();
    let threads = deadlines.map(|it| move || assert!(mutex.try_lock_until(it).is_none()));
    run_in_order(&threads.each_ref().map(|it| it as &dyn Fn()));
    drop(held);
    settle(mutex);
}

/// A node that a successor has linked to, and left, goes on into another lock's queue.
fn node_changes_queue<L: Sleeping>() {
    let mutexes: [Mutex<L>; 2] = [mutex(), mutex()];
    let held: [Guard<'_, L>; 2] = mutexes.each_ref().map(Mutex::lock);
    let fail = |index: usize, time: Duration| assert!(mutexes[index].try_lock_for(time).is_none());
    let mover = || (0..2).for_each(|index| fail(index, SHORT));
    run_in_order(&[&mover, &|| fail(0, Duration::ZERO), &|| fail(1, SHORT)]);
    drop(held);
    mutexes.iter().for_each(settle);
}

/// A leaving waiter looks at its predecessor's node while that thread ends and frees it.
fn timeout_and_exit<L: Sleeping>() {
    let impatient = then(try_until(Duration::ZERO), exit);
    contend::<L>(&[&then(hold, exit), &impatient, &impatient]);
}

/// A thread that woke its successor stands aside, and gives up while the convoy goes on.
fn convoy() {
    let is_back: Signal = Signal::new();
    let waker = then(then(hold, try_until(LONG)), |_| is_back.set());
    contend::<McsPark>(&[&waker, &|it| is_back.wait_holding(it.lock()), &visit]);
}

/// A thread that woke its successor comes back at once, and is called back by the last sleeper.
fn call_back<L: Sleeping>() {
    contend::<L>(&[&then(hold, visit), &visit, &visit]);
}

/// Sleepers of two locks, which are released out of order.
fn two_locks<L: Sleeping>() {
    let mutexes: [Mutex<L>; 2] = [mutex(), mutex()];
    let holder = || {
        let guards: [Guard<'_, L>; 2] = mutexes.each_ref().map(Mutex::lock);
        guards.iter().for_each(|guard| _ = guard.bump());
        linger();
    };
    run_in_order(&[&holder, &|| visit(&mutexes[0]), &|| visit(&mutexes[1])]);
    mutexes.iter().for_each(settle);
}
