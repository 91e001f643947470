//! When the preference moves by itself.

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::thread::{is_this_thread, thread_id};
use raw_lock::{Atomic, Platform};

use crate::seat::flag;

/// How an [`AsymmetricLock`](crate::AsymmetricLock) picks its thread: [`Adaptive`] or [`Fixed`].
pub trait Policy: sealed::Rules + 'static {}

/// The first thread to lock is preferred, for as long as that pays. As in [`Fixed`], a few tries
/// do not count.
///
/// A handshake costs about what `STREAK` preferred acquisitions save. The preferred thread earns
/// one for every `STREAK` acquisitions, and can have `GRACE` in hand; when another thread needs one
/// that is not there, the preference is dropped. A thread that then locks `STREAK` times in a row
/// gains it.
#[derive(Clone, Copy, Debug)]
pub struct Adaptive<const STREAK: u32 = 4096, const GRACE: u32 = 8>;

/// The first thread to lock is preferred until it ends or gives that up, or another claims it.
///
/// Formatting a mutex calls `try_lock`, so a try makes its thread the first only once the lock has
/// seen 4,096 of them and no other use.
#[derive(Clone, Copy, Debug)]
pub struct Fixed;

impl<const STREAK: u32, const GRACE: u32> Policy for Adaptive<STREAK, GRACE> {}
impl Policy for Fixed {}

mod sealed {
    pub trait Rules {
        const ADAPTS: bool;
        const STREAK: u32;
        /// The most credit, in preferred acquisitions.
        const FULL_CREDIT: u32;
    }
}

impl<const STREAK: u32, const GRACE: u32> sealed::Rules for Adaptive<STREAK, GRACE> {
    const ADAPTS: bool = true;
    const STREAK: u32 = STREAK;
    const FULL_CREDIT: u32 = STREAK.saturating_mul(GRACE);
}

impl sealed::Rules for Fixed {
    const ADAPTS: bool = false;
    const STREAK: u32 = 0;
    const FULL_CREDIT: u32 = 0;
}

/// More looks than a program prints, and well under a millisecond of a loop that only tries.
const TRIES_OF_A_USER: u32 = 4096;

/// Not 0, which a thread has until it first needs an id.
const NO_THREAD: usize = usize::MAX;

/// The policy's accounts. Used under the general lock.
pub(crate) struct Ledger<P> {
    /// With a preferred thread: its flag at the last handshake. Without: the last holder's id.
    last: Atomic<usize, P>,
    /// With a preferred thread: its credit. Without: the last holder's streak, or at first the tries.
    count: Atomic<u32, P>,
}

impl<P: Platform> Ledger<P> {
    pub(crate) const fn new() -> Self {
        Self {
            last: Atomic::new(NO_THREAD),
            count: Atomic::new(0),
        }
    }

    pub(crate) fn label(&self) {
        self.last.label("ledger.last");
        self.count.label("ledger.count");
    }

    /// Starts a preference. One won by a streak may be luck, so it starts with less credit.
    pub(crate) fn open<M: Policy>(&self, idle_flag: usize, by_streak: bool) {
        let credit: u32 = if by_streak {
            M::STREAK.min(M::FULL_CREDIT)
        } else {
            M::FULL_CREDIT
        };
        self.last.store(idle_flag, Relaxed);
        self.count.store(credit, Relaxed);
    }

    /// Counts a `try_lock` on a lock that has never preferred a thread. Returns whether there have
    /// been too many for mere looks.
    pub(crate) fn count_early_try(&self) -> bool {
        let tries: u32 = self.count.load(Relaxed).saturating_add(1);
        self.count.store(tries, Relaxed);
        tries >= TRIES_OF_A_USER
    }

    /// Ends a preference.
    pub(crate) fn close(&self) {
        self.last.store(NO_THREAD, Relaxed);
    }

    /// Charges a handshake that found `flag`. Returns whether the preference could pay for it.
    pub(crate) fn charge<M: Policy>(&self, idle_flag: usize) -> bool {
        if !M::ADAPTS {
            return true;
        }
        let earned: usize = flag::uses(self.last.load(Relaxed), idle_flag);
        let credit: u32 = self
            .count
            .load(Relaxed)
            .saturating_add(u32::try_from(earned).unwrap_or(u32::MAX));
        let Some(left) = credit.checked_sub(M::STREAK) else {
            return false;
        };
        self.last.store(idle_flag, Relaxed);
        self.count.store(left.min(M::FULL_CREDIT), Relaxed);
        true
    }

    /// Counts an acquisition while no one is preferred, unless it begins or completes a streak.
    #[inline]
    pub(crate) fn extends_streak<M: Policy>(&self) -> bool {
        let streak: u32 = self.count.load(Relaxed).wrapping_add(1);
        let extends: bool =
            is_this_thread::<P>(self.last.load(Relaxed)) && (!M::ADAPTS || streak < M::STREAK);
        if extends && M::ADAPTS {
            self.count.store(streak, Relaxed);
        }
        extends
    }

    /// Follows a refused [`extends_streak`](Self::extends_streak). Returns whether a streak is complete.
    pub(crate) fn restart_streak<M: Policy>(&self) -> bool {
        let me: usize = thread_id::<P>().get();
        let complete: bool = M::ADAPTS && (self.last.load(Relaxed) == me || M::STREAK <= 1);
        self.last.store(me, Relaxed);
        self.count.store(1, Relaxed);
        complete
    }
}
