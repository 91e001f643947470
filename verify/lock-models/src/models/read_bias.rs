//! The asymmetric reader-writer lock.

use asymmetric::AsymmetricRwLock;

use super::rwlock::{RwLock, Upgradable, read, read_briefly, settle, snapshots, write};
use super::*;

/// Each read of the general lock offers a bias.
type Biasing = AsymmetricRwLock<Loom, 1>;

pub(super) fn models() -> Vec<Model> {
    let name: &str = "asymmetric-rwlock";
    let revokes: &[&str] = &["revoke_bias", "handshakes"];
    vec![
        Model::new(name, 2, snapshots::<Biasing>),
        Model::new(name, 2, revoke).reaching(revokes),
        Model::on(NoHandshake, name, 1, revoke),
        Model::new(name, 1, bias_returns).reaching(revokes),
        Model::new(name, 1, writer_gives_up).reaching(&["gives up"]),
        Model::new(name, 1, seat_changes_hands).reaching(&["take_over"]),
        Model::new(name, 2, freed_by_writer).reaching(revokes),
    ]
}

/// The first read gets the thread a seat, and the second biases the lock.
fn biased() -> RwLock<Biasing> {
    let lock: RwLock<Biasing> = RwLock::new(Counter::new());
    (0..2).for_each(|_| drop(lock.read()));
    lock
}

fn contend(lock: RwLock<Biasing>, threads: &[Thread<'_, RwLock<Biasing>>]) {
    run_on(&lock, threads);
    settle(&lock);
}

/// The reader's first call takes a seat, and its second is the inlined one.
fn revoke() {
    contend(biased(), &[&then(read_briefly, read), &write]);
}

/// A reader that only follows the bias must see the write before it.
fn bias_returns() {
    contend(biased(), &[&then(write, twice(read_briefly)), &twice(read)]);
}

/// The next writer must still wait for the reader.
fn writer_gives_up() {
    let timeout: Option<Duration> = choose(&[None, Some(Duration::ZERO), Some(LONG)]);
    let writer = |lock: &RwLock<Biasing>| {
        let guard = timeout.map_or_else(|| lock.try_write(), |time| lock.try_write_for(time));
        attempt(guard.map(|guard| guard.bump()));
        Upgradable::upgrade(lock.upgradable_read()).bump();
    };
    contend(biased(), &[&read, &writer]);
}

/// A guard outlives its tenancy, and the writer sees only what the seat's next tenant wrote.
fn seat_changes_hands() {
    let (lock, other): (RwLock<Biasing>, RwLock<Biasing>) = (biased(), biased());
    let leaver = |lock: &RwLock<Biasing>| {
        let guard = lock.read();
        exit(lock);
        guard.get();
    };
    contend(lock, &[&leaver, &|_| read(&other), &write]);
}

/// A biased reader is still in its unlock.
fn freed_by_writer() {
    let (lock, is_inside): (Doomed<RwLock<Biasing>>, Signal) =
        (Doomed::new(biased()), Signal::new());
    let reader = || {
        let guard = lock.read();
        is_inside.set();
        guard.get();
    };
    let writer = || {
        is_inside.wait();
        write(&lock);
        // SAFETY: both acquisitions are over.
        unsafe { lock.free() };
    };
    run_in_order(&[&reader, &writer]);
}
