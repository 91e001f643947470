//! The next owner may free the mutex, and its own node, while the last is still in `unlock`.

use std::cell::{Cell, RefCell};
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};

use raw_lock::lock_api::{GuardNoSend, RawMutex};
use raw_lock::{Atomic, Fairness, Platform, Yield};

use crate::support::*;

/// The steps by which an unlock touched the lock or a queue node once the waiter was in.
///
/// The unlocker lingers after each of its writes, so that the waiter enters as early as it can.
fn late_accesses<R: Lock>(unlocker_is_first: bool) -> Vec<Step> {
    let mutex = Mutex::<R, _>::new(());
    let start = ptr::from_ref(&mutex).addr();
    let forbidden = std::sync::Mutex::new(Vec::new());
    forbidden
        .lock()
        .unwrap()
        .push(start..start + size_of_val(&mutex));
    let note_node = |step| {
        if let Step::Told(Event::Node { address, .. }) = step {
            forbidden.lock().unwrap().push(address..address + 64);
        }
    };
    if !unlocker_is_first {
        elsewhere(|| drop(mutex.lock()));
    }
    let late = RefCell::new(Vec::new());
    let was_overlapped = Cell::new(false);
    while !was_overlapped.get() {
        let entered = Flag::default();
        team(|team| {
            let guard = probe::watching(&note_node, || mutex.lock());
            let waiter = probe::enqueue_watched(team, &mutex, note_node, || {
                let _guard = mutex.lock();
                entered.raise();
            });
            let linger = |step: Step| {
                let is_forbidden = |at| forbidden.lock().unwrap().iter().any(|r| r.contains(&at));
                if was_overlapped.get() && step.accessed().is_some_and(is_forbidden) {
                    late.borrow_mut().push(step);
                }
                if matches!(step, Step::Store(_) | Step::Modify(_)) {
                    let end = Instant::now() + 3 * MILLISECOND;
                    wait_until(|| {
                        waiter.interrupt();
                        entered.is_raised() || Instant::now() > end
                    });
                    was_overlapped.set(entered.is_raised());
                }
            };
            probe::watching(&linger, || drop(guard));
        });
    }
    late.into_inner()
}

test!(unlock_touches_neither_lock_nor_node_after_the_grant on Probe: generic);
fn unlock_touches_neither_lock_nor_node_after_the_grant<R: Lock>() {
    assert_eq!(late_accesses::<R>(true), []);
    assert_eq!(late_accesses::<R>(false), []);
}

/// A lock with the fault: its unlock looks for waiters after letting one in.
struct LooksBack {
    locked: Atomic<u32, Probe>,
    waiting: Atomic<u32, Probe>,
}

// SAFETY: a test-and-set lock.
unsafe impl RawMutex for LooksBack {
    const INIT: Self = Self {
        locked: Atomic::new(0),
        waiting: Atomic::new(0),
    };
    type Guard = std::marker::PhantomData<GuardNoSend>;

    fn lock(&self) -> Self::Guard {
        while self.try_lock().is_none() {
            self.waiting.store(1, Relaxed);
            self.locked
                .spin_until::<Yield>(Relaxed, |locked| locked == 0);
            self.waiting.store(0, Relaxed);
        }
        std::marker::PhantomData
    }

    fn try_lock(&self) -> Option<Self::Guard> {
        // Acquire pairs with the Release in `unlock`.
        (self.locked.swap(1, Acquire) == 0).then(Self::Guard::default)
    }

    unsafe fn unlock(&self, _: Self::Guard) {
        self.locked.store(0, Release);
        if self.is_contended() {
            Native::yield_now();
        }
    }

    fn is_locked(&self) -> bool {
        self.locked.load(Relaxed) == 1
    }
}

impl RawLock for LooksBack {
    const NAME: &'static str = "looks-back";
    const FAIRNESS: Fairness = Fairness::Unfair;

    fn is_contended(&self) -> bool {
        self.waiting.load(Relaxed) == 1
    }
}

test!(a_lock_that_looks_back_is_caught);
fn a_lock_that_looks_back_is_caught() {
    assert!(matches!(
        late_accesses::<LooksBack>(true)[..],
        [Step::Load(_)]
    ));
}

// A reference count in the mutex itself, as C programs keep one. A late access is a report under
// AddressSanitizer.
test!(the_next_owner_frees_the_mutex_at_once on Native: all);
fn the_next_owner_frees_the_mutex_at_once<R: Lock>() {
    let offered = AtomicPtr::<Mutex<R, u32>>::default();
    let (created, freed) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let release = |mutex: *mut Mutex<R, u32>| {
        // SAFETY: the count inside keeps the mutex alive, and its last user alone frees it.
        unsafe {
            let token = (*mutex).raw().lock();
            let users = &mut *(*mutex).data_ptr();
            *users -= 1;
            let is_last = *users == 0;
            (*mutex).force_unlock(token);
            if is_last {
                drop(Box::from_raw(mutex));
                freed.fetch_add(1, Relaxed);
            }
        }
    };
    // The AcqRel swaps pair with each other, to pass a mutex between the threads.
    let exchange = |mutex| offered.swap(mutex, std::sync::atomic::Ordering::AcqRel);
    hammer(2, &|_| {
        let fresh = Box::into_raw(Box::new(Mutex::new(2)));
        created.fetch_add(1, Relaxed);
        let taken = exchange(fresh);
        if !taken.is_null() {
            release(taken);
        }
        release(fresh);
        true
    });
    release(exchange(ptr::null_mut()));
    assert_eq!(freed.into_inner(), created.into_inner());
}
