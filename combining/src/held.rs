//! A closure's hold on the inner mutex.

use std::mem::ManuallyDrop;

use qspinlock::{QSpinLock, Stealing, Token};
use raw_lock::lock_api::RawMutex;
use raw_lock::{Park, Platform};

/// The raw lock of `qspinlock::Mutex`.
pub(crate) type Inner<P> = QSpinLock<Park, P, Stealing>;

/// Unlocks when it is dropped.
pub(crate) struct Held<'a, P: Platform>(&'a Inner<P>, ManuallyDrop<Token>);

impl<'a, P: Platform> Held<'a, P> {
    #[inline]
    pub(crate) fn try_once(inner: &'a Inner<P>) -> Option<Self> {
        Some(Self(inner, ManuallyDrop::new(inner.lock_fast()?)))
    }

    #[inline]
    pub(crate) fn wait(inner: &'a Inner<P>) -> Self {
        Self(inner, ManuallyDrop::new(inner.lock_slow()))
    }
}

impl<P: Platform> Drop for Held<'_, P> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the token is this lock's, and is not used again.
        unsafe { self.0.unlock(ManuallyDrop::take(&mut self.1)) };
    }
}
