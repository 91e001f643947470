//! The `lock_api` front. A guard holds the inner mutex, as a combiner does.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use qspinlock::Token;
use raw_lock::lock_api::{RawMutex, RawMutexFair, RawMutexTimed};
use raw_lock::{Fairness, Platform, RawLock};

use crate::CombiningLock;
use crate::held::Inner;

// SAFETY: it is the inner mutex, which every closure runs under too. No request is queued unless
// the lock is borrowed, so it may move.
unsafe impl<P: Platform> RawMutex for CombiningLock<P> {
    const INIT: Self = Self::new();

    type Guard = Token;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock(&self) -> Token {
        self.inner.lock()
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock(&self) -> Option<Token> {
        self.inner.try_lock()
    }

    #[inline]
    unsafe fn unlock(&self, token: Token) {
        // SAFETY: the caller's promise.
        unsafe { self.inner.unlock(token) };
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.inner.is_locked()
    }
}

// SAFETY: as above.
unsafe impl<P: Platform> RawMutexFair for CombiningLock<P> {
    #[inline]
    unsafe fn unlock_fair(&self, token: Token) {
        // SAFETY: the caller's promise.
        unsafe { self.inner.unlock_fair(token) };
    }
}

// SAFETY: as above.
unsafe impl<P: Platform> RawMutexTimed for CombiningLock<P> {
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_for(&self, timeout: Duration) -> Option<Token> {
        self.inner.try_lock_for(timeout)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_until(&self, deadline: P::Instant) -> Option<Token> {
        self.inner.try_lock_until(deadline)
    }
}

impl<P: Platform> RawLock for CombiningLock<P> {
    const NAME: &'static str = "combining";
    const FAIRNESS: Fairness = Inner::<P>::FAIRNESS;

    fn is_contended(&self) -> bool {
        self.inner.is_contended() || !self.tail.load(Relaxed).is_null()
    }

    fn label_fields(&self) {
        self.inner.label_fields();
        self.tail.label("last_request");
        self.serving.label("serving");
    }

    fn notify_at_unlock(&self, event_count: usize) -> bool {
        self.inner.notify_at_unlock(event_count)
    }
}
