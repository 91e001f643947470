//! The mutex: `lock_api`'s, with one more way in.

use std::fmt;
use std::ops::{Deref, DerefMut};

use raw_lock::{Platform, lock_api};

use crate::{CombiningLock, RawMutex};

/// A mutex whose holder runs the waiters' closures.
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
    /// Runs
    #[inline]
    pub fn with<R: Send>(&self, section: impl FnOnce(&mut T) -> R + Send) -> R {
        CombiningLock::with(&self.0, section)
    }
}

impl<P: Platform> CombiningLock<P> {
    /// [`Mutex::with`] for a mutex on any platform.
    #[inline]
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
