//! The `lock_api` front of the reader-writer lock.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use raw_lock::lock_api::{
    GuardNoSend, RawRwLock, RawRwLockDowngrade, RawRwLockFair, RawRwLockTimed, RawRwLockUpgrade,
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RawRwLockUpgradeTimed,
};
use raw_lock::waiting::Deadline;
use raw_lock::watch::{self, Want};
use raw_lock::{Moment, Park, Platform, Wait};

use super::QRwLock;
use super::state::{Access, FREE, READER, UPGRADABLE, UPGRADER, UPGRADING, WRITER};
use crate::Order;

/// Proof that a [`QRwLock`] is held. It stays on its thread.
pub struct RwToken(PhantomData<GuardNoSend>);

const HELD: RwToken = RwToken(PhantomData);

impl RwToken {
    /// For a front that keeps none. Unlocking is unsafe, and needs a lock that is held.
    #[doc(hidden)]
    pub const ASSUMED: Self = HELD;
}

impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> QRwLock<W, P, O, RECURSIVE> {
    const READING: watch::Access = if RECURSIVE {
        watch::Access::REREAD
    } else {
        watch::Access::READ
    };

    /// A read that passes the waiters if there are other readers, as on a recursive lock.
    #[doc(hidden)]
    #[inline]
    pub fn try_join_readers(&self) -> Option<RwToken> {
        watch::want::<P>(self, watch::Access::REREAD.timed())
            .got_if_some(self.try_acquire(Access::Reread).then_some(HELD))
    }

    /// Whether there is an upgradable reader that is not upgrading. A snapshot.
    #[doc(hidden)]
    #[inline]
    pub fn is_locked_upgradable(&self) -> bool {
        self.state.load(Relaxed) & (UPGRADABLE | UPGRADING) == UPGRADABLE
    }

    #[inline]
    fn upgrade_by(&self, deadline: impl FnOnce() -> Deadline<P>) -> Result<RwToken, RwToken> {
        match self.upgrade_from(UPGRADER).is_ok() || self.upgrade_slow(deadline()) {
            true => Ok(HELD),
            false => Err(HELD),
        }
    }
}

