//! A reader-writer lock as a mutex, so that the mutexes' tests run on it.

use asymmetric::AsymmetricRwLock;
use qspinlock::QRwLock;
use raw_lock::lock_api::{RawMutex, RawRwLock};
use raw_lock::{Fairness, Park, Platform, RawLock};

/// It reads before each write, often enough to earn a bias and to use it.
pub struct ReadingFirst<R>(R);

impl<R: RawRwLock> ReadingFirst<R> {
    fn read(&self) {
        for guard in (0..3).filter_map(|_| self.0.try_lock_shared()) {
            // SAFETY: the guard is this lock's.
            unsafe { self.0.unlock_shared(guard) };
        }
    }
}

// SAFETY: a write excludes everyone.
unsafe impl<R: RawRwLock> RawMutex for ReadingFirst<R> {
    const INIT: Self = Self(R::INIT);

    type Guard = R::ExclusiveGuard;

    fn lock(&self) -> Self::Guard {
        self.read();
        self.0.lock_exclusive()
    }

    fn try_lock(&self) -> Option<Self::Guard> {
        self.read();
        self.0.try_lock_exclusive()
    }

    unsafe fn unlock(&self, guard: Self::Guard) {
        // SAFETY: the caller's promise.
        unsafe { self.0.unlock_exclusive(guard) };
    }

    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}

macro_rules! described {
    ($name:literal, $lock:ty) => {
        impl<P: Platform> RawLock for ReadingFirst<$lock> {
            const NAME: &'static str = $name;
            const FAIRNESS: Fairness = Fairness::Unfair;

            fn is_contended(&self) -> bool {
                self.0.is_contended()
            }
        }
    };
}

described!("qspinlock-rw", QRwLock<Park, P>);
described!("asymmetric-rw", AsymmetricRwLock<P, 1>);
