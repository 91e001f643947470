//! A lock type behind one interface.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::NonNull;
use std::time::Duration;

use raw_lock::Fairness;

/// Something that a thread does with a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Call {
    Lock,
    TryLock,
    TryLockFor(Duration),
    /// With a deadline this far off.
    TryLockUntil(Duration),
    LockAndUnlockFair,
    LockThen,
    /// A closure that another thread may run.
    With,
    /// `is_locked` and `is_contended`.
    Query,
    ClaimPreference,
    GiveUpPreference,
    /// With a timeout, if it has one.
    Read(Option<Duration>),
    TryRead,
    /// An upgradable read, and then the upgrade.
    Upgrade(Option<Duration>),
    /// A write, which ends as a read.
    Downgrade,
    /// Locks, and waits on the lock's condition variable.
    Wait(Option<Duration>),
    /// Locks, and notifies before or after the unlock.
    Notify {
        all: bool,
        holding: bool,
    },
}

impl Call {
    pub(super) fn name_and_whether_it_locks(self) -> (&'static str, bool) {
        match self {
            Self::Lock => ("lock()", true),
            Self::TryLock => ("try_lock()", true),
            Self::TryLockFor(_) => ("try_lock_for()", true),
            Self::TryLockUntil(_) => ("try_lock_until()", true),
            Self::LockAndUnlockFair => ("lock(), to unlock fairly", true),
            Self::LockThen => ("lock_then()", true),
            Self::With => ("with()", true),
            Self::Query => ("is_locked() and is_contended()", false),
            Self::ClaimPreference => ("claim_preference()", false),
            Self::GiveUpPreference => ("give_up_preference()", false),
            Self::Read(None) => ("read()", true),
            Self::Read(Some(_)) => ("try_read_for()", true),
            Self::TryRead => ("try_read()", true),
            Self::Upgrade(None) => ("upgradable_read(), to upgrade", true),
            Self::Upgrade(Some(_)) => ("upgradable_read(), to try_upgrade_for", true),
            Self::Downgrade => ("write(), to downgrade", true),
            Self::Wait(_) => ("lock(), to wait on its Condvar", true),
            Self::Notify { .. } => ("lock(), to notify its Condvar", true),
        }
    }

    /// Whether its section may overlap others of the kind.
    pub(super) fn reads(self) -> bool {
        matches!(self, Self::Read(_) | Self::TryRead | Self::Downgrade)
    }

    pub(super) fn timeout(self) -> Option<Duration> {
        match self {
            Self::TryLockFor(time) | Self::TryLockUntil(time) => Some(time),
            Self::Wait(time) | Self::Read(time) | Self::Upgrade(time) => time,
            _ => None,
        }
    }
}

/// The lock of some [`Form`].
pub(super) type Erased = NonNull<u8>;

/// What a lock's holder does. It is told whether it is the preferred thread.
pub(super) type Section<'a> = &'a mut dyn FnMut(bool);

pub(super) trait Form: Sync {
    fn about(&self) -> About;

    fn offers(&self, call: Call) -> bool;

    /// # Safety
    ///
    /// `lock` is unused memory of the form's layout.
    unsafe fn create(&self, lock: Erased);

    /// # Safety
    ///
    /// `lock` was created by this form, and is not destroyed. The same goes for the rest.
    unsafe fn label(&self, lock: Erased);

    /// Makes a call that is on offer, and runs `section` if it gets the lock.
    unsafe fn call(&self, lock: Erased, call: Call, section: Section<'_>);

    /// The same for a call on the condition variable. A waiter runs `section` before and after, and
    /// waits only if `is_closed` is not set. Returns the notifications sent or received.
    unsafe fn meet(
        &self,
        lock: Erased,
        call: Call,
        is_closed: &Cell<bool>,
        section: Section<'_>,
    ) -> usize;

    unsafe fn destroy(&self, lock: Erased);
}

#[derive(Clone, Copy)]
pub(super) struct About {
    pub(super) name: &'static str,
    pub(super) fairness: Fairness,
    pub(super) layout: Layout,
    /// Whether the next holder may free the lock while the last is still in `unlock`.
    pub(super) frees_early: bool,
}

pub(super) const OFFERED: &str = "the call is on offer";
