//! A closure's hold on the inner mutex.

use std::mem::ManuallyDrop;

use qspinlock::{BargingLock, Token};
use raw_lock::lock_api::RawMutex;
use raw_lock::{Platform, watch};

/// The raw lock of `qspinlock::Mutex`.
pub(crate) type Inner<P> = BargingLock<P>;

/// Unlocks when it is dropped.
pub(crate) struct Held<'a, P: Platform>(&'a Inner<P>, ManuallyDrop<Token>);

impl<'a, P: Platform> Held<'a, P> {
    #[inline]
    pub(crate) fn try_once(inner: &'a Inner<P>) -> Option<Self> {
        Some(Self::new(inner, inner.lock_fast()?))
    }

    #[inline]
    pub(crate) fn wait(inner: &'a Inner<P>) -> Self {
        Self::new(inner, inner.lock_slow())
    }

    #[inline]
    fn new(inner: &'a Inner<P>, token: Token) -> Self {
        watch::got::<P>(inner);
        Self(inner, ManuallyDrop::new(token))
    }
}

impl<P: Platform> Drop for Held<'_, P> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the token is this lock's, and is not used again.
        unsafe { self.0.unlock(ManuallyDrop::take(&mut self.1)) };
    }
}
