//! One face for std's mutex and condition variable and for those of `lock_api`.

use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::PoisonError;
use std::time::{Duration, Instant};

use raw_lock::Native;
use raw_lock::lock_api::{self, RawCondvarTimed, RawMutex, RawMutexTimed, RawRwLock};

/// A make of mutex, with its condition variable.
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

    /// Runs `section` under the mutex. Returns the wait for that, if the call's `start` is given.
    #[inline(always)]
    fn with<T: Send>(
        mutex: &Self::Mutex<T>,
        start: Option<Instant>,
        section: impl FnOnce(&mut T) + Send,
    ) -> Option<Duration> {
        under(Self::lock(mutex), start, section)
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

#[inline(always)]
fn under<T>(
    mut guard: impl DerefMut<Target = T>,
    start: Option<Instant>,
    section: impl FnOnce(&mut T),
) -> Option<Duration> {
    let wait: Option<Duration> = start.map(|start| start.elapsed());
    section(&mut guard);
    wait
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

/// A way to run a closure on a mutex whose raw lock is `R`.
pub trait Way<R: RawMutex>: 'static {
    /// As [`Kit::with`].
    #[inline(always)]
    fn with<T: Send>(
        mutex: &lock_api::Mutex<R, T>,
        start: Option<Instant>,
        section: impl FnOnce(&mut T) + Send,
    ) -> Option<Duration> {
        under(mutex.lock(), start, section)
    }
}

/// The caller takes a guard.
pub struct Guarded;

impl<R: RawMutex> Way<R> for Guarded {}

/// The holder may run it. The wait is the whole call, less the closure's own time.
pub struct Combined;

impl Way<combining::RawMutex> for Combined {
    #[inline(always)]
    fn with<T: Send>(
        mutex: &lock_api::Mutex<combining::RawMutex, T>,
        start: Option<Instant>,
        section: impl FnOnce(&mut T) + Send,
    ) -> Option<Duration> {
        let Some(start) = start else {
            combining::RawMutex::with(mutex, section);
            return None;
        };
        let own: Duration = combining::RawMutex::with(mutex, |data| {
            let entered: Instant = Instant::now();
            section(data);
            entered.elapsed()
        });
        Some(start.elapsed().saturating_sub(own))
    }
}

/// The raw condition variable `C` and its mutex.
pub struct Api<C, W = Guarded>(PhantomData<(C, W)>);

/// The raw mutex `R` with our condition variable.
pub type Ours<R, W = Guarded> = Api<raw_lock::RawCondvar<R, Native>, W>;

impl<C, R, W> Kit for Api<C, W>
where
    W: Way<R>,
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

    #[inline(always)]
    fn with<T: Send>(
        mutex: &Self::Mutex<T>,
        start: Option<Instant>,
        section: impl FnOnce(&mut T) + Send,
    ) -> Option<Duration> {
        W::with(mutex, start, section)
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

/// A make of reader-writer lock, around a counter.
pub trait RwKit: Default + Sync {
    fn read(&self) -> impl Deref<Target = u64>;
    fn write(&self) -> impl DerefMut<Target = u64>;
}

impl RwKit for std::sync::RwLock<u64> {
    #[inline(always)]
    fn read(&self) -> impl Deref<Target = u64> {
        Self::read(self).unwrap_or_else(PoisonError::into_inner)
    }

    #[inline(always)]
    fn write(&self) -> impl DerefMut<Target = u64> {
        Self::write(self).unwrap_or_else(PoisonError::into_inner)
    }
}

impl<R: RawRwLock + Sync> RwKit for lock_api::RwLock<R, u64> {
    #[inline(always)]
    fn read(&self) -> impl Deref<Target = u64> {
        Self::read(self)
    }

    #[inline(always)]
    fn write(&self) -> impl DerefMut<Target = u64> {
        Self::write(self)
    }
}
