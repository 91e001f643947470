//! The asymmetric reader-writer lock.

use std::sync::atomic::Ordering::Relaxed;

use asymmetric::AsymmetricRwLock;

use super::rwlock::{RwLock, Upgradable, count, read, snapshots};
use super::sleeping::TIMEOUTS;
use super::*;
use crate::machine::{choose, run_in_order};

/// Each read of the general lock offers a bias.
type Biasing = AsymmetricRwLock<Loom, 1>;

pub(super) fn models() -> Vec<Model> {
    let revokes: &[&str] = &["revoke_bias", "handshakes"];
    vec![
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
