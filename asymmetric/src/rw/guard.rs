//! The `lock_api` front of the reader-writer lock. All but a biased read goes through the general lock.

use core::time::Duration;

use qspinlock::{QRwLock, Token};
use raw_lock::lock_api::{
    RawRwLock, RawRwLockDowngrade, RawRwLockFair, RawRwLockTimed, RawRwLockUpgrade,
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RawRwLockUpgradeTimed,
};
use raw_lock::waiting::Patience;
use raw_lock::watch::{self, Access, Want};
use raw_lock::{Moment, Park, Platform};

use super::AsymmetricRwLock;
use super::lock::Slot;
use crate::tenancy;

type General<P> = QRwLock<Park, P>;

/// Proof that an [`AsymmetricRwLock`] is held for reading. It stays on its thread.
pub struct ReadToken<P: 'static>(Read<P>);

enum Read<P: 'static> {
    Biased(Slot<P>),
    General(Token),
}

impl<P: Platform, const STREAK: u32> AsymmetricRwLock<P, STREAK> {
    #[inline(always)]
    fn read(&self, general: impl FnOnce(&General<P>) -> Option<Token>) -> Option<ReadToken<P>> {
        match self.read_at_once() {
            Some(slot) => Some(ReadToken(Read::Biased(slot))),
            None => self.read_slowly(general),
        }
    }

    #[cold]
    #[inline(never)]
    fn lock_shared_slowly(&self) -> ReadToken<P> {
        // SAFETY: the general lock is always got.
        unsafe { (self.read_slowly(|general| Some(general.lock_shared()))).unwrap_unchecked() }
    }

    #[inline]
    fn read_slowly(
        &self,
        general: impl FnOnce(&General<P>) -> Option<Token>,
    ) -> Option<ReadToken<P>> {
        match self.read_biased() {
            Some(slot) => Some(ReadToken(Read::Biased(slot))),
            None => Some(self.counted(general(&self.general)?)),
        }
    }

    #[inline(always)]
    fn counted(&self, token: Token) -> ReadToken<P> {
        self.count_read();
        ReadToken(Read::General(token))
    }

    /// Keeps the general lock's write, or gives it back.
    #[inline]
    fn finish_write(&self, token: Token, patience: Patience<P>) -> Option<Token> {
        if self.exclude_readers(patience) {
            return Some(token);
        }
        // SAFETY: every caller passes the general lock's token for a write.
        unsafe { self.general.unlock_exclusive(token) };
        None
    }

    /// Keeps the general lock's upgrade, or takes it back.
    fn finish_upgrade(&self, token: Token, patience: Patience<P>) -> Result<Token, Token> {
        match self.exclude_readers(patience) {
            true => Ok(token),
            // SAFETY: every caller passes the general lock's token for a write.
            false => Err(unsafe { self.general.downgrade_to_upgradable(token) }),
        }
    }
}

// SAFETY: the general lock orders all but the biased readers, and a writer waits those out. A wait
// without a deadline does not fail. Nothing points at the lock, so it may move.
unsafe impl<P: Platform, const STREAK: u32> RawRwLock for AsymmetricRwLock<P, STREAK> {
    const INIT: Self = Self::new();

    type SharedGuard = ReadToken<P>;
    type ExclusiveGuard = Token;

    #[inline(always)]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock_shared(&self) -> ReadToken<P> {
        let want: Want<P> = watch::want(&self.general, Access::READ);
        want.got(match self.read_at_once() {
            Some(slot) => ReadToken(Read::Biased(slot)),
            None if self.is_biased() => self.lock_shared_slowly(),
            None => self.counted(self.general.lock_shared()),
        })
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_shared(&self) -> Option<ReadToken<P>> {
        watch::want::<P>(&self.general, Access::READ.timed())
            .got_if_some(self.read(General::try_lock_shared))
    }

