//! A reader-writer lock as the mutex that its writers see, which is what the tools are built on.

use asymmetric::AsymmetricRwLock;
use qspinlock::QRwLock;
use raw_lock::lock_api::{RawMutex, RawRwLock};
use raw_lock::{Fairness, Platform, RawLock, Wait};

/// What [`RawLock`] tells of a mutex.
#[expect(missing_docs, reason = "each item is named as in `RawLock`")]
pub trait RawSharedLock: RawRwLock {
    const NAME: &'static str;

    fn is_contended(&self) -> bool;
    fn label_fields(&self);
}

impl<W: Wait, P: Platform, const RECURSIVE: bool> RawSharedLock for QRwLock<W, P, RECURSIVE> {
    const NAME: &'static str = match W::SLEEPS {
        true => "qspinlock-rw",
        false => "qspinlock-rw-spin",
    };

    fn is_contended(&self) -> bool {
        Self::is_contended(self)
    }

    fn label_fields(&self) {
        Self::label_fields(self);
    }
}

impl<P: Platform, const STREAK: u32> RawSharedLock for AsymmetricRwLock<P, STREAK> {
    const NAME: &'static str = "asymmetric-rw";

    fn is_contended(&self) -> bool {
        Self::is_contended(self)
    }

    fn label_fields(&self) {
        Self::label_fields(self);
    }
}

/// Locking it writes.
#[repr(transparent)]
pub struct Writers<R>(R);

impl<R: RawRwLock> Writers<R> {
    /// Runs `section` as a reader.
    #[inline(always)]
    pub fn read(&self, section: impl FnOnce()) {
        let guard: R::SharedGuard = self.0.lock_shared();
        section();
        // SAFETY: the guard is this lock's.
        unsafe { self.0.unlock_shared(guard) };
    }
}

// SAFETY: a write excludes everyone.
unsafe impl<R: RawRwLock> RawMutex for Writers<R> {
    const INIT: Self = Self(R::INIT);

    type Guard = R::ExclusiveGuard;

    #[inline(always)]
    fn lock(&self) -> Self::Guard {
        self.0.lock_exclusive()
    }

    fn try_lock(&self) -> Option<Self::Guard> {
        self.0.try_lock_exclusive()
    }

    #[inline(always)]
    unsafe fn unlock(&self, guard: Self::Guard) {
        // SAFETY: the caller's promise.
        unsafe { self.0.unlock_exclusive(guard) };
    }

    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}

impl<R: RawSharedLock> RawLock for Writers<R> {
    const NAME: &'static str = R::NAME;
    /// No variant describes readers that enter together, so the tools hold it to no order.
    const FAIRNESS: Fairness = Fairness::Unfair;

    fn is_contended(&self) -> bool {
        self.0.is_contended()
    }

    fn label_fields(&self) {
        self.0.label_fields();
    }
}
