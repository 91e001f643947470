//! The next owner may move and free the mutex, and its own node, while the last is still in `unlock`.

use std::ptr;
use std::sync::atomic::AtomicPtr;

use raw_lock::Platform;

use crate::support::faulty::{Faulty, LOOKS_BACK};
use crate::support::*;

/// Who locks first, and so is preferred by an asymmetric lock.
#[derive(Clone, Copy, PartialEq)]
enum First {
    Unlocker,
    Waiter,
    Neither,
}

/// The steps by which an unlock touched the lock or a queue node after the waiter had been in and
/// had dropped the lock. `None` if the waiter was too slow to do that during the unlock.
///
/// The unlocker lingers after each of its writes, so that the waiter goes as early as it can.
fn race_with_drop<R: Lock>(first: First, patience: Duration) -> Option<Vec<Step>> {
    // The memory outlives the lock, so that a late access is recorded and does no harm.
    let mut memory = mem::MaybeUninit::new(R::INIT);
    let pointer = AtomicPtr::new(memory.as_mut_ptr());
    // SAFETY: no one but the code under test uses the lock once the waiter has dropped it.
    let lock = || unsafe { &*pointer.load(Relaxed) };
    // SAFETY: the token is this lock's.
    let lock_and_unlock = || unsafe { lock().unlock(lock().lock()) };

    let start = pointer.load(Relaxed).addr();
    let forbidden = std::sync::Mutex::new(Vec::from_iter(Some(start..start + size_of::<R>())));
    let is_forbidden = |at| forbidden.lock().unwrap().iter().any(|r| r.contains(&at));
    let note_node =
        |step: Step| (forbidden.lock().unwrap()).extend(step.node().map(|at| at..at + 64));
    let asleep_on = AtomicUsize::new(0);
    let note_node_or_sleep = |step| match step {
        Step::Sleep(address) => asleep_on.store(address, Relaxed),
        _ => note_node(step),
    };
    if first == First::Neither {
        elsewhere(lock_and_unlock);
    }
    let [ready, held, dropped] = <[Flag; 3]>::default();
    let mut late = None::<Vec<Step>>;
    team(|team| {
        team.spawn(|| {
            if first == First::Waiter {
                lock_and_unlock();
            }
            ready.raise();
            held.wait();
            watching(note_node_or_sleep, || {
                lock_and_unlock();
                // It moves before it is dropped, as in `into_inner`.
                // SAFETY: this thread was the last to hold it.
                drop(unsafe { pointer.load(Relaxed).read() });
            });
            dropped.raise();
        });
        ready.wait();
        let token = watching(note_node, || lock().lock());
        held.raise();
        wait_until(|| lock().is_contended());
        let linger = |step: Step| match &mut late {
            Some(late) => late.extend(step.accessed().is_some_and(is_forbidden).then_some(step)),
            late if matches!(step, Step::Store(_) | Step::Modify(_)) => {
                for _ in 0..10 {
                    Native::wake(asleep_on.load(Relaxed));
                    dropped.wait_at_most(patience / 10);
                }
                *late = dropped.is_raised().then(Vec::new);
            }
            _ => {}
        };
        // SAFETY: the token is this lock's.
        watching(linger, || unsafe { lock().unlock(token) });
    });
    late
}

fn late_accesses<R: Lock>(first: First) -> Vec<Step> {
    (1..)
        .find_map(|attempt| race_with_drop::<R>(first, 3 * attempt * MILLISECOND))
        .unwrap()
}

test!(unlock_touches_neither_lock_nor_node_after_the_grant on Probe: generic, AsymmetricOnClh);
fn unlock_touches_neither_lock_nor_node_after_the_grant<R: Lock>() {
    for first in [First::Unlocker, First::Waiter, First::Neither] {
        assert_eq!(late_accesses::<R>(first), []);
    }
}

test!(a_lock_that_looks_back_is_caught);
fn a_lock_that_looks_back_is_caught() {
    assert!(matches!(
        late_accesses::<Faulty<LOOKS_BACK>>(First::Unlocker)[..],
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
