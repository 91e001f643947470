//! The reader-writer locks as forms.

use std::alloc::Layout;
use std::cell::Cell;
use std::time::Duration;

use asymmetric::AsymmetricRwLock;
use lock_harness::catalogue::Lock;
use lock_harness::writers::RawSharedLock;
use qspinlock::QRwLock;
use raw_lock::lock_api::{RawRwLockFair, RawRwLockUpgradeDowngrade, RawRwLockUpgradeTimed};
use raw_lock::{Fairness, Park, Spin};

use super::form::{About, Call, Erased, Form, OFFERED, Section};
use super::platform::Checked;

trait Rw: RawSharedLock + RawRwLockUpgradeDowngrade + RawRwLockFair + 'static {}
impl<R: RawSharedLock + RawRwLockUpgradeDowngrade + RawRwLockFair + 'static> Rw for R {}

/// A timed call, up to its section.
type Timed<R> = fn(&R, Call, Duration) -> Option<Held<R>>;

enum Held<R: Rw> {
    Read(R::SharedGuard),
    Write(R::ExclusiveGuard),
}

struct RwVerbs<R: Rw> {
    name: &'static str,
    timed: Option<Timed<R>>,
}

fn timed<R>(lock: &R, call: Call, time: Duration) -> Option<Held<R>>
where
    R: Rw + RawRwLockUpgradeTimed<Duration = Duration>,
{
    match call {
        Call::Read(_) => lock.try_lock_shared_for(time).map(Held::Read),
        // SAFETY: each guard is this lock's.
        Call::Upgrade(_) => unsafe {
            let upgraded = lock.try_upgrade_for(lock.lock_upgradable(), time);
            let upgraded = upgraded.map_err(|kept| lock.unlock_upgradable(kept));
            upgraded.ok().map(Held::Write)
        },
        _ => lock.try_lock_exclusive_for(time).map(Held::Write),
    }
}

impl<R: Rw> Form for RwVerbs<R> {
    fn about(&self) -> About {
        About {
            name: self.name,
            fairness: Fairness::Unfair,
            layout: Layout::new::<R>(),
            frees_early: true,
        }
    }

    fn offers(&self, call: Call) -> bool {
        use Call::*;
        match call {
            Lock | TryLock | LockAndUnlockFair | Query => true,
            Read(None) | TryRead | Upgrade(None) | Downgrade => true,
            TryLockFor(_) | Read(_) | Upgrade(_) => self.timed.is_some(),
            _ => false,
        }
    }

    unsafe fn create(&self, lock: Erased) {
        // SAFETY: the caller's promise.
        unsafe { lock.cast::<R>().write(R::INIT) };
    }

    unsafe fn label(&self, lock: Erased) {
        // SAFETY: the caller's promise.
        unsafe { lock.cast::<R>().as_ref() }.label_fields();
    }

    unsafe fn call(&self, lock: Erased, call: Call, section: Section<'_>) {
        // SAFETY: the caller's promise.
        let lock: &R = unsafe { lock.cast().as_ref() };
        let held: Option<Held<R>> = match (call, call.timeout()) {
            (_, Some(time)) => self.timed.expect(OFFERED)(lock, call, time),
            (Call::Read(_), _) => Some(Held::Read(lock.lock_shared())),
            (Call::TryRead, _) => lock.try_lock_shared().map(Held::Read),
            (Call::TryLock, _) => lock.try_lock_exclusive().map(Held::Write),
            (Call::Upgrade(_), _) => {
                // SAFETY: the guard is this lock's.
                Some(Held::Write(unsafe { lock.upgrade(lock.lock_upgradable()) }))
            }
            (Call::Downgrade, _) => {
                // SAFETY: as above.
                Some(Held::Read(unsafe { lock.downgrade(lock.lock_exclusive()) }))
            }
            (Call::Query, _) => {
                lock.is_locked();
                None
            }
            _ => Some(Held::Write(lock.lock_exclusive())),
        };
        let Some(held) = held else { return };
        section(false);
        // SAFETY: the guard is this lock's.
        unsafe {
            match (held, call) {
                (Held::Read(guard), _) => lock.unlock_shared(guard),
                (Held::Write(guard), Call::LockAndUnlockFair) => lock.unlock_exclusive_fair(guard),
                (Held::Write(guard), _) => lock.unlock_exclusive(guard),
            }
        }
    }

    unsafe fn meet(&self, _: Erased, call: Call, _: &Cell<bool>, _: Section<'_>) -> usize {
        unreachable!("{call:?} is not on offer")
    }

    unsafe fn destroy(&self, lock: Erased) {
        // SAFETY: the caller's promise.
        unsafe { lock.cast::<R>().drop_in_place() };
    }
}

fn sleeping<R: Rw + RawRwLockUpgradeTimed<Duration = Duration>>(
    name: &'static str,
) -> Box<dyn Form> {
    Box::new(RwVerbs::<R> {
        name,
        timed: Some(timed),
    })
}

/// As for the mutexes, the shipped type comes first, and then the same code with small parameters.
pub(super) fn named(lock: Lock) -> Vec<Box<dyn Form>> {
    let name: &str = lock.name();
    match lock {
        Lock::QspinlockRw => vec![
            sleeping::<QRwLock<Park, Checked>>(name),
            sleeping::<QRwLock<Park, Checked, true>>("qspinlock-rw, recursive"),
        ],
        Lock::AsymmetricRw => vec![
            sleeping::<AsymmetricRwLock<Checked>>(name),
            sleeping::<AsymmetricRwLock<Checked, 1>>("asymmetric-rw with a streak of 1"),
            sleeping::<AsymmetricRwLock<Checked, 2>>("asymmetric-rw with a streak of 2"),
        ],
        _ => vec![Box::new(RwVerbs::<QRwLock<Spin, Checked>> {
            name,
            timed: None,
        })],
    }
}