// SAFETY: every entry is an Acquire compare-exchange from a state with room for it, and every exit
// a Release. A wait without a deadline does not fail. Nothing points at the lock, so it may move.
unsafe impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> RawRwLock
    for QRwLock<W, P, O, RECURSIVE>
{
    const INIT: Self = Self::new();

    type SharedGuard = RwToken;
    type ExclusiveGuard = RwToken;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock_shared(&self) -> RwToken {
        let want: Want<P> = watch::want(self, Self::READING);
        self.acquire(Self::READ, || None);
        want.got(HELD)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_shared(&self) -> Option<RwToken> {
        watch::want::<P>(self, Self::READING.timed())
            .got_if_some(self.try_acquire(Self::READ).then_some(HELD))
    }

    #[inline]
    unsafe fn unlock_shared(&self, _: RwToken) {
        watch::release::<P>(self, watch::Access::READ);
        self.leave(READER);
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock_exclusive(&self) -> RwToken {
        let want: Want<P> = watch::want(self, watch::Access::WRITE);
        self.acquire(Access::Write, || None);
        want.got(HELD)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_exclusive(&self) -> Option<RwToken> {
        watch::want::<P>(self, watch::Access::WRITE.timed())
            .got_if_some(self.try_acquire(Access::Write).then_some(HELD))
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, _: RwToken) {
        watch::release::<P>(self, watch::Access::WRITE);
        self.end_write(FREE);
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.state.load(Relaxed) != FREE
    }

    #[inline]
    fn is_locked_exclusive(&self) -> bool {
        self.state.load(Relaxed) == WRITER
    }
}

// SAFETY: reserving only keeps newcomers away.
unsafe impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> RawRwLockFair
    for QRwLock<W, P, O, RECURSIVE>
{
    #[inline]
    unsafe fn unlock_shared_fair(&self, token: RwToken) {
        self.queue.reserve();
        // SAFETY: the caller's promise.
        unsafe { self.unlock_shared(token) };
    }

    #[inline]
    unsafe fn unlock_exclusive_fair(&self, token: RwToken) {
        self.queue.reserve();
        // SAFETY: the caller's promise.
        unsafe { self.unlock_exclusive(token) };
    }
}

// SAFETY: the writer becomes a reader in one store.
unsafe impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> RawRwLockDowngrade
    for QRwLock<W, P, O, RECURSIVE>
{
    #[inline]
    unsafe fn downgrade(&self, token: RwToken) -> RwToken {
        watch::downgrade::<P>(self, watch::Access::WRITE, watch::Access::READ);
        self.end_write(READER);
        token
    }
}

// SAFETY: a waiter that gives up has not entered.
unsafe impl<P: Platform, O: Order, const RECURSIVE: bool> RawRwLockTimed
    for QRwLock<Park, P, O, RECURSIVE>
{
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_shared_for(&self, timeout: Duration) -> Option<RwToken> {
        watch::want::<P>(self, Self::READING.timed()).got_if_some(
            self.acquire(Self::READ, || P::now().after(timeout))
                .then_some(HELD),
        )
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_shared_until(&self, deadline: P::Instant) -> Option<RwToken> {
        watch::want::<P>(self, Self::READING.timed())
            .got_if_some(self.acquire(Self::READ, || Some(deadline)).then_some(HELD))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_exclusive_for(&self, timeout: Duration) -> Option<RwToken> {
        watch::want::<P>(self, watch::Access::WRITE.timed()).got_if_some(
            self.acquire(Access::Write, || P::now().after(timeout))
                .then_some(HELD),
        )
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_exclusive_until(&self, deadline: P::Instant) -> Option<RwToken> {
        watch::want::<P>(self, watch::Access::WRITE.timed()).got_if_some(
            self.acquire(Access::Write, || Some(deadline))
                .then_some(HELD),
        )
    }
}

// SAFETY: there is one upgradable reader at a time, and it upgrades only as the last reader.
unsafe impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> RawRwLockUpgrade
    for QRwLock<W, P, O, RECURSIVE>
{
    type UpgradableGuard = RwToken;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock_upgradable(&self) -> RwToken {
        let want: Want<P> = watch::want(self, watch::Access::UPGRADABLE);
        self.acquire(Access::Upgradable, || None);
        want.got(HELD)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_upgradable(&self) -> Option<RwToken> {
        watch::want::<P>(self, watch::Access::UPGRADABLE.timed())
            .got_if_some(self.try_acquire(Access::Upgradable).then_some(HELD))
    }

    #[inline]
    unsafe fn unlock_upgradable(&self, _: RwToken) {
        watch::release::<P>(self, watch::Access::UPGRADABLE);
        self.leave(UPGRADER);
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn upgrade(&self, _: RwToken) -> RwToken {
        let want: Want<P> = watch::want(self, watch::Access::UPGRADE);
        let (Ok(token) | Err(token)) = self.upgrade_by(|| None);
        want.got(token)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn try_upgrade(&self, token: RwToken) -> Result<RwToken, RwToken> {
        watch::want::<P>(self, watch::Access::UPGRADE.timed())
            .got_if_ok(self.upgrade_from(UPGRADER).map(|_| HELD).or(Err(token)))
    }
}

// SAFETY: reserving only keeps newcomers away.
unsafe impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> RawRwLockUpgradeFair
    for QRwLock<W, P, O, RECURSIVE>
{
    #[inline]
    unsafe fn unlock_upgradable_fair(&self, token: RwToken) {
        self.queue.reserve();
        // SAFETY: the caller's promise.
        unsafe { self.unlock_upgradable(token) };
    }
}

// SAFETY: each is one change of the word, after which the caller still counts as a reader.
unsafe impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> RawRwLockUpgradeDowngrade
    for QRwLock<W, P, O, RECURSIVE>
{
    #[inline]
    unsafe fn downgrade_upgradable(&self, token: RwToken) -> RwToken {
        watch::downgrade::<P>(self, watch::Access::UPGRADABLE, watch::Access::READ);
        self.leave(UPGRADABLE);
        token
    }

    #[inline]
    unsafe fn downgrade_to_upgradable(&self, token: RwToken) -> RwToken {
        watch::downgrade::<P>(self, watch::Access::WRITE, watch::Access::UPGRADABLE);
        self.end_write(UPGRADER);
        token
    }
}

// SAFETY: a waiter that gives up holds what it held before.
unsafe impl<P: Platform, O: Order, const RECURSIVE: bool> RawRwLockUpgradeTimed
    for QRwLock<Park, P, O, RECURSIVE>
{
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_upgradable_for(&self, timeout: Duration) -> Option<RwToken> {
        watch::want::<P>(self, watch::Access::UPGRADABLE.timed()).got_if_some(
            self.acquire(Access::Upgradable, || P::now().after(timeout))
                .then_some(HELD),
        )
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_upgradable_until(&self, deadline: P::Instant) -> Option<RwToken> {
        watch::want::<P>(self, watch::Access::UPGRADABLE.timed()).got_if_some(
            self.acquire(Access::Upgradable, || Some(deadline))
                .then_some(HELD),
        )
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn try_upgrade_for(&self, _: RwToken, timeout: Duration) -> Result<RwToken, RwToken> {
        watch::want::<P>(self, watch::Access::UPGRADE.timed())
            .got_if_ok(self.upgrade_by(|| P::now().after(timeout)))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn try_upgrade_until(
        &self,
        _: RwToken,
        deadline: P::Instant,
    ) -> Result<RwToken, RwToken> {
        watch::want::<P>(self, watch::Access::UPGRADE.timed())
            .got_if_ok(self.upgrade_by(|| Some(deadline)))
    }
}
