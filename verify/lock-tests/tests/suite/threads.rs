//! The start and end of a thread's life.

use std::cell::RefCell;
use std::sync::Arc;

use asymmetric::PreferenceExt;
use raw_lock::Platform;

use crate::support::*;

struct OnExit(Box<dyn Fn()>);

impl Drop for OnExit {
    fn drop(&mut self) {
        self.0();
    }
}

thread_local! {
    static EARLY: RefCell<Option<OnExit>> = const { RefCell::new(None) };
    static LATE: RefCell<Option<OnExit>> = const { RefCell::new(None) };
}

/// Destructors run in the order of first use or its reverse, so one of these two runs before the
/// locks' own and one after.
fn lock_in_destructors<R: Lock>() {
    for uses_lock_in_life in [true, false] {
        let mutex = Arc::new(Mutex::<R, _>::new(Counter::default()));
        team(|team| {
            for _ in 0..2 {
                team.spawn(|| {
                    let on_exit = |mutex: Arc<Mutex<R, Counter>>| {
                        OnExit(Box::new(move || {
                            let fresh = Mutex::<R, _>::new(());
                            let _guard = fresh.lock();
                            assert!(fresh.try_lock().is_none());
                            mutex.lock().visit();
                        }))
                    };
                    EARLY.set(Some(on_exit(mutex.clone())));
                    if uses_lock_in_life {
                        drop(mutex.lock());
                        drop(Mutex::<R, _>::new(()).lock());
                    }
                    LATE.set(Some(on_exit(mutex.clone())));
                });
            }
        });
        assert_free(&mutex);
        assert_eq!(mutex.lock().left, 4);
    }
}

test!(thread_local_destructors_can_lock on Native: all);
fn thread_local_destructors_can_lock<R: Lock>() {
    lock_in_destructors::<R>();
}

test!(thread_local_destructors_leak_no_node on Probe: McsPark, ClhPark, asymmetric);
fn thread_local_destructors_leak_no_node<R: Lock>() {
    let before = probe::settled_nodes();
    elsewhere(lock_in_destructors::<R>);
    assert_eq!(probe::settled_nodes(), before);
}

test!(a_guard_in_a_thread_local_holds_until_it_is_dropped on Native: all);
fn a_guard_in_a_thread_local_holds_until_it_is_dropped<R: Lock>() {
    let mutex = Arc::new(Mutex::<R, _>::new(()));
    elsewhere(|| {
        // First used before the locks' own state, so destroyed after it.
        EARLY.set(None);
        let (guard, mutex) = (mutex.lock_arc(), mutex.clone());
        EARLY.set(Some(OnExit(Box::new(move || {
            let _held = &guard;
            assert!(mutex.try_lock().is_none());
            // Windows starts no thread while a destructor runs.
            assert!(cfg!(windows) || !is_open_to_others(&mutex));
        }))));
    });
    assert_free(&mutex);
}

/// One lock of each kind that keeps per-thread state.
struct Everything<P: Platform>(
    Mutex<forms::McsPark<P>, usize>,
    Mutex<forms::ClhPark<P>, usize>,
    Mutex<forms::QspinFair<P>, usize>,
    Mutex<forms::QspinBarging<P>, usize>,
    Mutex<forms::Asymmetric<P>, usize>,
);

impl<P: Platform> Everything<P> {
    fn new() -> Self {
        Self(0.into(), 0.into(), 0.into(), 0.into(), 0.into())
    }

    fn visit(&self) {
        *self.0.lock() += 1;
        *self.1.lock() += 1;
        *self.2.lock() += 1;
        *self.3.lock() += 1;
        assert!(self.4.claim_preference());
        *self.4.lock() += 1;
    }

    fn counts(self) -> [usize; 5] {
        [
            *self.0.lock(),
            *self.1.lock(),
            *self.2.lock(),
            *self.3.lock(),
            *self.4.lock(),
        ]
    }
}

test!(memory_levels_off_over_many_short_threads);
fn memory_levels_off_over_many_short_threads() {
    let threads = thread_count();
    const AT_ONCE: usize = 20;
    let (native, probed) = (Everything::<Native>::new(), Everything::<Probe>::new());
    let run_batch = |probe_too| {
        team(|team| {
            for _ in 0..AT_ONCE {
                team.spawn(|| {
                    native.visit();
                    if probe_too {
                        probed.visit();
                    }
                });
            }
        });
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
    assert_eq!(native.counts(), [threads; 5]);
}
