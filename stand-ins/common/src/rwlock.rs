//! The raw reader-writer lock.

use std::marker::PhantomData;
use std::time::{Duration, Instant};

use qspinlock::{QRwLock, RwToken, Stealing};
use raw_lock::lock_api::{
    self, RawRwLockDowngrade, RawRwLockFair, RawRwLockTimed, RawRwLockUpgrade,
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RawRwLockUpgradeTimed,
};
use raw_lock::watch::{self, Access};
use raw_lock::{Native, Park};

use crate::marker::{Marker, take, try_take};

/// The raw lock of `qspinlock::RwLock` or `RecursiveRwLock`, with guards `G`.
#[repr(transparent)]
pub struct RawRwLock<G, const RECURSIVE: bool = false>(
    QRwLock<Park, Native, Stealing, RECURSIVE>,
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

    /// In `parking_lot` a writer keeps no reader out while it waits for an upgradable one, and a program
    /// may count on that.
    #[inline(always)]
    fn enter_early(&self, access: Access) -> Option<RwToken> {
        (access == Access::READ && self.0.is_locked_upgradable())
            .then(|| self.0.try_join_readers())?
    }

    /// For a holder, which need not be the thread that locked.
    #[inline(always)]
    fn token(&self, held: Access) -> RwToken {
        watch::release_anywhere::<Native>(self, held);
        RwToken::ASSUMED
    }
}

/// Methods that wait: each with its access, and its form with a timeout.
macro_rules! waits {
    ($($name:ident, $timed:ident: $access:expr;)*) => {$(
        #[inline]
        #[track_caller]
        fn $name(&self) -> G {
            let wait = || self.enter_early($access).unwrap_or_else(|| self.0.$name());
            take(self, $access, wait, |time| self.enter_early($access).or_else(|| self.0.$timed(time)))
        }
    )*};
}

/// Methods that may fail.
macro_rules! tries {
    ($($name:ident($($limit:ident: $kind:ty)?): $access:expr;)*) => {$(
        #[inline]
        #[track_caller]
        fn $name(&self $(, $limit: $kind)?) -> Option<G> {
            try_take(self, $access, || self.enter_early($access).or_else(|| self.0.$name($($limit)?)))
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

// SAFETY: every call goes to the inner lock, whose releases use nothing of the locking thread's.
unsafe impl<G: Marker, const RECURSIVE: bool> lock_api::RawRwLock for RawRwLock<G, RECURSIVE> {
    const INIT: Self = Self(QRwLock::new(), PhantomData);

    type SharedGuard = G;
    type ExclusiveGuard = G;

    waits! {
        lock_shared, try_lock_shared_for: Self::READ;
        lock_exclusive, try_lock_exclusive_for: Access::WRITE;
    }
    tries! {
        try_lock_shared(): Self::READ;
        try_lock_exclusive(): Access::WRITE;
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
        try_lock_exclusive_for(timeout: Duration): Access::WRITE;
        try_lock_exclusive_until(deadline: Instant): Access::WRITE;
    }
}

// SAFETY: as above.
unsafe impl<G: Marker, const RECURSIVE: bool> RawRwLockUpgrade for RawRwLock<G, RECURSIVE> {
    type UpgradableGuard = G;

    waits! { lock_upgradable, try_lock_upgradable_for: Access::UPGRADABLE; }
    tries! { try_lock_upgradable(): Access::UPGRADABLE; }
    releases! { unlock_upgradable: UPGRADABLE; }
    upgrades! { try_upgrade(); }

    #[inline]
    #[track_caller]
    unsafe fn upgrade(&self, _: G) -> G {
        let token: RwToken = self.token(Access::UPGRADABLE);
        // SAFETY: the caller holds an upgradable read, and still does after a timeout.
        unsafe {
            let upgrade_for = |time: Duration| self.0.try_upgrade_for(RwToken::ASSUMED, time).ok();
            take(self, Access::UPGRADE, || self.0.upgrade(token), upgrade_for)
        }
    }
}

// SAFETY: as above.
unsafe impl<G: Marker, const RECURSIVE: bool> RawRwLockUpgradeFair for RawRwLock<G, RECURSIVE> {
    releases! { unlock_upgradable_fair: UPGRADABLE; }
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
        try_lock_upgradable_for(timeout: Duration): Access::UPGRADABLE;
        try_lock_upgradable_until(deadline: Instant): Access::UPGRADABLE;
    }
    upgrades! {
        try_upgrade_for(timeout: Duration);
        try_upgrade_until(deadline: Instant);
    }
}
