//! The `lock_api` front of the three mutexes.

use core::marker::PhantomData;
use core::time::Duration;

use raw_lock::lock_api::{GuardNoSend, RawMutex, RawMutexFair, RawMutexTimed};
use raw_lock::waiting::Sleeper;
use raw_lock::watch::{self, Access, Want};
use raw_lock::{Fairness, Moment, Platform, RawLock, Wait};

use crate::state::{HANDOFF, is_unlocked, sleeper_in};
use crate::{BargingLock, FairLock, QSpinLock};

/// Proof that one of this crate's mutexes is held. It stays on its thread.
pub struct Token(PhantomData<GuardNoSend>);

const HELD: Token = Token(PhantomData);

impl Token {
    /// For a front that keeps none. Unlocking is unsafe, and needs a lock that is held.
    #[doc(hidden)]
    pub const ASSUMED: Self = HELD;
}

macro_rules! mutex {
    ([$($generics:tt)*] $lock:ty, is_locked: $is_locked:expr, unlock_fair: $release_fair:ident $(, bump: $bump:ident)?) => {
        // SAFETY: every acquisition is an Acquire compare-exchange of one word, and every unlock a
        // Release write to it. Nothing points at the lock, so it may move.
        unsafe impl<$($generics)*> RawMutex for $lock {
            const INIT: Self = Self::new();

            type Guard = Token;

            #[inline]
            #[cfg_attr(feature = "diagnostics", track_caller)]
            fn lock(&self) -> Token {
                let want: Want<P> = watch::want(self, Access::MUTEX);
                self.acquire();
                want.got(HELD)
            }

            #[inline]
            #[cfg_attr(feature = "diagnostics", track_caller)]
            fn try_lock(&self) -> Option<Token> {
                watch::want::<P>(self, Access::MUTEX.timed())
                    .got_if_some(self.try_acquire().then_some(HELD))
            }

            #[inline]
            unsafe fn unlock(&self, _: Token) {
                watch::release::<P>(self, Access::MUTEX);
                self.release();
            }

            #[inline]
            fn is_locked(&self) -> bool {
                let is_locked: fn(&Self) -> bool = $is_locked;
                is_locked(self)
            }
        }

        // SAFETY: it is the same release, but for keeping newcomers away.
        unsafe impl<$($generics)*> RawMutexFair for $lock {
            #[inline]
            unsafe fn unlock_fair(&self, _: Token) {
                watch::release::<P>(self, Access::MUTEX);
                self.$release_fair();
            }

            $(#[inline]
            unsafe fn bump(&self, _: &mut Token) {
                if self.is_contended() {
                    watch::release::<P>(self, Access::MUTEX);
                    let want: Want<P> = watch::want(self, Access::MUTEX);
                    self.$bump();
                    want.got(());
                }
            })?
        }

        impl<$($generics)*> Default for $lock {
            fn default() -> Self {
                Self::new()
            }
        }
    };
}

mutex!([W: Wait, P: Platform] QSpinLock<W, P>,
    is_locked: |lock| lock.has_waiters() || lock.is_held(), unlock_fair: release);
mutex!([P: Platform] FairLock<P>, is_locked: Self::is_taken, unlock_fair: release);
mutex!([P: Platform] BargingLock<P>,
    is_locked: |lock| !is_unlocked(lock.state.peek()), unlock_fair: release_fair, bump: requeue);

macro_rules! sleeping_mutex {
    ($lock:ident, $name:literal, $fairness:expr) => {
        // SAFETY: a waiter that gives up has not locked.
        unsafe impl<P: Platform> RawMutexTimed for $lock<P> {
            type Duration = Duration;
            type Instant = P::Instant;

            #[inline]
            #[cfg_attr(feature = "diagnostics", track_caller)]
            fn try_lock_for(&self, timeout: Duration) -> Option<Token> {
                let want: Want<P> = watch::want(self, Access::MUTEX.timed());
                let has_lock: bool =
                    self.try_acquire() || self.acquire_slow(P::now().after(timeout));
                want.got_if_some(has_lock.then_some(HELD))
            }

            #[inline]
            #[cfg_attr(feature = "diagnostics", track_caller)]
            fn try_lock_until(&self, deadline: P::Instant) -> Option<Token> {
                let want: Want<P> = watch::want(self, Access::MUTEX.timed());
                let has_lock: bool = self.try_acquire() || self.acquire_slow(Some(deadline));
                want.got_if_some(has_lock.then_some(HELD))
            }
        }

        impl<P: Platform> RawLock for $lock<P> {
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

/// For this workspace's other crates.
#[doc(hidden)]
impl<P: Platform> BargingLock<P> {
    /// The first half of `lock`. Unlike `try_lock` it does not look first, so it is not for a loop.
    #[inline]
    pub fn lock_fast(&self) -> Option<Token> {
        self.acquire_at_once().then_some(HELD)
    }

    /// The second half, which starts with a back-off.
    #[inline]
    pub fn lock_slow(&self) -> Token {
        self.acquire_patiently();
        HELD
    }

    /// A `try_lock` that also takes a free lock which its head has claimed. A loop of them can starve that.
    #[inline]
    pub fn try_lock_past_claim(&self) -> Option<Token> {
        self.try_acquire_unless(HANDOFF).then_some(HELD)
    }
}
