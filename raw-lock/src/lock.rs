//! What our locks offer beyond `lock_api`.

use core::marker::PhantomData;
use core::num::NonZeroUsize;

use lock_api::{Mutex, RawMutex};

use crate::seam::Platform;
use crate::thread::thread_id;

/// A raw mutex that can describe itself to users and tools.
pub trait RawLock: RawMutex {
    /// The lock's name in reports.
    const NAME: &'static str;

    /// The order that the lock promises.
    const FAIRNESS: Fairness;

    /// Whether a thread is waiting for the lock. A snapshot, which may be stale at once.
    fn is_contended(&self) -> bool;

    /// Calls [`Atomic::label`](crate::Atomic::label) on each of the lock's words.
    fn label_fields(&self) {}

    /// Has the next unlock notify the event count at this address. Returns `false` if it will not, as
    /// when the lock is free.
    #[doc(hidden)]
    fn notify_at_unlock(&self, event_count: usize) -> bool {
        let _ = event_count;
        false
    }
}

/// The order in which a lock serves its waiters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fairness {
    /// A waiter that has its place in line is served before any call that starts later.
    Fifo,
    /// The queue is FIFO, but running threads may pass it. Once its head has reported
    /// [`Event::Head`](crate::Event::Head), they do so at most `overtakes` times in all, plus
    /// `per_thread` times each.
    Bounded {
        /// Overtakes shared by all threads.
        overtakes: u32,
        /// Further overtakes for each thread.
        per_thread: u32,
    },
    /// A preferred thread and the rest take turns when both wait.
    Alternating,
    /// A waiter may starve.
    Unfair,
}

/// Adds [`RawLock`]'s queries to a mutex.
pub trait MutexExt: sealed::Sealed {
    /// Whether a thread is waiting for the mutex. A snapshot, which may be stale at once.
    fn is_contended(&self) -> bool;
}

impl<R: RawLock, T: ?Sized> MutexExt for Mutex<R, T> {
    #[inline]
    fn is_contended(&self) -> bool {
        // SAFETY: the raw lock is only asked a question, never unlocked.
        unsafe { self.raw() }.is_contended()
    }
}

/// Thread identities for `ReentrantMutex`. No two threads ever get the same one.
pub struct ThreadId<P>(PhantomData<fn() -> P>);

// SAFETY: each thread draws its own serial from a counter that never wraps, and the platform
// gives each serial its own identity.
unsafe impl<P: Platform> lock_api::GetThreadId for ThreadId<P> {
    const INIT: Self = Self(PhantomData);

    #[inline]
    fn nonzero_thread_id(&self) -> NonZeroUsize {
        thread_id::<P>()
    }
}

mod sealed {
    pub trait Sealed {}
    impl<R, T: ?Sized> Sealed for lock_api::Mutex<R, T> {}
}