    #[inline(always)]
    unsafe fn unlock_shared(&self, token: ReadToken<P>) {
        match token.0 {
            Read::Biased(slot) => {
                watch::release::<P>(&self.general, Access::READ);
                slot.leave(|| !self.is_biased());
            }
            Read::General(token) => {
                let address: usize = self.address();
                // SAFETY: the caller's promise.
                unsafe { self.general.unlock_shared(token) };
                tenancy::catch_up::<P>(address);
            }
        }
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock_exclusive(&self) -> Token {
        let want: Want<P> = watch::want(&self.general, Access::WRITE);
        let token: Token = self.general.lock_exclusive();
        self.exclude_readers(Some(None));
        want.got(token)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_exclusive(&self) -> Option<Token> {
        watch::want::<P>(&self.general, Access::WRITE.timed())
            .got_if_some(self.finish_write(self.general.try_lock_exclusive()?, None))
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, token: Token) {
        // SAFETY: the caller's promise.
        unsafe { self.general.unlock_exclusive(token) };
    }

    fn is_locked(&self) -> bool {
        self.general.is_locked() || self.has_biased_reader()
    }

    #[inline]
    fn is_locked_exclusive(&self) -> bool {
        self.general.is_locked_exclusive()
    }
}

// SAFETY: the same releases. No newcomer passes a writer that waits for biased readers.
unsafe impl<P: Platform, const STREAK: u32> RawRwLockFair for AsymmetricRwLock<P, STREAK> {
    #[inline]
    unsafe fn unlock_shared_fair(&self, token: ReadToken<P>) {
        // SAFETY: the caller's promise.
        unsafe { self.unlock_shared(token) };
    }

    #[inline]
    unsafe fn unlock_exclusive_fair(&self, token: Token) {
        // SAFETY: the caller's promise.
        unsafe { self.general.unlock_exclusive_fair(token) };
    }
}

// SAFETY: the writer becomes a reader of the general lock.
unsafe impl<P: Platform, const STREAK: u32> RawRwLockDowngrade for AsymmetricRwLock<P, STREAK> {
    #[inline]
    unsafe fn downgrade(&self, token: Token) -> ReadToken<P> {
        // SAFETY: the caller's promise.
        ReadToken(Read::General(unsafe { self.general.downgrade(token) }))
    }
}

// SAFETY: a waiter that gives up has not entered, and puts the bias back.
unsafe impl<P: Platform, const STREAK: u32> RawRwLockTimed for AsymmetricRwLock<P, STREAK> {
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_shared_for(&self, timeout: Duration) -> Option<ReadToken<P>> {
        watch::want::<P>(&self.general, Access::READ.timed())
            .got_if_some(self.read(|general| general.try_lock_shared_for(timeout)))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_shared_until(&self, deadline: P::Instant) -> Option<ReadToken<P>> {
        watch::want::<P>(&self.general, Access::READ.timed())
            .got_if_some(self.read(|general| general.try_lock_shared_until(deadline)))
    }

    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_exclusive_for(&self, timeout: Duration) -> Option<Token> {
        let want: Want<P> = watch::want(&self.general, Access::WRITE.timed());
        want.got_if_some(match P::now().after(timeout) {
            Some(deadline) => self.try_lock_exclusive_until(deadline),
            None => Some(self.lock_exclusive()),
        })
    }

    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_exclusive_until(&self, deadline: P::Instant) -> Option<Token> {
        let want: Want<P> = watch::want(&self.general, Access::WRITE.timed());
        let token: Token = self.general.try_lock_exclusive_until(deadline)?;
        want.got_if_some(self.finish_write(token, Some(Some(deadline))))
    }
}

// SAFETY: an upgrade is the general lock's, followed by a writer's wait for biased readers.
unsafe impl<P: Platform, const STREAK: u32> RawRwLockUpgrade for AsymmetricRwLock<P, STREAK> {
    type UpgradableGuard = Token;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock_upgradable(&self) -> Token {
        self.general.lock_upgradable()
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_upgradable(&self) -> Option<Token> {
        self.general.try_lock_upgradable()
    }

    #[inline]
    unsafe fn unlock_upgradable(&self, token: Token) {
        // SAFETY: the caller's promise.
        unsafe { self.general.unlock_upgradable(token) };
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn upgrade(&self, token: Token) -> Token {
        let want: Want<P> = watch::want(&self.general, Access::UPGRADE);
        // SAFETY: the caller's promise.
        let token: Token = unsafe { self.general.upgrade(token) };
        self.exclude_readers(Some(None));
        want.got(token)
    }

    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn try_upgrade(&self, token: Token) -> Result<Token, Token> {
        let want: Want<P> = watch::want(&self.general, Access::UPGRADE.timed());
        // SAFETY: the caller's promise.
        want.got_if_ok(self.finish_upgrade(unsafe { self.general.try_upgrade(token) }?, None))
    }
}

// SAFETY: it is the general lock's.
unsafe impl<P: Platform, const STREAK: u32> RawRwLockUpgradeFair for AsymmetricRwLock<P, STREAK> {
    #[inline]
    unsafe fn unlock_upgradable_fair(&self, token: Token) {
        // SAFETY: the caller's promise.
        unsafe { self.general.unlock_upgradable_fair(token) };
    }
}

// SAFETY: they are the general lock's.
unsafe impl<P: Platform, const STREAK: u32> RawRwLockUpgradeDowngrade
    for AsymmetricRwLock<P, STREAK>
{
    #[inline]
    unsafe fn downgrade_upgradable(&self, token: Token) -> ReadToken<P> {
        // SAFETY: the caller's promise.
        let token: Token = unsafe { self.general.downgrade_upgradable(token) };
        ReadToken(Read::General(token))
    }

    #[inline]
    unsafe fn downgrade_to_upgradable(&self, token: Token) -> Token {
        // SAFETY: the caller's promise.
        unsafe { self.general.downgrade_to_upgradable(token) }
    }
}

// SAFETY: a waiter that gives up holds what it held before.
unsafe impl<P: Platform, const STREAK: u32> RawRwLockUpgradeTimed for AsymmetricRwLock<P, STREAK> {
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_upgradable_for(&self, timeout: Duration) -> Option<Token> {
        self.general.try_lock_upgradable_for(timeout)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_upgradable_until(&self, deadline: P::Instant) -> Option<Token> {
        self.general.try_lock_upgradable_until(deadline)
    }

    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn try_upgrade_for(&self, token: Token, time: Duration) -> Result<Token, Token> {
        let want: Want<P> = watch::want(&self.general, Access::UPGRADE.timed());
        // SAFETY: the caller's promise.
        want.got_if_ok(unsafe {
            match P::now().after(time) {
                Some(deadline) => self.try_upgrade_until(token, deadline),
                None => Ok(self.upgrade(token)),
            }
        })
    }

    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn try_upgrade_until(&self, token: Token, deadline: P::Instant) -> Result<Token, Token> {
        let want: Want<P> = watch::want(&self.general, Access::UPGRADE.timed());
        // SAFETY: the caller's promise.
        let token: Token = unsafe { self.general.try_upgrade_until(token, deadline) }?;
        want.got_if_ok(self.finish_upgrade(token, Some(Some(deadline))))
    }
}
