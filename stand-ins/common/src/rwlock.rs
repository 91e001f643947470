//! The raw reader-writer lock.

use std::marker::PhantomData;
use std::time::{Duration, Instant};

use qspinlock::{QRwLock, RwToken};
use raw_lock::lock_api::{
    self, RawRwLockDowngrade, RawRwLockFair, RawRwLockTimed, RawRwLockUpgrade,
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RawRwLockUpgradeTimed,
};
use raw_lock::watch::{self, Access};
use raw_lock::{Native, Park};

use crate::marker::{Marker, retake, take, try_take};

/// The raw lock of `qspinlock::RwLock` or `RecursiveRwLock`, with guards `G`.
#[repr(transparent)]
pub struct RawRwLock<G, const RECURSIVE: bool = false>(
    QRwLock<Park, Native, RECURSIVE>,
    PhantomData<fn() -> G>,
);

impl<G: Marker, const RECURSIVE: bool> RawRwLock<G, RECURSIVE> {
    const READ: Access = if RECURSIVE {
        Access::REREAD
    } else {
        Access::READ
    };

    /// A read that passes those who wait, if there are other readers. If it fails, the caller is no reader,
    /// and so may wait in line.
    #[inline]
    #[track_caller]
    pub fn try_join_readers(&self) -> Option<G> {
        try_take(self, Access::REREAD, || self.0.try_join_readers())
    }

    /// Whether a writer is inside, or waits only for readers to leave.
    #[inline]
    pub fn has_writer(&self) -> bool {
        self.0.has_writer()
    }

    /// For a holder, which need not be the thread that locked.
    #[inline(always)]
    fn token(&self, held: Access) -> RwToken {
        watch::release_anywhere::<Native>(self, held);
        RwToken::ASSUMED
    }
}

/// Methods that wait, each with its access.
macro_rules! waits {
    ($($name:ident: $access:expr;)*) => {$(
        #[inline]
        #[track_caller]
        fn $name(&self) -> G {
            take(self, $access, || self.0.$name())
        }
    )*};
}

/// Methods that may fail. In `parking_lot` no waiter claims a free lock, so a `last` try passes a claim.
macro_rules! tries {
    ($($name:ident($($limit:ident: $kind:ty)?): $access:expr $(, $last:ident)?;)*) => {$(
        #[inline]
        #[track_caller]
        fn $name(&self $(, $limit: $kind)?) -> Option<G> {
            try_take(self, $access, || self.0.$name($($limit)?) $(.or_else(|| self.0.$last()))?)
        }
    )*};
}

/// Upgrades that may fail.
macro_rules! upgrades {
    ($($name:ident($($limit:ident: $kind:ty)?);)*) => {$(
        #[inline]
        #[track_caller]
        unsafe fn $name(&self, guard: G $(, $limit: $kind)?) -> Result<G, G> {
            let token: RwToken = self.token(Access::UPGRADABLE);
            // SAFETY: the caller holds an upgradable read.
            try_take(self, Access::UPGRADE, || unsafe { self.0.$name(token $(, $limit)?) }.ok()).ok_or(guard)
        }
    )*};
}

/// Methods that end a hold or lessen it, each with the hold that it needs.
macro_rules! releases {
    ($($name:ident: $held:ident $(-> $guard:ident)?;)*) => {$(
        #[inline]
        unsafe fn $name(&self, _: G) $(-> $guard)? {
            // SAFETY: the caller has that hold.
            unsafe { self.0.$name(self.token(Access::$held)) };
            $($guard::default())?
        }
    )*};
}

/// Methods that let the waiters go first, each with the hold that it needs.
macro_rules! bumps {
    ($($name:ident: $held:ident;)*) => {$(
        #[inline]
        unsafe fn $name(&self, guard: &mut G) {
            let mut token: RwToken = self.token(Access::$held);
            // SAFETY: the caller has that hold.
            *guard = retake(self, Access::$held, || unsafe { self.0.$name(&mut token) });
        }
    )*};
}

