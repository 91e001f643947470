//! A lock that a thread can share with its own signal handlers.

use core::cell::Cell;
use core::mem;
use core::ptr::null_mut;

use libc::{SIG_BLOCK, SIG_SETMASK, c_int, sigset_t};
use raw_lock::lock_api::{self, RawMutex};
use raw_lock::{Fairness, Native, RawLock};

use crate::{QSpinLock, Stealing, Token};

/// A mutex that blocks its thread's signals from `lock` until the unlock, so that a handler never
/// finds it held by the code it interrupted: the user-space `spin_lock_irqsave`.
///
/// A handler may lock it: nothing allocates, and `errno` is kept. The signal mask comes back as it
/// was when the thread's last such guard is dropped, in whatever order. Faults (`SIGSEGV`,
/// `SIGBUS`, `SIGFPE`, `SIGILL`, `SIGTRAP`, `SIGSYS`) cannot be put off, so they are not blocked
/// and their handlers must not lock it. Waiters sleep where there is a futex, and yield elsewhere.
///
/// While a guard lives, a new thread or child process starts with those signals blocked, and a
/// change to the mask is undone by the last unlock. A forgotten guard leaves them blocked for good.
/// In a library loaded by `dlopen`, the C library may allocate at a thread's first use of a
/// thread-local, so lock once on each thread before its handlers do.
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

// The portable way to sleep is not safe in a handler.
cfg_select! {
    all(
        target_os = "linux",
        not(raw_lock_portable),
        any(target_pointer_width = "64", target_arch = "x86", target_arch = "arm"),
    ) => { type Inner = QSpinLock<raw_lock::Park, Native, Stealing>; }
    _ => { type Inner = QSpinLock<raw_lock::Yield, Native, Stealing>; }
}

// SAFETY: the inner lock gives exclusion, and its token keeps the unlock on the locking thread.
unsafe impl RawMutex for RawSignalMutex {
    const INIT: Self = Self(Inner::new());

    type Guard = Token;

    fn lock(&self) -> Token {
        block_signals();
        self.0.lock()
    }

    fn try_lock(&self) -> Option<Token> {
        block_signals();
        let token: Option<Token> = self.0.try_lock();
        if token.is_none() {
            restore_signals();
        }
        token
    }

    unsafe fn unlock(&self, token: Token) {
        // SAFETY: the caller's promise.
        unsafe { self.0.unlock(token) };
        restore_signals();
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

const FAULTS: [c_int; 6] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGILL,
    libc::SIGTRAP,
    libc::SIGSYS,
];

// SAFETY: a signal set is plain integers.
const BLANK_SET: sigset_t = unsafe { mem::zeroed() };

// Touched only while signals are blocked. The mask belongs to the thread and not to a guard, so
// that guards can be dropped in any order.
std::thread_local! {
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    static OUTER_MASK: Cell<sigset_t> = const { Cell::new(BLANK_SET) };
}

fn block_signals() {
    let (mut blocked, mut before): (sigset_t, sigset_t) = (BLANK_SET, BLANK_SET);
    // SAFETY: both sets are valid, and with valid arguments none of these calls fails.
    unsafe {
        libc::sigfillset(&mut blocked);
        for fault in FAULTS {
            libc::sigdelset(&mut blocked, fault);
        }
        libc::pthread_sigmask(SIG_BLOCK, &blocked, &mut before);
    }
    if DEPTH.replace(DEPTH.get() + 1) == 0 {
        OUTER_MASK.set(before);
    }
}

fn restore_signals() {
    if DEPTH.replace(DEPTH.get() - 1) == 1 {
        // SAFETY: a valid set, and no old one is asked for.
        unsafe { libc::pthread_sigmask(SIG_SETMASK, &OUTER_MASK.get(), null_mut()) };
    }
}
