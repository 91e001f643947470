//! The `lock_api` front of the reader-writer lock.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use raw_lock::lock_api::{
    GuardNoSend, RawRwLock, RawRwLockDowngrade, RawRwLockFair, RawRwLockTimed, RawRwLockUpgrade,
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RawRwLockUpgradeTimed,
};
use raw_lock::waiting::Deadline;
use raw_lock::{Moment, Park, Platform, Wait};

use super::QRwLock;
use super::state::{Access, FREE, READER, UPGRADABLE, UPGRADER, WRITER};
use crate::Order;

/// Proof that a [`QRwLock`] is held. It stays on its thread.
pub struct RwToken(PhantomData<GuardNoSend>);

const HELD: RwToken = RwToken(PhantomData);

impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> QRwLock<W, P, O, RECURSIVE> {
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
    fn lock_shared(&self) -> RwToken {
        self.acquire(Self::READ, || None);
        HELD
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<RwToken> {
        self.try_acquire(Self::READ).then_some(HELD)
    }

    #[inline]
    unsafe fn unlock_shared(&self, _: RwToken) {
        self.leave(READER);
    }

    #[inline]
    fn lock_exclusive(&self) -> RwToken {
        self.acquire(Access::Write, || None);
        HELD
    }

    #[inline]
    fn try_lock_exclusive(&self) -> Option<RwToken> {
        self.try_acquire(Access::Write).then_some(HELD)
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, _: RwToken) {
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
    fn try_lock_shared_for(&self, timeout: Duration) -> Option<RwToken> {
        self.acquire(Self::READ, || P::now().after(timeout))
            .then_some(HELD)
    }

    #[inline]
    fn try_lock_shared_until(&self, deadline: P::Instant) -> Option<RwToken> {
        self.acquire(Self::READ, || Some(deadline)).then_some(HELD)
    }

    #[inline]
    fn try_lock_exclusive_for(&self, timeout: Duration) -> Option<RwToken> {
        self.acquire(Access::Write, || P::now().after(timeout))
            .then_some(HELD)
    }

    #[inline]
    fn try_lock_exclusive_until(&self, deadline: P::Instant) -> Option<RwToken> {
        self.acquire(Access::Write, || Some(deadline))
            .then_some(HELD)
    }
}

// SAFETY: there is one upgradable reader at a time, and it upgrades only as the last reader.
unsafe impl<W: Wait, P: Platform, O: Order, const RECURSIVE: bool> RawRwLockUpgrade
    for QRwLock<W, P, O, RECURSIVE>
{
    type UpgradableGuard = RwToken;

    #[inline]
    fn lock_upgradable(&self) -> RwToken {
        self.acquire(Access::Upgradable, || None);
        HELD
    }

    #[inline]
    fn try_lock_upgradable(&self) -> Option<RwToken> {
        self.try_acquire(Access::Upgradable).then_some(HELD)
    }

    #[inline]
    unsafe fn unlock_upgradable(&self, _: RwToken) {
        self.leave(UPGRADER);
    }

    #[inline]
    unsafe fn upgrade(&self, _: RwToken) -> RwToken {
        let (Ok(token) | Err(token)) = self.upgrade_by(|| None);
        token
    }

    #[inline]
    unsafe fn try_upgrade(&self, token: RwToken) -> Result<RwToken, RwToken> {
        self.upgrade_from(UPGRADER).map(|_| HELD).or(Err(token))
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
        self.leave(UPGRADABLE);
        token
    }

    #[inline]
    unsafe fn downgrade_to_upgradable(&self, token: RwToken) -> RwToken {
        self.end_write(UPGRADER);
        token
    }
}

// SAFETY: a waiter that gives up holds what it held before.
unsafe impl<P: Platform, O: Order, const RECURSIVE: bool> RawRwLockUpgradeTimed
    for QRwLock<Park, P, O, RECURSIVE>
{
    #[inline]
    fn try_lock_upgradable_for(&self, timeout: Duration) -> Option<RwToken> {
        self.acquire(Access::Upgradable, || P::now().after(timeout))
            .then_some(HELD)
    }

    #[inline]
    fn try_lock_upgradable_until(&self, deadline: P::Instant) -> Option<RwToken> {
        self.acquire(Access::Upgradable, || Some(deadline))
            .then_some(HELD)
    }

    #[inline]
    unsafe fn try_upgrade_for(&self, _: RwToken, timeout: Duration) -> Result<RwToken, RwToken> {
        self.upgrade_by(|| P::now().after(timeout))
    }

    #[inline]
    unsafe fn try_upgrade_until(
        &self,
        _: RwToken,
        deadline: P::Instant,
    ) -> Result<RwToken, RwToken> {
        self.upgrade_by(|| Some(deadline))
    }
}
