//! The reader-writer locks.

use std::sync::atomic::Ordering::Relaxed;

use asymmetric::AsymmetricRwLock;
use qspinlock::{Fifo, QRwLock};
use raw_lock::Platform;
use raw_lock::lock_api::{
    RawRwLock, RawRwLockUpgradeDowngrade, RwLockUpgradableReadGuard, RwLockWriteGuard,
};

use super::sleeping::TIMEOUTS;
use super::*;
use crate::machine::{choose, run_in_order};

type Spinning = QRwLock<Spin, Loom, Fifo>;
type Sleeping = QRwLock<Park, Loom, Stealing<1, 2>>;
type Recursive = QRwLock<Park, Loom, Stealing<1, 2>, true>;
/// Each read of the general lock offers a bias.
type Biasing = AsymmetricRwLock<Loom, 1>;
type RwLock<L> = lock_api::RwLock<L, Counter>;
type Upgradable<'a, L> = RwLockUpgradableReadGuard<'a, L, Counter>;

pub(super) fn models() -> Vec<Model> {
    let waits: &[&str] = &["change_when"];
    let sleeps: &[&str] = &["sleeps"];
    let signs: &[&str] = &["with_sign", "is_awaited"];
    let revokes: &[&str] = &["revoke_bias", "handshakes"];
    vec![
        Model::new("spin-rwlock", "mixed", 2, mixed::<Spinning>).reaching(waits),
        Model::new("rwlock", "mixed", 1, mixed::<Sleeping>).reaching(sleeps),
        Model::new("spin-rwlock", "upgrade", 2, upgrade::<Spinning>).reaching(&["upgrade_slow"]),
        Model::new("rwlock", "upgrade", 1, upgrade::<Sleeping>).reaching(&["upgrade_slow"]),
        Model::new("rwlock", "upgrade-times-out", 1, upgrade_times_out).reaching(&["gives up"]),
        Model::new("rwlock", "writer-times-out", 1, writer_times_out).reaching(&["gives up"]),
        Model::new("rwlock", "freed-by-next-writer", 2, freed_by_next_writer),
        Model::new("rwlock", "recursive-read", 2, recursive_read).reaching(sleeps),
        Model::new(
            "rwlock",
            "upgradable-makes-way",
            1,
            upgradable_makes_way::<Sleeping>,
        )
        .reaching(signs),
        Model::new(
            "spin-rwlock",
            "upgradable-makes-way",
            1,
            upgradable_makes_way::<Spinning>,
        )
        .reaching(signs),
        Model::new("rwlock", "writer-makes-way", 1, writer_makes_way).reaching(signs),
        Model::new("rwlock", "snapshots", 1, snapshots::<Sleeping>),
        Model::new("asymmetric-rwlock", "snapshots", 2, snapshots::<Biasing>),
        Model::new("asymmetric-rwlock", "revoke", 2, revoke).reaching(revokes),
        Model::new("asymmetric-rwlock", "no-handshake", 1, revoke).with(|s| s.no_handshake = true),
        Model::new("asymmetric-rwlock", "bias-returns", 1, bias_returns).reaching(revokes),
        Model::new("asymmetric-rwlock", "writer-gives-up", 1, writer_gives_up)
            .reaching(&["gives up"]),
        Model::new(
            "asymmetric-rwlock",
            "seat-changes-hands",
            1,
            seat_changes_hands,
        )
        .reaching(&["take_over"]),
        Model::new("asymmetric-rwlock", "freed-by-writer", 2, freed_by_writer).reaching(revokes),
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

/// Runs `hold` on a written lock, and keeps its result until a reader that came after `waiter` has read.
fn outlast_reader<'a, L: RawRwLock, G>(
    lock: &'a RwLock<L>,
    hold: impl Fn(&'a RwLock<L>) -> G,
    waiter: &dyn Fn(),
) {
    let has_read: raw_lock::Atomic<u32, Loom> = raw_lock::Atomic::new(0);
    let holder = || {
        let _guard: G = hold(lock);
        while has_read.load(Relaxed) == 0 {
            has_read.sleep(0, None);
        }
    };
    let reader = || {
        lock.read().get();
        has_read.store(1, Relaxed);
        Loom::wake(has_read.address());
    };
    run_in_order(&[&holder, waiter, &reader]);
}

fn upgradable_makes_way<L: RawRwLockUpgradeDowngrade>() {
    let lock: RwLock<L> = RwLock::new(Counter::new());
    outlast_reader(
        &lock,
        |lock| RwLockWriteGuard::downgrade_to_upgradable(written(lock)),
        &|| _ = lock.upgradable_read().get(),
    );
    assert_eq!(count(&lock), 1);
}

fn writer_makes_way() {
    let lock: RwLock<Recursive> = RwLock::new(Counter::new());
    outlast_reader(
        &lock,
        |lock| RwLockWriteGuard::downgrade(written(lock)),
        &|| _ = lock.write().bump(),
    );
    assert_eq!(count(&lock), 2);
}

fn written<L: RawRwLock>(lock: &RwLock<L>) -> RwLockWriteGuard<'_, L, Counter> {
    let guard: RwLockWriteGuard<'_, L, Counter> = lock.write();
    guard.bump();
    linger();
    guard
}

/// Questions about the lock, from a thread that knows nothing else of it.
fn snapshots<L: RawRwLock>() {
    let lock: RwLock<L> = RwLock::new(Counter::new());
    let watch = || {
        lock.is_locked();
        assert!(!lock.is_locked_exclusive());
    };
    run_in_order(&[&|| (0..3).for_each(|_| read(&lock)), &watch]);
    assert_eq!(count(&lock), 0);
}

/// The first read gets the thread a seat, and the second biases the lock.
fn biased() -> RwLock<Biasing> {
    let lock: RwLock<Biasing> = RwLock::new(Counter::new());
    (0..2).for_each(|_| drop(lock.read()));
    lock
}

/// The reader's first call takes a seat, and its second is the inlined one.
fn revoke() {
    let lock: RwLock<Biasing> = biased();
    let reader = || {
        lock.read().get();
        read(&lock);
    };
    run_in_order(&[&reader, &|| _ = lock.write().bump()]);
    assert_eq!(count(&lock), 1);
}

/// A reader that only follows the bias must see the write before it.
fn bias_returns() {
    let lock: RwLock<Biasing> = biased();
    let writer = || {
        lock.write().bump();
        (0..2).for_each(|_| _ = lock.read().get());
    };
    run_in_order(&[&writer, &|| (0..2).for_each(|_| read(&lock))]);
    assert_eq!(count(&lock), 1);
}

/// The next writer must still wait for the reader.
fn writer_gives_up() {
    let lock: RwLock<Biasing> = biased();
    let timeout: Option<Duration> = choose(&[None, Some(TIMEOUTS[0]), Some(TIMEOUTS[1])]);
    let writer = || {
        match timeout.map_or_else(|| lock.try_write(), |time| lock.try_write_for(time)) {
            Some(guard) => _ = guard.bump(),
            None => note("gives up"),
        }
        Upgradable::upgrade(lock.upgradable_read()).bump();
    };
    run_in_order(&[&|| read(&lock), &writer]);
    assert!(count(&lock) >= 1);
}

/// A guard outlives its tenancy, and the writer sees only what the seat's next tenant wrote.
fn seat_changes_hands() {
    let (lock, other): (RwLock<Biasing>, RwLock<Biasing>) = (biased(), biased());
    let leaver = || {
        let guard = lock.read();
        raw_lock::Local::retire::<Loom>();
        guard.get();
    };
    run_in_order(&[&leaver, &|| read(&other), &|| _ = lock.write().bump()]);
    assert_eq!(count(&lock), 1);
}

/// A biased reader is still in its unlock.
fn freed_by_writer() {
    let lock: Doomed<RwLock<Biasing>> = Doomed::new(biased());
    let is_inside: raw_lock::Atomic<u32, Loom> = raw_lock::Atomic::new(0);
    let reader = || {
        let guard = lock.read();
        is_inside.store(1, Relaxed);
        guard.get();
    };
    let writer = || {
        is_inside.spin_until::<Spin>(Relaxed, |it| it == 1);
        lock.write().bump();
        // SAFETY: both acquisitions are over.
        unsafe { lock.free() };
    };
    run_in_order(&[&reader, &writer]);
}
