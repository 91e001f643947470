//! The traits of `lock_api` 0.4, which pass no guards, on raw locks that have those of 0.5.

use std::time::{Duration, Instant};

use stand_in_common::lock_api::{
    RawMutex as _, RawMutexFair as _, RawMutexTimed as _, RawRwLock as _, RawRwLockDowngrade as _,
    RawRwLockFair as _, RawRwLockTimed as _, RawRwLockUpgrade as _, RawRwLockUpgradeDowngrade as _,
    RawRwLockUpgradeFair as _, RawRwLockUpgradeTimed as _,
};

use crate::Marker;

type GuardMarker = cfg_select! {
    feature = "send_guard" => { lock_api::GuardSend }
    _ => { lock_api::GuardNoSend }
};

/// The raw lock of [`Mutex`](crate::Mutex).
pub struct RawMutex(pub(crate) stand_in_common::RawMutex<Marker>);

/// The raw lock of [`FairMutex`](crate::FairMutex).
pub struct RawFairMutex(stand_in_common::RawFairMutex<Marker>);

/// The raw lock of [`RwLock`](crate::RwLock).
pub struct RawRwLock(stand_in_common::RawRwLock<Marker>);

/// Methods that go to their namesakes. `then` turns a result into this version's.
macro_rules! forward {
    ($(fn $name:ident($($limit:ident: $kind:ty)?) $(-> $result:ty $(, $then:ident)?)?;)*) => {$(
        #[inline]
        #[track_caller]
        fn $name(&self $(, $limit: $kind)?) $(-> $result)? {
            let _result = self.0.$name($($limit)?);
            $(_result $(.$then())?)?
        }
    )*};
    ($(unsafe fn $name:ident($($limit:ident: $kind:ty)?) $(-> $result:ty, $then:ident)?;)*) => {$(
        #[inline]
        #[track_caller]
        unsafe fn $name(&self $(, $limit: $kind)?) $(-> $result)? {
            // SAFETY: the caller holds the lock as this method needs, and a guard has no contents.
            let _result = unsafe { self.0.$name(Marker::default() $(, $limit)?) };
            $(_result.$then())?
        }
    )*};
}

/// The same for a method that borrows its guard.
macro_rules! bump {
    ($name:ident) => {
        #[inline]
        unsafe fn $name(&self) {
            // SAFETY: as in `forward`.
            unsafe { self.0.$name(&mut Marker::default()) };
        }
    };
}

macro_rules! mutex {
    ($name:ident) => {
        // SAFETY: every call goes to the inner lock, whose guards are `Send` when these are.
        unsafe impl lock_api::RawMutex for $name {
            const INIT: Self = Self(stand_in_common::$name::INIT);

            type GuardMarker = GuardMarker;

            forward! {
                fn lock();
                fn try_lock() -> bool, is_some;
                fn is_locked() -> bool;
            }
            forward! { unsafe fn unlock(); }
        }

        // SAFETY: as above.
        unsafe impl lock_api::RawMutexFair for $name {
            forward! { unsafe fn unlock_fair(); }
            bump!(bump);
        }

        // SAFETY: as above.
        unsafe impl lock_api::RawMutexTimed for $name {
            type Duration = Duration;
            type Instant = Instant;

            forward! {
                fn try_lock_for(timeout: Duration) -> bool, is_some;
                fn try_lock_until(deadline: Instant) -> bool, is_some;
            }
        }
    };
}

mutex!(RawMutex);
mutex!(RawFairMutex);

// SAFETY: every call goes to the inner lock, whose guards are `Send` when these are.
unsafe impl lock_api::RawRwLock for RawRwLock {
    const INIT: Self = Self(stand_in_common::RawRwLock::INIT);

    type GuardMarker = GuardMarker;

    forward! {
        fn lock_shared();
        fn lock_exclusive();
        fn try_lock_shared() -> bool, is_some;
        fn try_lock_exclusive() -> bool, is_some;
        fn is_locked() -> bool;
    }
    forward! {
        unsafe fn unlock_shared();
        unsafe fn unlock_exclusive();
    }

    /// Unlike 0.13, this version counts a writer that still waits for readers.
    #[inline]
    fn is_locked_exclusive(&self) -> bool {
        self.0.has_writer()
    }
}

// SAFETY: as above.
unsafe impl lock_api::RawRwLockFair for RawRwLock {
    forward! {
        unsafe fn unlock_shared_fair();
        unsafe fn unlock_exclusive_fair();
    }
    bump!(bump_exclusive);
}

// SAFETY: as above.
unsafe impl lock_api::RawRwLockDowngrade for RawRwLock {
    forward! { unsafe fn downgrade(); }
}

// SAFETY: as above.
unsafe impl lock_api::RawRwLockTimed for RawRwLock {
    type Duration = Duration;
    type Instant = Instant;

    forward! {
        fn try_lock_shared_for(timeout: Duration) -> bool, is_some;
        fn try_lock_shared_until(deadline: Instant) -> bool, is_some;
        fn try_lock_exclusive_for(timeout: Duration) -> bool, is_some;
        fn try_lock_exclusive_until(deadline: Instant) -> bool, is_some;
    }
}

// SAFETY: as above. Either way in is an ordinary read.
unsafe impl lock_api::RawRwLockRecursive for RawRwLock {
    #[inline]
    #[track_caller]
    fn lock_shared_recursive(&self) {
        if self.0.try_join_readers().is_none() {
            self.0.lock_shared();
        }
    }

    #[inline]
    #[track_caller]
    fn try_lock_shared_recursive(&self) -> bool {
        self.0.try_join_readers().is_some()
    }
}

// SAFETY: as above.
unsafe impl lock_api::RawRwLockRecursiveTimed for RawRwLock {
    #[inline]
    #[track_caller]
    fn try_lock_shared_recursive_for(&self, timeout: Duration) -> bool {
        self.0.try_join_readers().is_some() || self.0.try_lock_shared_for(timeout).is_some()
    }

    #[inline]
    #[track_caller]
    fn try_lock_shared_recursive_until(&self, deadline: Instant) -> bool {
        self.0.try_join_readers().is_some() || self.0.try_lock_shared_until(deadline).is_some()
    }
}

// SAFETY: as above.
unsafe impl lock_api::RawRwLockUpgrade for RawRwLock {
    forward! {
        fn lock_upgradable();
        fn try_lock_upgradable() -> bool, is_some;
    }
    forward! {
        unsafe fn unlock_upgradable();
        unsafe fn upgrade();
        unsafe fn try_upgrade() -> bool, is_ok;
    }
}

// SAFETY: as above.
unsafe impl lock_api::RawRwLockUpgradeFair for RawRwLock {
    forward! { unsafe fn unlock_upgradable_fair(); }
    bump!(bump_upgradable);
}

// SAFETY: as above.
unsafe impl lock_api::RawRwLockUpgradeDowngrade for RawRwLock {
    forward! {
        unsafe fn downgrade_upgradable();
        unsafe fn downgrade_to_upgradable();
    }
}

// SAFETY: as above.
unsafe impl lock_api::RawRwLockUpgradeTimed for RawRwLock {
    forward! {
        fn try_lock_upgradable_for(timeout: Duration) -> bool, is_some;
        fn try_lock_upgradable_until(deadline: Instant) -> bool, is_some;
    }
    forward! {
        unsafe fn try_upgrade_for(timeout: Duration) -> bool, is_ok;
        unsafe fn try_upgrade_until(deadline: Instant) -> bool, is_ok;
    }
}
