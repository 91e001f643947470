//! The mutex: `lock_api`'s, with one more way in.

use std::fmt;
use std::ops::{Deref, DerefMut};

use raw_lock::{Platform, lock_api};

use crate::{CombiningLock, RawMutex};

/// A mutex on which one waiting thread runs the others' closures: see [`with`](Self::with).
///
/// It dereferences to a [`lock_api::Mutex`], which has `lock`, `try_lock`, `try_lock_for` and
/// `get_mut`. A thread that waits for a guard interrupts the running of closures, and then moves the
/// data to its own cache. So take guards seldom, such as to wait on a [`Condvar`](crate::Condvar).
#[derive(Default)]
pub struct Mutex<T: ?Sized>(lock_api::Mutex<RawMutex, T>);

impl<T> Mutex<T> {
    /// An unlocked mutex.
    pub const fn new(value: T) -> Self {
        Self(lock_api::Mutex::new(value))
    }

    /// Takes the data out.
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

impl<T: ?Sized + Send> Mutex<T> {
    /// Runs `section` on the data with the mutex locked, and returns its result.
    ///
    /// If the mutex is busy, `section` joins a queue. The first thread in that queue is the
    /// *combiner*: it takes the lock, and runs its own closure and then those behind it, in order. It
    /// looks at the clock after every 16 closures, and after 1 ms leaves the rest to the next thread. It
    /// stops after 20 µs if that thread has fallen asleep. While it still waits for the lock, newcomers
    /// may pass it, within the bound of [`qspinlock::Mutex`].
    ///
    /// The closure may borrow from the caller. A small `move` closure is fastest, since the combiner
    /// then finds all that it needs in one cache line.
    ///
    /// ```
    /// let totals = combining::Mutex::new([0; 4]);
    /// std::thread::scope(|scope| {
    ///     for shop in 0..4 {
    ///         let totals = &totals;
    ///         scope.spawn(move || totals.with(move |totals| totals[shop] += 10));
    ///     }
    /// });
    /// assert_eq!(totals.into_inner(), [10; 4]);
    /// ```
    ///
    /// # On another thread
    ///
    /// - The closure sees the thread-locals, `thread::current()`, stack, priority and signal mask of
    ///   whichever thread runs it. That thread may have borrowed one of its thread-locals, or destroyed
    ///   it. So read a thread-local before the call, and capture its value.
    /// - It may take other locks, and call `with` on another mutex. It must not take a lock that any
    ///   caller of `with` on this mutex may hold, or it can wait for ever. That includes a reentrant lock
    ///   that its own caller holds, such as `Stdout`'s.
    /// - If the combiner holds one of this workspace's locks, such as a `qspinlock::ReentrantMutex` or an
    ///   `asymmetric::Mutex`, other threads' closures find it locked. Other reentrant locks, such as
    ///   `Stdout`'s, take them for the combiner and let them in.
    /// - It must not wait for something that another caller does after its own `with`, since that
    ///   caller may be the combiner. Nor may it switch to another stackful coroutine.
    ///
    /// The closure and its result are `Send`, so a guard or an `Rc` can neither go in nor come out:
    ///
    /// ```compile_fail,E0277
    /// let (jobs, log) = (combining::Mutex::new(0), qspinlock::ReentrantMutex::new(()));
    /// let guard = log.lock();
    /// jobs.with(move |_| drop(guard));
    /// ```
    ///
    /// ```compile_fail,E0277
    /// thread_local!(static NAME: std::rc::Rc<str> = "main".into());
    /// combining::Mutex::new(0).with(|_| NAME.with(Clone::clone));
    /// ```
    ///
    /// # Panics
    ///
    /// A closure's panic is resumed in the thread that called `with`, and in no other. The panic hook
    /// runs where the closure did, so its message may name another thread. The next closure sees the
    /// data as it was left.
    ///
    /// Locking this mutex again in the closure waits for ever.
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn with<R: Send>(&self, section: impl FnOnce(&mut T) -> R + Send) -> R {
        CombiningLock::with(&self.0, section)
    }
}

impl<P: Platform> CombiningLock<P> {
    /// [`Mutex::with`] for a mutex on any platform. The mutex must outlast the whole call, and not
    /// only its closure.
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn with<T: ?Sized + Send, R: Send>(
        mutex: &lock_api::Mutex<Self, T>,
        section: impl FnOnce(&mut T) -> R + Send,
    ) -> R {
        // SAFETY: `run` ends only its own hold, and the data is the closure's during that.
        unsafe { mutex.raw().run(move || section(&mut *mutex.data_ptr())) }
    }
}

impl<T: ?Sized> Deref for Mutex<T> {
    type Target = lock_api::Mutex<RawMutex, T>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T: ?Sized> DerefMut for Mutex<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<T> From<T> for Mutex<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}
