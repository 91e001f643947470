//! The queued reader-writer lock.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;

use qspinlock::QRwLock;
use raw_lock::Atomic;
use raw_lock::lock_api::{
    RawRwLock, RawRwLockUpgradeDowngrade, RwLockUpgradableReadGuard, RwLockWriteGuard,
};

use super::barging::PASSES_TO_FIND_STALL;
use super::sleeping::{SHORT, TIMEOUTS};
use super::*;
use crate::machine::{choose, has_been_head, run_in_order};

type Spinning = QRwLock<Spin, Loom>;
type Sleeping = QRwLock<Park, Loom>;
type Recursive = QRwLock<Park, Loom, true>;
pub(super) type RwLock<L> = lock_api::RwLock<L, Counter>;
pub(super) type Upgradable<'a, L> = RwLockUpgradableReadGuard<'a, L, Counter>;
type Writing<'a, L> = RwLockWriteGuard<'a, L, Counter>;

pub(super) fn models() -> Vec<Model> {
    let model =
        |scenario: &str, bound: u32, body: fn()| Model::new("rwlock", scenario, bound, body);
    let slow_clock: fn(&mut Settings) = |settings| settings.slow_clock = true;
    let mut models: Vec<Model> = vec![
        model("upgrade-times-out", 2, upgrade_times_out).reaching(&["gives up"]),
        model("writer-times-out", 2, writer_times_out).reaching(&["gives up"]),
        model("head-times-out", 1, head_times_out).reaching(&["hand_off", "gives up"]),
        model("shared-name", 1, head_times_out)
            .with(|settings| settings.one_row = true)
            .reaching(&["sleeps beside another"]),
        model("beside-the-queue", 2, beside_the_queue).reaching(&["hand_off", "gives up"]),
        model("left-to-no-one", 4, left_to_no_one).reaching(&["hand_off", "sleep_if"]),
        model("another-gives-up", 1, another_gives_up).reaching(&["take_over", "gives up"]),
        model("row-of-readers", 1, row_of_readers).reaching(&["take_sign", "hand_off"]),
        model("bump", 1, bump).reaching(&["hand_off"]),
        model("claim", 1, claim)
            .with(slow_clock)
            .reaching(&["keeps its claim"]),
        model("stalled-head", 0, stalled_head)
            .with(slow_clock)
            .reaching(&["hand_off"]),
        model("spurious-wakes", 1, mixed::<Sleeping>)
            .with(|settings| settings.spurious_wakes = true)
            .reaching(&["wakes spuriously"]),
        model("freed-by-next-writer", 2, freed_by_next_writer),
        model("recursive-read", 2, recursive_read).reaching(&["sleeps"]),
        model("writer-makes-way", 1, writer_makes_way).reaching(&["wake_next_head"]),
        model("writers-make-way", 0, writers_make_way).reaching(&["call_readers"]),
        model("tries", 2, tries).reaching(&["upgrades", "stays a reader"]),
        model("onlooker", 1, onlooker).reaching(&["is contended", "sees a writer"]),
        model("snapshots", 1, snapshots::<Sleeping>),
    ];
    models.extend(suite::<Spinning>("spin-rwlock", &["leave"]));
    models.extend(suite::<Sleeping>("rwlock", &["leave", "call_readers"]));
    models
}

/// `passing` is what a reader does to pass the queue.
fn suite<L: RawRwLockUpgradeDowngrade>(subject: &str, passing: &[&'static str]) -> [Model; 5] {
    let passes = |scenario: &str, bound: u32, body: fn()| {
        Model::new(subject, scenario, bound, body).reaching(passing)
    };
    [
        Model::new(subject, "mixed", 2, mixed::<L>).reaching(&["reach_head", "await_readers"]),
        Model::new(subject, "upgrade", 2, upgrade::<L>).reaching(&["await_readers"]),
        passes("downgrade-to-upgradable", 1, downgrade_to_upgradable::<L>),
        passes("with-upgraded", 1, with_upgraded::<L>),
        passes("upgradable-writer-reader", 0, upgradable_writer_reader::<L>),
    ]
}

pub(super) fn read<L: RawRwLock>(lock: &RwLock<L>) {
    let guard = lock.read();
    guard.get();
    linger();
}

pub(super) fn count<L: RawRwLock>(lock: &RwLock<L>) -> u32 {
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
        let guard: Writing<'_, L> = Upgradable::upgrade(guard);
        assert_eq!(guard.bump(), seen + 1);
        assert_eq!(Writing::downgrade(guard).get(), seen + 1);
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

/// A fair unlock races with the head's timeout, and the writer behind that must be served.
fn head_times_out() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    let timeout: Duration = choose(&TIMEOUTS);
    let impatient = || match lock.try_read_for(timeout) {
        Some(guard) => _ = guard.get(),
        None => note("gives up"),
    };
    let holder = || Writing::unlock_fair(written(&lock));
    run_in_order(&[&holder, &impatient, &|| _ = lock.write().bump()]);
    assert_eq!(count(&lock), 2);
}

/// The holder comes back after a fair unlock, and sleeps until the head has had its turn or given up.
fn beside_the_queue() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    let head_writes: bool = choose(&[false, true]);
    let holder = || {
        Writing::unlock_fair(written(&lock));
        lock.read().get();
    };
    let head = || {
        let seen: Option<u32> = match head_writes {
            true => lock.try_write_until(SHORT).map(|guard| guard.bump()),
            false => lock.try_read_until(SHORT).map(|guard| guard.get()),
        };
        if seen.is_none() {
            note("gives up");
        }
    };
    run_in_order(&[&holder, &head]);
    assert!(count(&lock) >= 1);
}

