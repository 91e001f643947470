//! A lock that a thread can share with its own signal handlers.

mod holds;
mod mask;
mod platform;

use core::time::Duration;

use raw_lock::lock_api::{self, RawMutex};
use raw_lock::{Fairness, RawLock};

use self::holds::Record;
use self::platform::Masked;
use crate::{BargingLock, Token};

/// A mutex that blocks its thread's signals from `lock` until the unlock, so that a handler never
/// finds it held by the code it interrupted: the user-space `spin_lock_irqsave`.
///
/// A handler may lock it, also in a library loaded by `dlopen`: it calls no allocator, uses no
/// thread-local and keeps `errno`. The signal mask comes back as it was when the thread's last such
/// guard is dropped, in whatever order. Waiters sleep where there is a futex, and yield elsewhere.
///
/// Some signals cannot be put off: faults (`SIGSEGV`, `SIGBUS`, `SIGFPE`, `SIGILL`, `SIGTRAP`,
/// `SIGSYS`), and the `SIGABRT` of an `abort`, which unblocks it. Their handlers should use
/// `try_lock`. A `lock` by a thread that holds the mutex already can never succeed, so after a
/// second it ends the process with a message and an unhandled `SIGABRT`.
///
/// While a guard lives, a new thread or child process starts with those signals blocked, and a
/// change to the mask is undone by the last unlock. A forgotten guard leaves them blocked for good.
///
/// A handler waits like any other caller. If the lock's holder needs a second lock that the
/// interrupted thread holds or is queued for, they deadlock; make that one a `SignalMutex` too.
///
/// ```
/// static EVENTS: qspinlock::SignalMutex<u64> = qspinlock::SignalMutex::new(0);
///
/// extern "C" fn on_signal(_: i32) {
///     *EVENTS.lock() += 1;
/// }
/// # on_signal(0);
/// # assert_eq!(*EVENTS.lock(), 1);
/// ```
pub type SignalMutex<T> = lock_api::Mutex<RawSignalMutex, T>;

/// Access to a locked [`SignalMutex`]'s data. Dropping it unlocks.
pub type SignalMutexGuard<'a, T> = lock_api::MutexGuard<'a, RawSignalMutex, T>;

/// The raw lock of [`SignalMutex`]: four bytes.
pub struct RawSignalMutex(Inner);

type Inner = BargingLock<Masked>;

// SAFETY: the inner lock gives exclusion, and its token keeps the unlock on the locking thread.
unsafe impl RawMutex for RawSignalMutex {
    const INIT: Self = Self(Inner::new());

    type Guard = Token;

    fn lock(&self) -> Token {
        let (record, may_hold): (&Record, bool) = holds::begin(self.address());
        if may_hold {
            self.refuse_to_wait_for_self();
        }
        let token: Token = self.0.lock();
        record.set_held(self.address());
        token
    }

    fn try_lock(&self) -> Option<Token> {
        let (record, _): (&Record, bool) = holds::begin(self.address());
        let token: Option<Token> = self.0.try_lock();
        match token {
            Some(_) => record.set_held(self.address()),
            None => holds::end(None),
        }
        token
    }

    unsafe fn unlock(&self, token: Token) {
        let address: usize = self.address();
        // SAFETY: the caller's promise.
        unsafe { self.0.unlock(token) };
        holds::end(Some(address));
    }

    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}

impl RawLock for RawSignalMutex {
    const NAME: &'static str = "qspinlock-signal";
    const FAIRNESS: Fairness = Inner::FAIRNESS;

    fn is_contended(&self) -> bool {
        self.0.is_contended()
    }
}

impl RawSignalMutex {
    fn address(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }

    /// Waiting for itself with its signals blocked, a thread would outlast all but `SIGKILL`. The
    /// record may be a forgotten guard's, of a mutex that once stood here, so this watches for a second.
    #[cold]
    fn refuse_to_wait_for_self(&self) {
        for _ in 0..1000 {
            if !self.0.is_locked() || holds::is_held_by_another(self.address()) {
                return;
            }
            // A sleep that a signal cuts short would change `errno`, but signals are blocked.
            std::thread::sleep(Duration::from_millis(1));
        }
        holds::die("qspinlock: a thread, or its handler, locked a SignalMutex that it holds\n")
    }
}
