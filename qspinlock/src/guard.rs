//! The `lock_api` front of the three mutexes.

use core::time::Duration;

use raw_lock::lock_api::{RawMutex, RawMutexFair, RawMutexTimed};
use raw_lock::waiting::{Deadline, Sleeper};
use raw_lock::watch::{Access, Want};
use raw_lock::{Fairness, Moment, Platform, RawLock, Wait};

use crate::state::sleeper_in;
use crate::token::{self, Guard, Token};
use crate::{BargingLock, FairLock, QSpinLock};

macro_rules! mutex {
    ([$($generics:tt)*] $lock:ty => $guard:ty, try_lock: $try:ident, unlock_fair: $release_fair:ident $(, bump: $bump:ident)?) => {
        // SAFETY: every acquisition is an Acquire compare-exchange of one word, and every unlock a
        // Release write to it, which any thread can make. Nothing points at the lock, so it may move.
        unsafe impl<$($generics)*> RawMutex for $lock {
            const INIT: Self = Self::new();

            type Guard = $guard;

            #[inline]
            #[cfg_attr(feature = "diagnostics", track_caller)]
            fn lock(&self) -> $guard {
                let want: Want<P> = token::want::<P, $guard>(self, Access::MUTEX);
                self.acquire();
                want.got(Guard::HELD)
            }

            #[inline]
            #[cfg_attr(feature = "diagnostics", track_caller)]
            fn try_lock(&self) -> Option<$guard> {
                token::want::<P, $guard>(self, Access::MUTEX.timed())
                    .got_if_some(self.$try().then_some(Guard::HELD))
            }

            #[inline]
            unsafe fn unlock(&self, _: $guard) {
                token::release::<P, $guard>(self, Access::MUTEX);
                self.release();
            }

            #[inline]
            fn is_locked(&self) -> bool {
                self.is_taken()
            }
        }

        // SAFETY: it is the same release, but for keeping newcomers away.
        unsafe impl<$($generics)*> RawMutexFair for $lock {
            #[inline]
            unsafe fn unlock_fair(&self, _: $guard) {
                token::release::<P, $guard>(self, Access::MUTEX);
                self.$release_fair();
            }

            $(#[inline]
            unsafe fn bump(&self, _: &mut $guard) {
                if self.is_contended() {
                    token::release::<P, $guard>(self, Access::MUTEX);
                    let want: Want<P> = token::want::<P, $guard>(self, Access::MUTEX);
                    self.$bump();
                    want.got(());
                }
            })?
        }
    };
}

mutex!([W: Wait, P: Platform] QSpinLock<W, P> => Token, try_lock: try_acquire, unlock_fair: release);
mutex!([P: Platform, G: Guard] FairLock<P, G> => G, try_lock: try_acquire, unlock_fair: release);
mutex!([P: Platform, G: Guard] BargingLock<P, G> => G,
    try_lock: last_try, unlock_fair: release_fair, bump: requeue);

macro_rules! sleeping_mutex {
    ($lock:ident, $name:literal, $fairness:expr) => {
        impl<P: Platform, G: Guard> $lock<P, G> {
            /// A wait does not pass a claim, so in a stand-in one more try follows it.
            #[inline(always)]
            #[cfg_attr(feature = "diagnostics", track_caller)]
            fn lock_by(&self, deadline: impl FnOnce() -> Deadline<P>) -> Option<G> {
                let want: Want<P> = token::want::<P, G>(self, Access::MUTEX.timed());
                let has_lock: bool = self.try_acquire()
                    || self.acquire_slow(deadline())
                    || (G::IS_STAND_IN && self.try_lock().is_some());
                want.got_if_some(has_lock.then_some(G::HELD))
            }
        }

        // SAFETY: a waiter that gives up has not locked.
        unsafe impl<P: Platform, G: Guard> RawMutexTimed for $lock<P, G> {
            type Duration = Duration;
            type Instant = P::Instant;

            #[inline]
            #[cfg_attr(feature = "diagnostics", track_caller)]
            fn try_lock_for(&self, timeout: Duration) -> Option<G> {
                self.lock_by(|| P::now().after(timeout))
            }

            #[inline]
            #[cfg_attr(feature = "diagnostics", track_caller)]
            fn try_lock_until(&self, deadline: P::Instant) -> Option<G> {
                self.lock_by(|| Some(deadline))
            }
        }

        impl<P: Platform, G: Guard> RawLock for $lock<P, G> {
            const NAME: &'static str = $name;
            const FAIRNESS: Fairness = $fairness;

            /// A `Condvar`'s waiter counts once it is notified.
            #[inline]
            fn is_contended(&self) -> bool {
                !self.queue.is_empty() || sleeper_in(self.state.peek()).is_some()
            }

            fn label_fields(&self) {
                self.state.0.label("state");
                self.queue.tail.label("tail");
            }

            fn notify_at_unlock(&self, event_count: usize) -> bool {
                Sleeper::of::<P>(event_count).is_some_and(|it| self.state.wake_at_unlock(it))
            }
        }
    };
}

sleeping_mutex!(FairLock, "qspinlock-fair", Fairness::Fifo);
sleeping_mutex!(
    BargingLock,
    "qspinlock-steal",
    Fairness::Bounded {
        overtakes: 1,
        per_thread: 0
    }
);

impl<W: Wait, P: Platform> RawLock for QSpinLock<W, P> {
    const NAME: &'static str = "qspinlock";
    const FAIRNESS: Fairness = Fairness::Fifo;

    #[inline]
    fn is_contended(&self) -> bool {
        self.has_waiters()
    }

    fn label_fields(&self) {
        self.locked.label("locked");
        self.pending.label("pending");
        self.queue.tail.label("tail");
    }
}

/// For the `combining` crate.
#[doc(hidden)]
impl<P: Platform> BargingLock<P> {
    /// The first half of `lock`. Unlike `try_lock` it does not look first, so it is not for a loop.
    #[inline]
    pub fn lock_fast(&self) -> Option<Token> {
        self.acquire_at_once().then_some(Token::HELD)
    }

    /// The second half, which starts with a back-off.
    #[inline]
    pub fn lock_slow(&self) -> Token {
        self.acquire_patiently();
        Token::HELD
    }
}