// SAFETY: every call goes to the inner lock, whose releases use nothing of the locking thread's.
unsafe impl<G: Marker, const RECURSIVE: bool> lock_api::RawRwLock for RawRwLock<G, RECURSIVE> {
    const INIT: Self = Self(QRwLock::new(), PhantomData);

    type SharedGuard = G;
    type ExclusiveGuard = G;

    waits! {
        lock_shared: Self::READ;
        lock_exclusive: Access::WRITE;
    }
    tries! {
        try_lock_shared(): Self::READ;
        try_lock_exclusive(): Access::WRITE, try_write_past_claim;
    }
    releases! {
        unlock_shared: READ;
        unlock_exclusive: WRITE;
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }

    #[inline]
    fn is_locked_exclusive(&self) -> bool {
        self.0.is_locked_exclusive()
    }
}

// SAFETY: as above.
unsafe impl<G: Marker, const RECURSIVE: bool> RawRwLockFair for RawRwLock<G, RECURSIVE> {
    releases! {
        unlock_shared_fair: READ;
        unlock_exclusive_fair: WRITE;
    }
    bumps! { bump_exclusive: WRITE; }
}

// SAFETY: as above.
unsafe impl<G: Marker, const RECURSIVE: bool> RawRwLockDowngrade for RawRwLock<G, RECURSIVE> {
    releases! { downgrade: WRITE -> G; }
}

// SAFETY: as above.
unsafe impl<G: Marker, const RECURSIVE: bool> RawRwLockTimed for RawRwLock<G, RECURSIVE> {
    type Duration = Duration;
    type Instant = Instant;

    tries! {
        try_lock_shared_for(timeout: Duration): Self::READ;
        try_lock_shared_until(deadline: Instant): Self::READ;
        try_lock_exclusive_for(timeout: Duration): Access::WRITE, try_write_past_claim;
        try_lock_exclusive_until(deadline: Instant): Access::WRITE, try_write_past_claim;
    }
}

// SAFETY: as above.
unsafe impl<G: Marker, const RECURSIVE: bool> RawRwLockUpgrade for RawRwLock<G, RECURSIVE> {
    type UpgradableGuard = G;

    waits! { lock_upgradable: Access::UPGRADABLE; }
    tries! { try_lock_upgradable(): Access::UPGRADABLE, try_upgradable_past_claim; }
    releases! { unlock_upgradable: UPGRADABLE; }
    upgrades! { try_upgrade(); }

    #[inline]
    #[track_caller]
    unsafe fn upgrade(&self, _: G) -> G {
        let token: RwToken = self.token(Access::UPGRADABLE);
        // SAFETY: the caller holds an upgradable read.
        take(self, Access::UPGRADE, || unsafe { self.0.upgrade(token) })
    }
}

// SAFETY: as above.
unsafe impl<G: Marker, const RECURSIVE: bool> RawRwLockUpgradeFair for RawRwLock<G, RECURSIVE> {
    releases! { unlock_upgradable_fair: UPGRADABLE; }
    bumps! { bump_upgradable: UPGRADABLE; }
}

// SAFETY: as above.
unsafe impl<G: Marker, const RECURSIVE: bool> RawRwLockUpgradeDowngrade
    for RawRwLock<G, RECURSIVE>
{
    releases! {
        downgrade_upgradable: UPGRADABLE -> G;
        downgrade_to_upgradable: WRITE -> G;
    }
}

// SAFETY: as above.
unsafe impl<G: Marker, const RECURSIVE: bool> RawRwLockUpgradeTimed for RawRwLock<G, RECURSIVE> {
    tries! {
        try_lock_upgradable_for(timeout: Duration): Access::UPGRADABLE, try_upgradable_past_claim;
        try_lock_upgradable_until(deadline: Instant): Access::UPGRADABLE, try_upgradable_past_claim;
    }
    upgrades! {
        try_upgrade_for(timeout: Duration);
        try_upgrade_until(deadline: Instant);
    }
}
