//! What every lock must do.

use clh::ClhLock;
use mcs::McsLock;
use raw_lock::lock_api::ReentrantMutex;
use raw_lock::{Backoff, Local, MutexExt, RawLock, ThreadId, Yield};

use super::*;
use crate::machine::{run, run_in_order};

pub(super) fn models() -> Vec<Model> {
    let mut models: Vec<Model> = [
        suite::<Mcs>(3, &["spins", "link", "await_successor"]),
        suite::<Clh>(3, &["spins"]),
        suite::<QSpin>(2, &["spins", "take_when_free", "link", "await_successor"]),
        suite::<McsPark>(2, &["sleeps", "sleep_until_linked", "rouse"]),
        suite::<ClhPark>(2, &["sleeps"]),
        suite::<QFair>(2, &["sleeps", "wake_at_unlock", "rouse"]),
        suite::<Barging>(2, &["sleeps", "wake_at_unlock", "rouse"]),
        suite::<Biased>(1, &["sleeps", "exclude"]),
        suite::<Adapting>(1, &["sleeps", "count_turn"]),
    ]
    .into_iter()
    .flatten()
    .collect();
    // These differ from `Spin` only in what they do between reads.
    models.extend([
        Model::new("mcs", "backoff", 2, three_threads::<McsLock<Backoff, Loom>>),
        Model::new("clh", "yield", 2, three_threads::<ClhLock<Yield, Loom>>),
        Model::new(Barging::NAME, "reentrant", 2, reentrant::<Barging>),
        Model::new("mcs-park", "reentrant", 2, reentrant::<McsPark>),
        Model::new("clh-park", "reentrant", 2, reentrant::<ClhPark>),
        Model::new("asymmetric", "reentrant", 2, reentrant::<Adapting>),
    ]);
    models
}

/// `bound` is for three threads.
fn suite<L: RawLock>(bound: u32, slow_paths: &[&'static str]) -> Vec<Model> {
    vec![
        Model::new(L::NAME, "three-threads", bound, three_threads::<L>).reaching(slow_paths),
        Model::new(L::NAME, "reuse", bound + 1, reuse::<L>),
        Model::new(L::NAME, "try-lock", bound.min(2), try_lock::<L>)
            .reaching(&["gets the lock", "gives up"]),
        Model::new(
            L::NAME,
            "freed-by-next-owner",
            bound.max(2),
            freed_by_next_owner::<L>,
        ),
        Model::new(L::NAME, "thread-exit", bound.max(2), thread_exit::<L>),
        Model::new(L::NAME, "onlooker", 1, onlooker::<L>).reaching(&["is contended"]),
    ]
}

/// The queue has a middle.
pub(super) fn three_threads<L: RawLock>() {
    let mutex: Mutex<L> = mutex();
    run_in_order(&[&|| hold(&mutex), &|| visit(&mutex), &|| visit(&mutex)]);
    assert_eq!(settle(&mutex), 3);
}

/// Each thread comes back with a used node: in CLH, with the other's.
pub(super) fn reuse<L: RawLock>() {
    let mutex: Mutex<L> = mutex();
    let twice = || (0..2).for_each(|_| visit(&mutex));
    run_in_order(&[&twice, &twice]);
    assert_eq!(settle(&mutex), 4);
}

fn try_lock<L: RawLock>() {
    let mutex: Mutex<L> = mutex();
    let holder = || {
        let guard: Guard<'_, L> = mutex.lock();
        guard.bump();
        assert!(mutex.try_lock().is_none(), "the holder got a second guard");
    };
    run(&[&holder, &|| attempt(mutex.try_lock()), &|| visit(&mutex)]);
    assert!(settle(&mutex) >= 2);
}

/// The last user frees the mutex while the other may still be inside `unlock`.
fn freed_by_next_owner<L: RawLock>() {
    let mutex: Doomed<Mutex<L>> = Doomed::new(mutex());
    let use_and_free = || {
        if mutex.lock().bump() == 3 {
            // SAFETY: all three acquisitions are over.
            unsafe { mutex.free() };
        }
    };
    run(&[&|| (0..2).for_each(|_| use_and_free()), &use_and_free]);
}

/// Threads free their nodes as they end, while another looks at the lock.
fn thread_exit<L: RawLock>() {
    let mutex: Mutex<L> = mutex();
    let short_life = || {
        visit(&mutex);
        visit(&mutex);
        Local::retire::<Loom>();
    };
    run(&[&short_life, &|| {
        attempt(mutex.try_lock());
        Local::retire::<Loom>();
    }]);
    assert!(settle(&mutex) >= 2);
}

/// Asking about the lock disturbs no one.
fn onlooker<L: RawLock>() {
    let mutex: Mutex<L> = mutex();
    let look = || {
        if mutex.is_contended() {
            note("is contended");
        }
    };
    run_in_order(&[&|| hold(&mutex), &|| visit(&mutex), &look]);
    assert_eq!(settle(&mutex), 2);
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
