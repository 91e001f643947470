//! The `lock_api` front of the reader-writer lock.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use raw_lock::lock_api::{
    RawRwLock, RawRwLockDowngrade, RawRwLockFair, RawRwLockTimed, RawRwLockUpgrade,
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RawRwLockUpgradeTimed,
};
use raw_lock::waiting::Deadline;
use raw_lock::watch::{self, Want};
use raw_lock::{Moment, Park, Platform, Wait};

use super::QRwLock;
use super::state::{Access, CLAIMED, FREE, READER, READERS, UPGRADER, WRITER};
use crate::token::{self, Guard};

impl<W: Wait, P: Platform, const RECURSIVE: bool, G: Guard> QRwLock<W, P, RECURSIVE, G> {
    /// A read that passes the waiters if there are other readers, as on a recursive lock. If it fails, the
    /// caller is no reader, and so may wait in line.
    #[doc(hidden)]
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_join_readers(&self) -> Option<G> {
        self.try_take(Access::Reread)
    }

    /// Whether a writer is inside, or waits only for readers to leave. A snapshot.
    #[doc(hidden)]
    #[inline]
    pub fn has_writer(&self) -> bool {
        self.state.load(Relaxed) & WRITER != 0
    }

    #[inline(always)]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn take(&self, access: Access) -> G {
        let want: Want<P> = token::want::<P, G>(self, access.watched());
        self.acquire(access, || None);
        want.got(G::HELD)
    }

    #[inline(always)]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_take(&self, access: Access) -> Option<G> {
        let want: Want<P> = token::want::<P, G>(self, access.watched().timed());
        let has_lock: bool = self.try_acquire(access, FREE) || self.passes_claim(access);
        want.got_if_some(has_lock.then_some(G::HELD))
    }

    #[inline(always)]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn take_by(&self, access: Access, deadline: impl FnOnce() -> Deadline<P>) -> Option<G> {
        let want: Want<P> = token::want::<P, G>(self, access.watched().timed());
        let has_lock: bool = self.acquire(access, deadline) || self.passes_claim(access);
        want.got_if_some(has_lock.then_some(G::HELD))
    }

    /// A stand-in's last try. A claim keeps no reader out anyway.
    #[inline(always)]
    fn passes_claim(&self, access: Access) -> bool {
        G::IS_STAND_IN && !access.is_plain_read() && self.try_acquire(access, CLAIMED)
    }

    /// Follows a fair unlock.
    #[inline(always)]
    fn take_last(&self, access: Access) {
        let want: Want<P> = token::want::<P, G>(self, access.watched());
        self.acquire_last(access);
        want.got(());
    }

    #[inline(always)]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn upgrade_if(&self, guard: G, attempt: impl FnOnce() -> bool) -> Result<G, G> {
        token::take_over::<P, G>(self, watch::Access::UPGRADABLE);
        token::want::<P, G>(self, watch::Access::UPGRADE.timed()).got_if_ok(if attempt() {
            Ok(guard)
        } else {
            Err(guard)
        })
    }

    #[inline(always)]
    fn note_downgrade(&self, from: Access, to: Access) {
        token::take_over::<P, G>(self, from.watched());
        watch::downgrade::<P>(self, from.watched(), to.watched());
    }
}

