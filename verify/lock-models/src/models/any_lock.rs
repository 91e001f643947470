//! What every lock must do.

use raw_lock::lock_api::ReentrantMutex;
use raw_lock::{Backoff, ThreadId, Yield};

use super::*;

pub(super) fn models() -> Vec<Model> {
    let mut models: Vec<Model> = vec![
        // These differ from `Spin` only in what they do between reads.
        Model::new("mcs/backoff", 2, three_threads::<McsLock<Backoff, Loom>>),
        Model::new("clh/yield", 2, three_threads::<ClhLock<Yield, Loom>>),
        Model::new(Barging::NAME, 2, reentrant::<Barging>),
        Model::new(McsPark::NAME, 2, reentrant::<McsPark>),
        Model::new(ClhPark::NAME, 2, reentrant::<ClhPark>),
        Model::new(Adapting::NAME, 2, reentrant::<Adapting>),
    ];
    models.extend(suite::<Biased>());
    models.extend(suite::<Adapting>());
    models
}

pub(super) fn suite<L: RawLock + 'static>() -> [Model; 6] {
    // The bound for three threads, and what they must reach. A lock needs no entry.
    let (bound, slow_paths): (u32, &[&str]) = match L::NAME {
        Mcs::NAME => (3, &["spins", "link", "await_successor"]),
        Clh::NAME => (3, &["spins"]),
        QSpin::NAME => (2, &["spins", "take_when_free", "link", "await_successor"]),
        McsPark::NAME => (2, &["sleeps", "sleep_until_linked", "rouse"]),
        ClhPark::NAME => (2, &["sleeps"]),
        QFair::NAME | Barging::NAME => (2, &["sleeps", "wake_at_unlock", "rouse"]),
        Biased::NAME => (1, &["sleeps", "exclude"]),
        Adapting::NAME => (1, &["sleeps", "count_turn"]),
        _ => (2, &[]),
    };
    [
        Model::new(L::NAME, bound, three_threads::<L>).reaching(slow_paths),
        Model::new(L::NAME, bound + 1, reuse::<L>),
        Model::new(L::NAME, bound.min(2), try_lock::<L>).reaching(BOTH_RESULTS),
        Model::new(L::NAME, bound.max(2), freed_by_next_owner::<L>),
        Model::new(L::NAME, bound.max(2), thread_exit::<L>),
        Model::new(L::NAME, 1, onlooker::<L>).reaching(&["is contended"]),
    ]
}

/// The queue has a middle.
pub(super) fn three_threads<L: RawLock>() {
    contend::<L>(&[&hold, &visit, &visit]);
}

/// Each thread comes back with a used node: in CLH, with the other's.
pub(super) fn reuse<L: RawLock>() {
    contend::<L>(&[&twice(visit), &twice(visit)]);
}

fn try_lock<L: RawLock>() {
    let holder = |mutex: &Mutex<L>| {
        let guard: Guard<'_, L> = mutex.lock();
        guard.bump();
        assert!(mutex.try_lock().is_none(), "the holder got a second guard");
    };
    contend_in_any_order(&[&holder, &try_once, &visit]);
}

/// The last user frees the mutex while the other may still be inside `unlock`.
fn freed_by_next_owner<L: RawLock>() {
    let mutex: Doomed<Mutex<L>> = Doomed::new(mutex());
    run(&[&|| twice(free_if_third)(&mutex), &|| free_if_third(&mutex)]);
}

/// For a mutex that is locked three times in all.
pub(super) fn free_if_third<L: RawLock>(mutex: &Doomed<Mutex<L>>) {
    if mutex.lock().bump() == 3 {
        // SAFETY: all three acquisitions are over.
        unsafe { mutex.free() };
    }
}

/// Threads free their nodes as they end, while another looks at the lock.
fn thread_exit<L: RawLock>() {
    contend_in_any_order::<L>(&[&then(twice(visit), exit), &then(try_once, exit)]);
}

/// Asking about the lock disturbs no one.
pub(super) fn onlooker<L: RawLock>() {
    contend::<L>(&[&hold, &visit, &|it| {
        note_if(it.is_contended(), "is contended")
    }]);
}

fn reentrant<L: RawLock>() {
    let mutex: ReentrantMutex<L, ThreadId<Loom>, Counter> = ReentrantMutex::new(Counter::new());
    let nest = || {
        let outer = mutex.lock();
        mutex.lock().bump();
        outer.bump();
    };
    run_in_order(&[&nest, &nest]);
    assert_eq!(mutex.lock().get(), 4);
}
