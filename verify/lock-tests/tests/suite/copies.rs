//! A qspinlock that is awaited through two node tables, as by a program and its plugin.

use std::ops::Deref;
use std::sync::Arc;

use crate::support::probe::OtherCopy;
use crate::support::*;

/// Starts a thread that may never end, and returns once it has swapped the lock's tail or is pending.
fn wait_at<R: Lock>(mutex: impl Deref<Target = Mutex<R, ()>> + Send + 'static) -> Arc<Flag> {
    let flags = <[Arc<Flag>; 2]>::default();
    let [queued, served] = flags.clone();
    thread::spawn(move || {
        watching(|it| queued.raise_if(it.is_queued()), || drop(mutex.lock()));
        served.raise();
    });
    let [queued, served] = flags;
    queued.wait();
    served
}

/// Both copies number their rows from 0, so the lent lock's tail names a waiter of the private one.
fn spares_a_private_lock<Own: Lock, Other: Lock>() {
    let private = Arc::new(Mutex::<Own, _>::new(()));
    let lent = &*Box::leak(Box::new(Mutex::<Other, _>::new(())));
    // SAFETY: they differ only in the platform, which is no part of the lock's layout.
    let borrowed = unsafe { &*std::ptr::from_ref(lent).cast::<Mutex<Own, ()>>() };

    let (guard, lent_guard) = (private.lock(), lent.lock());
    let waiters = [(); 4].map(|()| wait_at(private.clone()));
    let foreign = [(); 2].map(|()| wait_at(lent));
    let borrower = wait_at(borrowed);
    // Only widens the race between its link and our unlock.
    borrower.wait_at_most(20 * MILLISECOND);
    drop(guard);
    waiters.iter().for_each(|served| served.wait());
    assert_free(&private);
    assert!(!borrower.is_raised() && !foreign.iter().any(|served| served.is_raised()));
    mem::forget(lent_guard);
}

test!(a_lent_lock_spares_a_private_one);
fn a_lent_lock_spares_a_private_one() {
    use forms::{QspinBarging, QspinFair, QspinYield};
    in_child(spares_a_private_lock::<QspinBarging<Probe>, QspinBarging<Probe<OtherCopy>>>);
    in_child(spares_a_private_lock::<QspinFair<Probe>, QspinFair<Probe<OtherCopy>>>);
    in_child(spares_a_private_lock::<QspinYield<Probe>, QspinYield<Probe<OtherCopy>>>);
}