/// The head gives up too late to prevent a hand-off, and too early to find anyone asleep beside the queue.
fn left_to_no_one() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    let held: Cell<Option<Writing<'_, Sleeping>>> = Cell::new(Some(lock.write()));
    run_in_order(&[&|| drop(lock.try_write_until(Duration::ZERO)), &|| {
        Writing::unlock_fair(held.take().expect("it is taken once"));
        drop(lock.read());
    }]);
    count(&lock);
}

/// A thread that gives up takes over the wake-up which the writer has left to its unlock.
fn another_gives_up() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    let holder = || drop(written(&lock));
    let impatient = || {
        if lock.try_write_until(SHORT).is_none() {
            note("gives up");
        }
    };
    run_in_order(&[&holder, &holder, &|| _ = lock.write().bump(), &impatient]);
    assert_eq!(count(&lock), 3);
}

/// The first reader hands its turn on as a claim, which must not outlast the queue.
fn row_of_readers() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    let reader = || _ = lock.read().get();
    run_in_order(&[&|| Writing::unlock_fair(written(&lock)), &reader, &reader]);
    assert_eq!(count(&lock), 1);
}

/// The writer goes to the end of the queue.
fn bump() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    let writer = || {
        let mut guard: Writing<'_, Sleeping> = written(&lock);
        Writing::bump(&mut guard);
        guard.bump();
    };
    run_in_order(&[&writer, &|| read(&lock), &|| {
        _ = lock.upgradable_read().get()
    }]);
    assert_eq!(count(&lock), 2);
}

/// A writer that comes again and again passes a head that keeps its claim at most once.
fn claim() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    let (passes, is_served): (Cell<u32>, Cell<bool>) = Default::default();
    let barger = || {
        for _ in 0..4 {
            let _guard: Writing<'_, Sleeping> = lock.write();
            passes.set(passes.get() + u32::from(has_been_head(2) && !is_served.get()));
            linger();
        }
    };
    run_in_order(&[&barger, &|| {
        let _guard = lock.read();
        is_served.set(true);
    }]);
    if has_been_head(2) {
        note("keeps its claim");
    }
    assert!(
        passes.get() <= 1,
        "the head was passed {} times",
        passes.get()
    );
    count(&lock);
}

/// With no preemption, the head runs only if the thread that passes it gives way.
fn stalled_head() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    let is_waiting: Cell<bool> = Cell::new(false);
    let barger = || {
        drop(written(&lock));
        (0..=PASSES_TO_FIND_STALL).for_each(|_| _ = lock.write().get());
        assert!(!is_waiting.get(), "the head got no processor");
    };
    run_in_order(&[&barger, &|| {
        is_waiting.set(true);
        lock.write().bump();
        is_waiting.set(false);
    }]);
    assert_eq!(count(&lock), 2);
}

/// None of these waits.
fn tries() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    let upgrader = || match lock.try_upgradable_read().map(Upgradable::try_upgrade) {
        Some(Ok(guard)) => {
            guard.bump();
            note("upgrades");
        }
        Some(Err(guard)) => {
            guard.get();
            note("stays a reader");
        }
        None => {}
    };
    run_in_order(&[&upgrader, &|| {
        lock.try_read().map(|guard| guard.get());
        lock.try_write().map(|guard| guard.bump());
    }]);
    count(&lock);
}

