//! The `lock_api` front of the reader-writer lock.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use raw_lock::lock_api::{
    GuardNoSend, RawRwLock, RawRwLockDowngrade, RawRwLockFair, RawRwLockTimed, RawRwLockUpgrade,
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RawRwLockUpgradeTimed,
};
use raw_lock::watch::{self, Want};
use raw_lock::{Moment, Park, Platform, Wait};

use super::QRwLock;
use super::state::{Access, CLAIMED, FREE, READER, READERS, UPGRADER, WRITER};

/// Proof that a [`QRwLock`] is held. It stays on its thread.
pub struct RwToken(PhantomData<GuardNoSend>);

const HELD: RwToken = RwToken(PhantomData);

impl RwToken {
    /// For a front that keeps none. Unlocking is unsafe, and needs a lock that is held.
    #[doc(hidden)]
    pub const ASSUMED: Self = HELD;
}

impl<W: Wait, P: Platform, const RECURSIVE: bool> QRwLock<W, P, RECURSIVE> {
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
            .got_if_some(self.try_acquire(Access::Reread, FREE).then_some(HELD))
    }

    /// Whether a writer is inside, or waits only for readers to leave. A snapshot.
    #[doc(hidden)]
    #[inline]
    pub fn has_writer(&self) -> bool {
        self.state.load(Relaxed) & WRITER != 0
    }

    /// A `try_write` that also takes a free lock which its head has claimed. A loop of them can starve that.
    #[doc(hidden)]
    #[inline]
    pub fn try_write_past_claim(&self) -> Option<RwToken> {
        self.try_acquire(Access::Write, CLAIMED).then_some(HELD)
    }

    /// The same for an upgradable read.
    #[doc(hidden)]
    #[inline]
    pub fn try_upgradable_past_claim(&self) -> Option<RwToken> {
        (self.try_acquire(Access::Upgradable, CLAIMED)).then_some(HELD)
    }
}

#[inline(always)]
fn upgraded(has_upgraded: bool) -> Result<RwToken, RwToken> {
    if has_upgraded { Ok(HELD) } else { Err(HELD) }
}

// SAFETY: every entry is an Acquire compare-exchange from a state with room for it, after which a writer
// acquires a state with no readers. Every exit is a Release. A wait without a deadline does not fail. Nothing points at the lock, so it may move.
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool> RawRwLock for QRwLock<W, P, RECURSIVE> {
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
            .got_if_some(self.try_acquire(Self::READ, FREE).then_some(HELD))
    }

    #[inline]
    unsafe fn unlock_shared(&self, _: RwToken) {
        watch::release::<P>(self, watch::Access::READ);
        self.end_read();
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
            .got_if_some(self.try_acquire(Access::Write, FREE).then_some(HELD))
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, _: RwToken) {
        watch::release::<P>(self, watch::Access::WRITE);
        self.end_write(FREE);
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.state.load(Relaxed) & (READERS | WRITER) != FREE
    }

    #[inline]
    fn is_locked_exclusive(&self) -> bool {
        self.state.load(Relaxed) & (READERS | WRITER) == WRITER
    }
}

// SAFETY: a handoff only keeps newcomers away.
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool> RawRwLockFair
    for QRwLock<W, P, RECURSIVE>
{
    #[inline]
    unsafe fn unlock_shared_fair(&self, token: RwToken) {
        // SAFETY: the caller's promise. No newcomer passes a writer that waits for readers.
        unsafe { self.unlock_shared(token) };
    }

    #[inline]
    unsafe fn unlock_exclusive_fair(&self, _: RwToken) {
        watch::release::<P>(self, watch::Access::WRITE);
        self.hand_off();
        self.end_write(FREE);
    }

    #[inline]
    unsafe fn bump_exclusive(&self, _: &mut RwToken) {
        if !self.queue.is_empty() {
            // SAFETY: the caller holds the lock, and does again when this returns.
            unsafe { self.unlock_exclusive_fair(HELD) };
            let want: Want<P> = watch::want(self, watch::Access::WRITE);
            self.acquire_last(Access::Write);
            want.got(());
        }
    }
}

// SAFETY: the writer becomes a reader in one write.
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool> RawRwLockDowngrade
    for QRwLock<W, P, RECURSIVE>
{
    #[inline]
    unsafe fn downgrade(&self, token: RwToken) -> RwToken {
        watch::downgrade::<P>(self, watch::Access::WRITE, watch::Access::READ);
        self.end_write(READER);
        token
    }
}

// SAFETY: a waiter that gives up has not entered.
unsafe impl<P: Platform, const RECURSIVE: bool> RawRwLockTimed for QRwLock<Park, P, RECURSIVE> {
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
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool> RawRwLockUpgrade
    for QRwLock<W, P, RECURSIVE>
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
            .got_if_some(self.try_acquire(Access::Upgradable, FREE).then_some(HELD))
    }

    #[inline]
    unsafe fn unlock_upgradable(&self, _: RwToken) {
        watch::release::<P>(self, watch::Access::UPGRADABLE);
        self.step_down(UPGRADER, FREE);
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn upgrade(&self, _: RwToken) -> RwToken {
        let want: Want<P> = watch::want(self, watch::Access::UPGRADE);
        self.upgrade_by(|| None);
        want.got(HELD)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn try_upgrade(&self, _: RwToken) -> Result<RwToken, RwToken> {
        watch::want::<P>(self, watch::Access::UPGRADE.timed())
            .got_if_ok(upgraded(self.upgrade_if_alone()))
    }
}

// SAFETY: a handoff only keeps newcomers away.
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool> RawRwLockUpgradeFair
    for QRwLock<W, P, RECURSIVE>
{
    #[inline]
    unsafe fn unlock_upgradable_fair(&self, _: RwToken) {
        watch::release::<P>(self, watch::Access::UPGRADABLE);
        self.hand_off();
        self.step_down(UPGRADER, FREE);
    }

    #[inline]
    unsafe fn bump_upgradable(&self, _: &mut RwToken) {
        if !self.queue.is_empty() {
            // SAFETY: the caller holds the lock, and does again when this returns.
            unsafe { self.unlock_upgradable_fair(HELD) };
            let want: Want<P> = watch::want(self, watch::Access::UPGRADABLE);
            self.acquire_last(Access::Upgradable);
            want.got(());
        }
    }
}

// SAFETY: each is one change of the word, after which the caller still counts as a reader.
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool> RawRwLockUpgradeDowngrade
    for QRwLock<W, P, RECURSIVE>
{
    #[inline]
    unsafe fn downgrade_upgradable(&self, token: RwToken) -> RwToken {
        watch::downgrade::<P>(self, watch::Access::UPGRADABLE, watch::Access::READ);
        self.step_down(UPGRADER, READER);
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
unsafe impl<P: Platform, const RECURSIVE: bool> RawRwLockUpgradeTimed
    for QRwLock<Park, P, RECURSIVE>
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
            .got_if_ok(upgraded(self.upgrade_by(|| P::now().after(timeout))))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn try_upgrade_until(
        &self,
        _: RwToken,
        deadline: P::Instant,
    ) -> Result<RwToken, RwToken> {
        watch::want::<P>(self, watch::Access::UPGRADE.timed())
            .got_if_ok(upgraded(self.upgrade_by(|| Some(deadline))))
    }
}
