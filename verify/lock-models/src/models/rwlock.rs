//! The reader-writer lock.

use qspinlock::{Fifo, QRwLock};
use raw_lock::lock_api::{
    RawRwLock, RawRwLockUpgradeDowngrade, RwLockUpgradableReadGuard, RwLockWriteGuard,
};

use super::sleeping::TIMEOUTS;
use super::*;
use crate::machine::{choose, run_in_order};

type Spinning = QRwLock<Spin, Loom, Fifo>;
type Sleeping = QRwLock<Park, Loom, Stealing<1, 2>>;
type Recursive = QRwLock<Park, Loom, Stealing<1, 2>, true>;
type RwLock<L> = lock_api::RwLock<L, Counter>;
type Upgradable<'a, L> = RwLockUpgradableReadGuard<'a, L, Counter>;

pub(super) fn models() -> Vec<Model> {
    let waits: &[&str] = &["change_when"];
    let sleeps: &[&str] = &["sleeps"];
    vec![
        Model::new("spin-rwlock", "mixed", 2, mixed::<Spinning>).reaching(waits),
        Model::new("rwlock", "mixed", 1, mixed::<Sleeping>).reaching(sleeps),
        Model::new("spin-rwlock", "upgrade", 2, upgrade::<Spinning>).reaching(&["upgrade_slow"]),
        Model::new("rwlock", "upgrade", 1, upgrade::<Sleeping>).reaching(&["upgrade_slow"]),
        Model::new("rwlock", "upgrade-times-out", 1, upgrade_times_out).reaching(&["gives up"]),
        Model::new("rwlock", "writer-times-out", 1, writer_times_out).reaching(&["gives up"]),
        Model::new("rwlock", "freed-by-next-writer", 2, freed_by_next_writer),
        Model::new("rwlock", "recursive-read", 2, recursive_read).reaching(sleeps),
    ]
}

fn read<L: RawRwLock>(lock: &RwLock<L>) {
    let guard = lock.read();
    guard.get();
    linger();
}

fn count<L: RawRwLock>(lock: &RwLock<L>) -> u32 {
    assert!(!lock.is_locked() && !lock.is_locked_exclusive());
    lock.try_write().expect("an idle lock is free").get()
}

fn mixed<L: RawRwLock>() {
    let lock: RwLock<L> = RwLock::new(Counter::new());
    let write_twice = || (0..2).for_each(|_| _ = lock.write().bump());
    run_in_order(&[&|| read(&lock), &write_twice, &|| read(&lock)]);
    assert_eq!(count(&lock), 2);
}

/// No write comes between an upgradable read and its own, or between that and the read after it.
fn upgrade<L: RawRwLockUpgradeDowngrade>() {
    let lock: RwLock<L> = RwLock::new(Counter::new());
    let upgrader = || {
        let guard: Upgradable<'_, L> = lock.upgradable_read();
        let seen: u32 = guard.get();
        let guard: RwLockWriteGuard<'_, L, Counter> = Upgradable::upgrade(guard);
        assert_eq!(guard.bump(), seen + 1);
        assert_eq!(RwLockWriteGuard::downgrade(guard).get(), seen + 1);
    };
    run_in_order(&[&|| read(&lock), &upgrader, &upgrader]);
    assert_eq!(count(&lock), 2);
}

/// The reader that an upgrader kept out must be let in when it gives up.
fn upgrade_times_out() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    let (held, timeout) = (lock.read(), choose(&TIMEOUTS));
    let upgrader = || {
        let kept: Result<_, Upgradable<'_, Sleeping>> =
            Upgradable::try_upgrade_for(lock.upgradable_read(), timeout);
        assert!(kept.is_err(), "it upgraded beside a reader");
        note("gives up");
        // So that no later release can stand in for the wake-up.
        std::mem::forget(kept);
    };
    run_in_order(&[&upgrader, &|| read(&lock)]);
    drop(held);
}

/// So must the reader behind a writer.
fn writer_times_out() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    let (held, timeout) = (lock.read(), choose(&TIMEOUTS));
    let writer = || {
        assert!(lock.try_write_for(timeout).is_none());
        note("gives up");
    };
    run_in_order(&[&writer, &|| read(&lock)]);
    drop(held);
    assert_eq!(count(&lock), 0);
}

/// A reader or a writer is still in its unlock.
fn freed_by_next_writer() {
    let lock: Doomed<RwLock<Sleeping>> = Doomed::new(RwLock::new(Counter::new()));
    let downgrades: bool = choose(&[false, true]);
    let use_and_free = || {
        let guard: RwLockWriteGuard<'_, Sleeping, Counter> = lock.write();
        if guard.bump() == 2 {
            drop(guard);
            // SAFETY: both acquisitions are over.
            unsafe { lock.free() };
        } else if downgrades {
            RwLockWriteGuard::downgrade(guard).get();
        }
    };
    run_in_order(&[&use_and_free, &use_and_free]);
}

fn recursive_read() {
    let lock: RwLock<Recursive> = RwLock::new(Counter::new());
    let reader = || {
        let outer = lock.read();
        linger();
        assert_eq!(lock.read().get(), outer.get());
    };
    run_in_order(&[&reader, &|| _ = lock.write().bump()]);
    assert_eq!(count(&lock), 1);
}