/// A reader or a writer is still in its unlock.
fn freed_by_next_writer() {
    let lock: Doomed<RwLock<Sleeping>> = Doomed::new(RwLock::new(Counter::new()));
    let downgrades: bool = choose(&[false, true]);
    let use_and_free = || {
        let guard: Writing<'_, Sleeping> = lock.write();
        if guard.bump() == 2 {
            drop(guard);
            // SAFETY: both acquisitions are over.
            unsafe { lock.free() };
        } else if downgrades {
            Writing::downgrade(guard).get();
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

/// Lets a guard outlast the read of another thread, which may be in the queue behind those who wait for that
/// guard.
struct Outlasted(Atomic<u32, Loom>);

impl Outlasted {
    fn new() -> Self {
        Self(Atomic::new(0))
    }

    fn keep<G>(&self, _guard: G) {
        self.0.spin_until::<Spin>(Relaxed, |has_read| has_read == 1);
    }

    fn read<L: RawRwLock>(&self, lock: &RwLock<L>) {
        lock.read().get();
        self.0.store(1, Relaxed);
    }
}

fn downgrade_to_upgradable<L: RawRwLockUpgradeDowngrade>() {
    let (lock, reader): (RwLock<L>, Outlasted) = (RwLock::new(Counter::new()), Outlasted::new());
    let holder = || reader.keep(Writing::downgrade_to_upgradable(written(&lock)));
    let waiter = || _ = lock.upgradable_read().get();
    run_in_order(&[&holder, &waiter, &|| reader.read(&lock)]);
    assert_eq!(count(&lock), 1);
}

/// The writer may already sleep when the upgrade sends the reader to the queue.
fn with_upgraded<L: RawRwLockUpgradeDowngrade>() {
    let (lock, reader): (RwLock<L>, Outlasted) = (RwLock::new(Counter::new()), Outlasted::new());
    let holder = || {
        let mut guard: Upgradable<'_, L> = lock.upgradable_read();
        linger();
        guard.with_upgraded(|counter| {
            counter.bump();
            linger();
        });
        reader.keep(guard);
    };
    run_in_order(&[&holder, &|| _ = lock.write().bump(), &|| reader.read(&lock)]);
    assert_eq!(count(&lock), 2);
}

/// The lock becomes upgradable by an entry from the queue.
fn upgradable_writer_reader<L: RawRwLockUpgradeDowngrade>() {
    let (lock, reader): (RwLock<L>, Outlasted) = (RwLock::new(Counter::new()), Outlasted::new());
    run_in_order(&[
        &|| drop(written(&lock)),
        &|| reader.keep(lock.upgradable_read()),
        &|| _ = lock.write().bump(),
        &|| reader.read(&lock),
    ]);
    assert_eq!(count(&lock), 2);
}

/// On a recursive lock, a reader joins a plain reader whom a writer waits for.
fn writer_makes_way() {
    past_writers(1);
}

/// The second writer is then the head.
fn writers_make_way() {
    past_writers(2);
}

fn past_writers(writers: usize) {
    let (lock, reader): (RwLock<Recursive>, Outlasted) =
        (RwLock::new(Counter::new()), Outlasted::new());
    let holder = || reader.keep(Writing::downgrade(written(&lock)));
    let (writer, last) = (|| _ = lock.write().bump(), || reader.read(&lock));
    let mut bodies: Vec<&dyn Fn()> = vec![&holder];
    bodies.extend(vec![&writer as &dyn Fn(); writers]);
    bodies.push(&last);
    run_in_order(&bodies);
    assert_eq!(count(&lock) as usize, 1 + writers);
}

fn written<L: RawRwLock>(lock: &RwLock<L>) -> Writing<'_, L> {
    let guard: Writing<'_, L> = lock.write();
    guard.bump();
    linger();
    guard
}

/// A writer that waits for a reader shows in both hints.
fn onlooker() {
    let lock: RwLock<Sleeping> = RwLock::new(Counter::new());
    // SAFETY: the raw lock is only asked questions.
    let raw: &Sleeping = unsafe { lock.raw() };
    let reader = || {
        let _guard = lock.read();
        linger();
        if raw.is_contended() {
            note("is contended");
        }
        if raw.has_writer() {
            note("sees a writer");
        }
    };
    run_in_order(&[&reader, &|| _ = lock.write().bump()]);
    assert_eq!(count(&lock), 1);
}

/// Questions about the lock, from a thread that knows nothing else of it.
pub(super) fn snapshots<L: RawRwLock>() {
    let lock: RwLock<L> = RwLock::new(Counter::new());
    let watch = || {
        lock.is_locked();
        assert!(!lock.is_locked_exclusive());
    };
    run_in_order(&[&|| (0..3).for_each(|_| read(&lock)), &watch]);
    assert_eq!(count(&lock), 0);
}
