//! A POSIX thread-specific key that is made at its first use, with no lock.

use core::ffi::c_void;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Release};

use libc::pthread_key_t;

/// Gets a thread's value, if it is not null, as that thread ends.
pub(super) type Destructor = unsafe extern "C" fn(*mut c_void);

const UNMADE: usize = usize::MAX;

pub(super) struct Key {
    key: AtomicUsize,
    destructor: Destructor,
}

impl Key {
    pub(super) const fn new(destructor: Destructor) -> Self {
        Self {
            key: AtomicUsize::new(UNMADE),
            destructor,
        }
    }

    /// This thread's value, which is null at first.
    #[cfg(keyed_locals)]
    #[inline]
    pub(super) fn get(&self) -> *mut c_void {
        // SAFETY: the key is valid, since it is never deleted.
        let value = |key: pthread_key_t| unsafe { libc::pthread_getspecific(key) };
        self.made().map_or(core::ptr::null_mut(), value)
    }

    /// Returns `false` if the system is out of keys or memory.
    pub(super) fn set(&self, value: *mut c_void) -> bool {
        self.made()
            .or_else(|| self.make())
            // SAFETY: the key is valid, since it is never deleted.
            .is_some_and(|key| unsafe { libc::pthread_setspecific(key, value) } == 0)
    }

    #[inline]
    fn made(&self) -> Option<pthread_key_t> {
        // Acquire pairs with the Release in `make`, which publishes the C library's record.
        let key: usize = self.key.load(Acquire);
        (key != UNMADE).then_some(key as pthread_key_t)
    }

    #[cold]
    fn make(&self) -> Option<pthread_key_t> {
        let mut key: pthread_key_t = 0;
        // SAFETY: the pointer is valid for the call.
        if unsafe { libc::pthread_key_create(&mut key, Some(self.destructor)) } == 0
            // Release pairs with the Acquire in `made`, and so does a winner's with this Acquire.
            && self.key.compare_exchange(UNMADE, key as usize, Release, Acquire).is_err()
        {
            // SAFETY: no other thread has seen this key.
            unsafe { libc::pthread_key_delete(key) };
        }
        self.made()
    }
}
