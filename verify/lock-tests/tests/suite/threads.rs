//! The start and end of a thread's life.

use std::cell::RefCell;
use std::sync::Arc;

use asymmetric::PreferenceExt;
use raw_lock::Platform;

use crate::support::*;

type OnExit = RefCell<Option<OnDrop<Box<dyn Fn()>>>>;

thread_local! {
    pub static EARLY: OnExit = const { RefCell::new(None) };
    static LATE: OnExit = const { RefCell::new(None) };
}

pub fn at_exit(key: &'static thread::LocalKey<OnExit>, action: impl Fn() + 'static) {
    key.set(Some(OnDrop(Box::new(action))));
}

test!(thread_local_destructors_can_lock on Native: all);
/// Destructors run in the order of first use or its reverse, so one of these two runs before the
/// locks' own and one after.
fn thread_local_destructors_can_lock<R: Lock>() {
    for uses_lock_in_life in [true, false] {
        let mutex = Arc::new(Mutex::<R, _>::new(Counter::default()));
        let shared = mutex.clone();
        let on_exit = move || {
            let fresh = Mutex::<R, _>::new(());
            let _guard = fresh.lock();
            assert!(fresh.try_lock().is_none());
            shared.lock().visit();
        };
        let live = || {
            at_exit(&EARLY, on_exit.clone());
            if uses_lock_in_life {
                drop(mutex.lock());
                drop(Mutex::<R, _>::new(()).lock());
            }
            at_exit(&LATE, on_exit.clone());
        };
        team(|team| (0..2).for_each(|_| drop(team.spawn(live))));
        assert_free(&mutex);
        assert_eq!(mutex.lock().left, 4);
    }
}

test!(thread_local_destructors_leak_no_node on Probe: McsPark, ClhPark, asymmetric, AsymmetricEager, AsymmetricOnClh);
fn thread_local_destructors_leak_no_node<R: Lock>() {
    let before = probe::settled_nodes();
    elsewhere(thread_local_destructors_can_lock::<R>);
    assert_eq!(probe::settled_nodes(), before);
}

test!(a_guard_in_a_thread_local_holds_until_it_is_dropped on Native: all);
fn a_guard_in_a_thread_local_holds_until_it_is_dropped<R: Lock>() {
    let mutex = Arc::new(Mutex::<R, _>::new(()));
    elsewhere(|| {
        // First used before the locks' own state, so destroyed after it.
        EARLY.set(None);
        let (guard, mutex) = (mutex.lock_arc(), mutex.clone());
        at_exit(&EARLY, move || {
            let _held = &guard;
            assert!(mutex.try_lock().is_none());
            // Windows starts no thread while a destructor runs.
            assert!(cfg!(windows) || !is_open_to_others(&mutex));
        });
    });
    assert_free(&mutex);
}

/// Makes one lock of each kind that keeps per-thread state, and returns a call that uses them all.
fn one_of_each<P: Platform>() -> impl Fn() -> [usize; 5] + Sync {
    fn count<R: Lock>(mutex: &Mutex<R, usize>) -> usize {
        let mut count = mutex.lock();
        *count += 1;
        *count
    }
    let mcs = Mutex::<forms::McsPark<P>, _>::new(0);
    let clh = Mutex::<forms::ClhPark<P>, _>::new(0);
    let fair = Mutex::<forms::QspinFair<P>, _>::new(0);
    let barging = Mutex::<forms::QspinBarging<P>, _>::new(0);
    let biased = Mutex::<forms::Asymmetric<P>, _>::new(0);
    move || {
        assert!(biased.claim_preference());
        [
            count(&mcs),
            count(&clh),
            count(&fair),
            count(&barging),
            count(&biased),
        ]
    }
}

test!(memory_levels_off_over_many_short_threads);
fn memory_levels_off_over_many_short_threads() {
    let threads = thread_count();
    const AT_ONCE: usize = 20;
    let (native, probed) = (one_of_each::<Native>(), one_of_each::<Probe>());
    let run_batch = |probe_too: bool| {
        let live = || _ = (native(), probe_too.then(&probed));
        team(|team| (0..AT_ONCE).for_each(|_| drop(team.spawn(live))));
    };
    let nodes = probe::settled_nodes();
    (0..20).for_each(|_| run_batch(true));
    let heap = c_heap_in_use();
    (20..threads / AT_ONCE).for_each(|_| run_batch(false));
    // One leaked node for each thread would be 128 bytes each.
    assert!(
        c_heap_in_use() < heap + 256 * 1024,
        "from {heap} to {} bytes",
        c_heap_in_use()
    );
    // The CLH lock's own node.
    assert!(probe::settled_nodes() <= nodes + 1);
    assert_eq!(native(), [threads + 1; 5]);
}
