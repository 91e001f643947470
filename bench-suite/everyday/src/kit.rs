//! One face for std's mutex and condition variable and for those of `lock_api`.

use std::marker::PhantomData;
use std::ops::DerefMut;
use std::sync::PoisonError;
use std::time::Duration;

use raw_lock::Native;
use raw_lock::lock_api::{self, RawCondvarTimed, RawMutexTimed};

/// A make of mutex, with its condition variable.
#[expect(missing_docs, reason = "each item is named as in std")]
pub trait Kit {
    type Mutex<T: Send>: Send + Sync;
    type Guard<'a, T: Send + 'a>: DerefMut<Target = T>
    where
        Self: 'a;
    type Condvar: Default + Sync;

    fn new<T: Send>(value: T) -> Self::Mutex<T>;
    fn lock<T: Send>(mutex: &Self::Mutex<T>) -> Self::Guard<'_, T>;
    fn try_lock<T: Send>(mutex: &Self::Mutex<T>) -> Option<Self::Guard<'_, T>>;
    fn wait<'a, T: Send>(condvar: &Self::Condvar, guard: Self::Guard<'a, T>) -> Self::Guard<'a, T>;
    fn wait_for<T: Send>(condvar: &Self::Condvar, guard: Self::Guard<'_, T>, time: Duration);
    fn notify_one(condvar: &Self::Condvar);
    fn notify_all(condvar: &Self::Condvar);

    /// With no timed lock, users sleep and try again.
    fn try_lock_for<T: Send>(mutex: &Self::Mutex<T>, time: Duration) -> Option<Self::Guard<'_, T>> {
        Self::try_lock(mutex).or_else(|| {
            std::thread::sleep(time);
            Self::try_lock(mutex)
        })
    }

    fn wait_while<'a, T: Send>(
        condvar: &Self::Condvar,
        mut guard: Self::Guard<'a, T>,
        condition: impl Fn(&T) -> bool,
    ) -> Self::Guard<'a, T> {
        while condition(&guard) {
            guard = Self::wait(condvar, guard);
        }
        guard
    }
}

/// `std::sync`.
pub struct Std;

impl Kit for Std {
    type Mutex<T: Send> = std::sync::Mutex<T>;
    type Guard<'a, T: Send + 'a> = std::sync::MutexGuard<'a, T>;
    type Condvar = std::sync::Condvar;

    #[inline(always)]
    fn new<T: Send>(value: T) -> Self::Mutex<T> {
        std::sync::Mutex::new(value)
    }

    #[inline(always)]
    fn lock<T: Send>(mutex: &Self::Mutex<T>) -> Self::Guard<'_, T> {
        mutex.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn try_lock<T: Send>(mutex: &Self::Mutex<T>) -> Option<Self::Guard<'_, T>> {
        mutex.try_lock().ok()
    }

    fn wait<'a, T: Send>(condvar: &Self::Condvar, guard: Self::Guard<'a, T>) -> Self::Guard<'a, T> {
        condvar.wait(guard).unwrap_or_else(PoisonError::into_inner)
    }

    fn wait_for<T: Send>(condvar: &Self::Condvar, guard: Self::Guard<'_, T>, time: Duration) {
        drop(condvar.wait_timeout(guard, time));
    }

    fn notify_one(condvar: &Self::Condvar) {
        condvar.notify_one();
    }

    fn notify_all(condvar: &Self::Condvar) {
        condvar.notify_all();
    }
}

/// The raw condition variable `C` and its mutex.
pub struct Api<C>(PhantomData<C>);

/// The raw mutex `R` with our condition variable.
pub type Ours<R> = Api<raw_lock::RawCondvar<R, Native>>;

impl<C, R> Kit for Api<C>
where
    C: RawCondvarTimed<RawMutex = R> + Sync + 'static,
    R: RawMutexTimed<Duration = Duration> + Send + Sync + 'static,
{
    type Mutex<T: Send> = lock_api::Mutex<R, T>;
    type Guard<'a, T: Send + 'a> = lock_api::MutexGuard<'a, R, T>;
    type Condvar = lock_api::Condvar<C>;

    #[inline(always)]
    fn new<T: Send>(value: T) -> Self::Mutex<T> {
        lock_api::Mutex::new(value)
    }

    #[inline(always)]
    fn lock<T: Send>(mutex: &Self::Mutex<T>) -> Self::Guard<'_, T> {
        mutex.lock()
    }

    fn try_lock<T: Send>(mutex: &Self::Mutex<T>) -> Option<Self::Guard<'_, T>> {
        mutex.try_lock()
    }

    fn try_lock_for<T: Send>(mutex: &Self::Mutex<T>, time: Duration) -> Option<Self::Guard<'_, T>> {
        mutex.try_lock_for(time)
    }

    fn wait<'a, T: Send>(
        condvar: &Self::Condvar,
        mut guard: Self::Guard<'a, T>,
    ) -> Self::Guard<'a, T> {
        condvar.wait(&mut guard);
        guard
    }

    fn wait_for<T: Send>(condvar: &Self::Condvar, mut guard: Self::Guard<'_, T>, time: Duration) {
        condvar.wait_for(&mut guard, time);
    }

    fn notify_one(condvar: &Self::Condvar) {
        condvar.notify_one();
    }

    fn notify_all(condvar: &Self::Condvar) {
        condvar.notify_all();
    }
}
