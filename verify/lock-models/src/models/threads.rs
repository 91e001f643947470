//! What the models' threads are made of.

use std::alloc::Layout;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use loom::cell::UnsafeCell;
use raw_lock::Local;

use super::*;

/// Over before the first sleep, and long enough for every stage of one.
pub(super) const TIMEOUTS: [Duration; 2] = [Duration::ZERO, LONG];
pub(super) const LONG: Duration = Duration::from_secs(1);
/// Long enough for one sleep.
pub(super) const SHORT: Duration = Duration::from_micros(900);

/// What one thread does with a lock.
pub(super) type Thread<'a, T> = &'a dyn Fn(&T);

/// Non-atomic data. loom fails the model if two uses of it are not ordered.
pub(super) struct Counter(UnsafeCell<u32>);

impl Counter {
    pub(super) fn new() -> Self {
        Self(UnsafeCell::new(0))
    }

    /// Returns the new count.
    pub(super) fn bump(&self) -> u32 {
        // SAFETY: loom's threads run one at a time.
        self.0.with_mut(|count| unsafe {
            *count += 1;
            *count
        })
    }

    pub(super) fn get(&self) -> u32 {
        // SAFETY: as above.
        self.0.with(|count| unsafe { *count })
    }
}

pub(super) type Mutex<L> = lock_api::Mutex<L, Counter>;
pub(super) type Guard<'a, L> = lock_api::MutexGuard<'a, L, Counter>;

pub(super) fn mutex<L: RawLock>() -> Mutex<L> {
    Mutex::new(Counter::new())
}

/// Runs threads on a new mutex. They make their first accesses in the order given.
pub(super) fn contend<L: RawLock>(threads: &[Thread<'_, Mutex<L>>]) {
    let mutex: Mutex<L> = mutex();
    run_on(&mutex, threads);
    settle(&mutex);
}

pub(super) fn contend_in_any_order<L: RawLock>(threads: &[Thread<'_, Mutex<L>>]) {
    let mutex: Mutex<L> = mutex();
    bind(run, &mutex, threads);
    settle(&mutex);
}

pub(super) fn run_on<T>(lock: &T, threads: &[Thread<'_, T>]) {
    bind(run_in_order, lock, threads);
}

fn bind<T>(run: fn(&[&dyn Fn()]), lock: &T, threads: &[Thread<'_, T>]) {
    let bodies = Vec::from_iter(threads.iter().map(|thread| || thread(lock)));
    run(&Vec::from_iter(bodies.iter().map(|it| it as &dyn Fn())));
}

/// Checks that a lock whose users are done is free and whole.
pub(super) fn settle<L: RawLock>(mutex: &Mutex<L>) {
    assert!(!mutex.is_locked(), "an idle lock says that it is locked");
    assert!(!mutex.is_contended(), "an idle lock says that one waits");
    mutex.try_lock().expect("an idle lock is free").get();
}

pub(super) fn then<T>(first: impl Fn(&T), second: impl Fn(&T)) -> impl Fn(&T) {
    move |lock| {
        first(lock);
        second(lock);
    }
}

pub(super) fn twice<T>(step: impl Fn(&T) + Copy) -> impl Fn(&T) {
    then(step, step)
}

/// A short critical section.
pub(super) fn visit<L: RawLock>(mutex: &Mutex<L>) {
    mutex.lock().bump();
}

/// A long one: others can pile up behind it without costing a preemption.
pub(super) fn hold<L: RawLock>(mutex: &Mutex<L>) {
    let guard: Guard<'_, L> = mutex.lock();
    guard.bump();
    linger();
}

pub(super) fn try_once<L: RawLock>(mutex: &Mutex<L>) {
    attempt(mutex.try_lock().map(|guard| guard.bump()));
}

pub(super) fn try_for<L: Sleeping>(timeout: Duration) -> impl Fn(&Mutex<L>) {
    move |mutex| attempt(mutex.try_lock_for(timeout).map(|guard| guard.bump()))
}

pub(super) fn try_until<L: Sleeping>(deadline: Duration) -> impl Fn(&Mutex<L>) {
    move |mutex| attempt(mutex.try_lock_until(deadline).map(|guard| guard.bump()))
}

/// The thread frees its nodes and its seat, as when it ends.
pub(super) fn exit<T>(_: &T) {
    Local::retire::<Loom>();
}

/// Notes the result of a `try_lock` or a timed lock.
pub(super) fn attempt<T>(result: Option<T>) {
    note(result.map_or("gives up", |_| "gets the lock"));
}

pub(super) fn note_if(has_happened: bool, what: &str) {
    if has_happened {
        note(what);
    }
}

/// Has one thread wait for another, and orders no memory.
pub(super) struct Signal(Atomic<u32, Loom>);

impl Signal {
    pub(super) fn new() -> Self {
        Self(Atomic::new(0))
    }

    pub(super) fn set(&self) {
        self.0.store(1, Relaxed);
    }

    pub(super) fn wait(&self) {
        self.0.spin_until::<Spin>(Relaxed, |is_set| is_set == 1);
    }

    pub(super) fn wait_holding<G>(&self, _guard: G) {
        self.wait();
    }
}

/// A value on the checked heap, behind a raw pointer: an `Arc` would order the free by itself.
pub(super) struct Doomed<T>(NonNull<T>);

impl<T> Doomed<T> {
    pub(super) fn new(value: T) -> Self {
        let memory: NonNull<T> = Loom::allocate(Layout::new::<T>()).cast();
        // SAFETY: fresh memory of the right layout.
        unsafe { memory.write(value) };
        Self(memory)
    }

    /// # Safety
    ///
    /// No use of the value starts later, and this is called once.
    pub(super) unsafe fn free(&self) {
        // SAFETY: the caller's promise.
        unsafe {
            self.0.drop_in_place();
            Loom::deallocate(self.0.cast(), Layout::new::<T>());
        }
    }
}

impl<T> Deref for Doomed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the machine keeps freed memory until the execution ends, and reports its use.
        unsafe { self.0.as_ref() }
    }
}