// SAFETY: every entry is an Acquire compare-exchange from a state with room for it, after which a writer
// acquires a state with no readers. Every exit is a Release, which any thread can make. A wait without a
// deadline does not fail. Nothing points at the lock, so it may move.
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool, G: Guard> RawRwLock
    for QRwLock<W, P, RECURSIVE, G>
{
    const INIT: Self = Self::new();

    type SharedGuard = G;
    type ExclusiveGuard = G;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock_shared(&self) -> G {
        self.take(Self::READ)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_shared(&self) -> Option<G> {
        self.try_take(Self::READ)
    }

    #[inline]
    unsafe fn unlock_shared(&self, _: G) {
        token::release::<P, G>(self, watch::Access::READ);
        self.end_read();
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock_exclusive(&self) -> G {
        self.take(Access::Write)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_exclusive(&self) -> Option<G> {
        self.try_take(Access::Write)
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, _: G) {
        token::release::<P, G>(self, watch::Access::WRITE);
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
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool, G: Guard> RawRwLockFair
    for QRwLock<W, P, RECURSIVE, G>
{
    #[inline]
    unsafe fn unlock_shared_fair(&self, guard: G) {
        // SAFETY: the caller's promise. No newcomer passes a writer that waits for readers.
        unsafe { self.unlock_shared(guard) };
    }

    #[inline]
    unsafe fn unlock_exclusive_fair(&self, _: G) {
        token::release::<P, G>(self, watch::Access::WRITE);
        self.hand_off();
        self.end_write(FREE);
    }

    #[inline]
    unsafe fn bump_exclusive(&self, _: &mut G) {
        if !self.queue.is_empty() {
            // SAFETY: the caller holds the lock, and does again when this returns.
            unsafe { self.unlock_exclusive_fair(G::HELD) };
            self.take_last(Access::Write);
        }
    }
}

// SAFETY: the writer becomes a reader in one write.
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool, G: Guard> RawRwLockDowngrade
    for QRwLock<W, P, RECURSIVE, G>
{
    #[inline]
    unsafe fn downgrade(&self, guard: G) -> G {
        self.note_downgrade(Access::Write, Access::Read);
        self.end_write(READER);
        guard
    }
}

// SAFETY: a waiter that gives up has not entered.
unsafe impl<P: Platform, const RECURSIVE: bool, G: Guard> RawRwLockTimed
    for QRwLock<Park, P, RECURSIVE, G>
{
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_shared_for(&self, timeout: Duration) -> Option<G> {
        self.take_by(Self::READ, || P::now().after(timeout))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_shared_until(&self, deadline: P::Instant) -> Option<G> {
        self.take_by(Self::READ, || Some(deadline))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_exclusive_for(&self, timeout: Duration) -> Option<G> {
        self.take_by(Access::Write, || P::now().after(timeout))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_exclusive_until(&self, deadline: P::Instant) -> Option<G> {
        self.take_by(Access::Write, || Some(deadline))
    }
}

// SAFETY: there is one upgradable reader at a time, and it upgrades only as the last reader.
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool, G: Guard> RawRwLockUpgrade
    for QRwLock<W, P, RECURSIVE, G>
{
    type UpgradableGuard = G;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock_upgradable(&self) -> G {
        self.take(Access::Upgradable)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_upgradable(&self) -> Option<G> {
        self.try_take(Access::Upgradable)
    }

    #[inline]
    unsafe fn unlock_upgradable(&self, _: G) {
        token::release::<P, G>(self, watch::Access::UPGRADABLE);
        self.step_down(UPGRADER, FREE);
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn upgrade(&self, _: G) -> G {
        token::take_over::<P, G>(self, watch::Access::UPGRADABLE);
        let want: Want<P> = token::want::<P, G>(self, watch::Access::UPGRADE);
        self.upgrade_by(|| None);
        want.got(G::HELD)
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn try_upgrade(&self, guard: G) -> Result<G, G> {
        self.upgrade_if(guard, || self.upgrade_if_alone())
    }
}

// SAFETY: a handoff only keeps newcomers away.
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool, G: Guard> RawRwLockUpgradeFair
    for QRwLock<W, P, RECURSIVE, G>
{
    #[inline]
    unsafe fn unlock_upgradable_fair(&self, _: G) {
        token::release::<P, G>(self, watch::Access::UPGRADABLE);
        self.hand_off();
        self.step_down(UPGRADER, FREE);
    }

    #[inline]
    unsafe fn bump_upgradable(&self, _: &mut G) {
        if !self.queue.is_empty() {
            // SAFETY: the caller holds the lock, and does again when this returns.
            unsafe { self.unlock_upgradable_fair(G::HELD) };
            self.take_last(Access::Upgradable);
        }
    }
}

// SAFETY: each is one change of the word, after which the caller still counts as a reader.
unsafe impl<W: Wait, P: Platform, const RECURSIVE: bool, G: Guard> RawRwLockUpgradeDowngrade
    for QRwLock<W, P, RECURSIVE, G>
{
    #[inline]
    unsafe fn downgrade_upgradable(&self, guard: G) -> G {
        self.note_downgrade(Access::Upgradable, Access::Read);
        self.step_down(UPGRADER, READER);
        guard
    }

    #[inline]
    unsafe fn downgrade_to_upgradable(&self, guard: G) -> G {
        self.note_downgrade(Access::Write, Access::Upgradable);
        self.end_write(UPGRADER);
        guard
    }
}

// SAFETY: a waiter that gives up holds what it held before.
unsafe impl<P: Platform, const RECURSIVE: bool, G: Guard> RawRwLockUpgradeTimed
    for QRwLock<Park, P, RECURSIVE, G>
{
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_upgradable_for(&self, timeout: Duration) -> Option<G> {
        self.take_by(Access::Upgradable, || P::now().after(timeout))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock_upgradable_until(&self, deadline: P::Instant) -> Option<G> {
        self.take_by(Access::Upgradable, || Some(deadline))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn try_upgrade_for(&self, guard: G, timeout: Duration) -> Result<G, G> {
        self.upgrade_if(guard, || self.upgrade_by(|| P::now().after(timeout)))
    }

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    unsafe fn try_upgrade_until(&self, guard: G, deadline: P::Instant) -> Result<G, G> {
        self.upgrade_if(guard, || self.upgrade_by(|| Some(deadline)))
    }
}
