//! How a lock of the catalogue tells a search of schedules which calls it has.

use std::time::Duration;

use asymmetric::PreferenceExt;
use raw_lock::RawLock;
use raw_lock::lock_api::{
    RawMutexFair, RawMutexTimed, RawRwLockFair, RawRwLockUpgradeDowngrade, RawRwLockUpgradeTimed,
};

use crate::writers::RawSharedLock;

/// A mutex with timeouts and a fair unlock, on a platform whose clock counts from zero.
pub trait Sleeping:
    RawLock + RawMutexFair + RawMutexTimed<Duration = Duration, Instant = Duration> + Sync + 'static
{
}

impl<R: RawLock + RawMutexFair + Sync + 'static> Sleeping for R where
    R: RawMutexTimed<Duration = Duration, Instant = Duration>
{
}

/// A reader-writer lock with upgrades, downgrades and a fair unlock.
pub trait Upgradable: RawSharedLock + RawRwLockUpgradeDowngrade + RawRwLockFair + 'static {}

impl<R: RawSharedLock + RawRwLockUpgradeDowngrade + RawRwLockFair + 'static> Upgradable for R {}

/// Takes the types that are searched under one name. A `variant` follows that name in a report.
pub trait Forms {
    /// A mutex with only the calls of [`RawLock`].
    fn spinning<R: RawLock + Sync + 'static>(&mut self);

    /// The spinning MCS lock, with `lock_then`.
    fn with_stack_nodes(&mut self);

    /// A mutex that sleeps, with a condition variable.
    fn sleeping<R: Sleeping>(&mut self);

    /// The same, with a preference.
    fn asymmetric<R: Sleeping + PreferenceExt>(&mut self, variant: &'static str);

    /// The combining lock, with its closures.
    fn combining(&mut self);

    /// A reader-writer lock with no timeouts.
    fn spinning_rw<R: Upgradable>(&mut self);

    /// One that has them.
    fn sleeping_rw<R>(&mut self, variant: &'static str)
    where
        R: Upgradable + RawRwLockUpgradeTimed<Duration = Duration>;
}
