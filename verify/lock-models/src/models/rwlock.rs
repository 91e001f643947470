//! The queued reader-writer lock.

use qspinlock::QRwLock;
use raw_lock::lock_api::{
    RawRwLock, RawRwLockUpgradeDowngrade, RwLockUpgradableReadGuard, RwLockWriteGuard,
};

use super::barging::PASSES_TO_FIND_STALL;
use super::*;
use crate::machine::has_been_head;

type Spinning = QRwLock<Spin, Loom>;
type Parking = QRwLock<Park, Loom>;
type Recursive = QRwLock<Park, Loom, true>;
pub(super) type RwLock<L = Parking> = lock_api::RwLock<L, Counter>;
pub(super) type Upgradable<'a, L> = RwLockUpgradableReadGuard<'a, L, Counter>;
type Writing<'a, L = Parking> = RwLockWriteGuard<'a, L, Counter>;

pub(super) fn models() -> Vec<Model> {
    let name: &str = "rwlock";
    let mut models: Vec<Model> = vec![
        Model::new(name, 2, upgrade_times_out).reaching(&["gives up"]),
        Model::new(name, 2, writer_times_out).reaching(&["gives up"]),
        Model::new(name, 1, head_times_out).reaching(&["hand_off", "gives up"]),
        Model::on(OneRow, name, 1, head_times_out).reaching(&[SHARES]),
        Model::new(name, 2, beside_the_queue).reaching(&["hand_off", "gives up"]),
        Model::new(name, 4, left_to_no_one).reaching(&["hand_off", "sleep_if"]),
        Model::new(name, 1, another_gives_up).reaching(&["take_over", "gives up"]),
        Model::new(name, 1, row_of_readers).reaching(&["take_sign", "hand_off"]),
        Model::new(name, 1, bump).reaching(&["hand_off"]),
        Model::on(SlowClock, name, 1, claim).reaching(&["keeps its claim"]),
        Model::on(SlowClock, name, 0, stalled_head).reaching(&["hand_off"]),
        Model::on(SpuriousWakes, name, 1, mixed::<Parking>).reaching(&["wakes spuriously"]),
        Model::new(name, 2, freed_by_next_writer),
        Model::new(name, 2, recursive_read).reaching(&["sleeps"]),
        Model::new(name, 1, writer_makes_way).reaching(&["wake_next_head"]),
        Model::new(name, 0, writers_make_way).reaching(&["call_readers"]),
        Model::new(name, 2, tries).reaching(&["upgrades", "stays a reader"]),
        Model::new(name, 1, onlooker).reaching(&["is contended", "sees a writer"]),
        Model::new(name, 1, snapshots::<Parking>),
    ];
    models.extend(suite::<Spinning>("spin-rwlock", &["leave"]));
    models.extend(suite::<Parking>(name, &["leave", "call_readers"]));
    models
}

/// `passing` is what a reader does to pass the queue.
fn suite<L>(name: &'static str, passing: &[&'static str]) -> [Model; 5]
where
    L: RawRwLockUpgradeDowngrade + 'static,
{
    [
        Model::new(name, 2, mixed::<L>).reaching(&["reach_head", "await_readers"]),
        Model::new(name, 2, upgrade::<L>).reaching(&["await_readers"]),
        Model::new(name, 1, downgrade_to_upgradable::<L>).reaching(passing),
        Model::new(name, 1, with_upgraded::<L>).reaching(passing),
        Model::new(name, 0, upgradable_writer_reader::<L>).reaching(passing),
    ]
}

fn contend<L: RawRwLock>(threads: &[Thread<'_, RwLock<L>>]) {
    let lock: RwLock<L> = RwLock::new(Counter::new());
    run_on(&lock, threads);
    settle(&lock);
}

pub(super) fn settle<L: RawRwLock>(lock: &RwLock<L>) {
    assert!(!lock.is_locked() && !lock.is_locked_exclusive());
    lock.try_write().expect("an idle lock is free").get();
}

/// A short read.
pub(super) fn read_briefly<L: RawRwLock>(lock: &RwLock<L>) {
    lock.read().get();
}

/// A long one.
pub(super) fn read<L: RawRwLock>(lock: &RwLock<L>) {
    let guard = lock.read();
    guard.get();
    linger();
}

/// A short write.
pub(super) fn write<L: RawRwLock>(lock: &RwLock<L>) {
    lock.write().bump();
}

/// A long one, up to its unlock.
fn written<L: RawRwLock>(lock: &RwLock<L>) -> Writing<'_, L> {
    let guard: Writing<'_, L> = lock.write();
    guard.bump();
    linger();
    guard
}

fn write_fairly(lock: &RwLock) {
    Writing::unlock_fair(written(lock));
}

fn read_upgradably<L: RawRwLockUpgradeDowngrade>(lock: &RwLock<L>) {
    lock.upgradable_read().get();
}

fn mixed<L: RawRwLock>() {
    contend::<L>(&[&read, &twice(write), &read]);
}

/// No write comes between an upgradable read and its own, or between that and the read after it.
fn upgrade<L: RawRwLockUpgradeDowngrade>() {
    let upgrader = |lock: &RwLock<L>| {
        let guard: Upgradable<'_, L> = lock.upgradable_read();
        let seen: u32 = guard.get();
        let guard: Writing<'_, L> = Upgradable::upgrade(guard);
        assert_eq!(guard.bump(), seen + 1);
        assert_eq!(Writing::downgrade(guard).get(), seen + 1);
    };
    contend(&[&read, &upgrader, &upgrader]);
}

/// The reader that an upgrader kept out must be let in when it gives up.
fn upgrade_times_out() {
    let lock: RwLock = RwLock::new(Counter::new());
    let (_held, timeout) = (lock.read(), choose(&TIMEOUTS));
    let upgrader = || {
        let kept = Upgradable::try_upgrade_for(lock.upgradable_read(), timeout);
        assert!(kept.is_err(), "it upgraded beside a reader");
        note("gives up");
        // So that no later release can stand in for the wake-up.
        std::mem::forget(kept);
    };
    run_in_order(&[&upgrader, &|| read(&lock)]);
}

/// So must the reader behind a writer.
fn writer_times_out() {
    let lock: RwLock = RwLock::new(Counter::new());
    let (held, timeout) = (lock.read(), choose(&TIMEOUTS));
    let writer = |lock: &RwLock| assert!(lock.try_write_for(timeout).is_none());
    run_on(&lock, &[&then(writer, |_| note("gives up")), &read]);
    drop(held);
    settle(&lock);
}

/// A fair unlock races with the head's timeout, and the writer behind that must be served.
fn head_times_out() {
    let timeout: Duration = choose(&TIMEOUTS);
    let impatient = |lock: &RwLock| attempt(lock.try_read_for(timeout).map(|it| it.get()));
    contend(&[&write_fairly, &impatient, &write]);
}

/// The holder comes back after a fair unlock, and sleeps until the head has had its turn or given up.
fn beside_the_queue() {
    let head_writes: bool = choose(&[false, true]);
    contend(&[
        &then(write_fairly, read_briefly),
        &|lock| match head_writes {
            true => attempt(lock.try_write_until(SHORT).map(|guard| guard.bump())),
            false => attempt(lock.try_read_until(SHORT).map(|guard| guard.get())),
        },
    ]);
}

/// The head gives up too late to prevent a hand-off, and too early to find anyone asleep beside the queue.
fn left_to_no_one() {
    let lock: RwLock = RwLock::new(Counter::new());
    let held: Cell<Option<Writing<'_>>> = Cell::new(Some(lock.write()));
    run_in_order(&[&|| drop(lock.try_write_until(Duration::ZERO)), &|| {
        Writing::unlock_fair(held.take().expect("it is taken once"));
        drop(lock.read());
    }]);
    settle(&lock);
}

/// A thread that gives up takes over the wake-up which the writer has left to its unlock.
fn another_gives_up() {
    let holder = |lock: &RwLock| drop(written(lock));
    let impatient = |lock: &RwLock| attempt(lock.try_write_until(SHORT).map(drop));
    contend(&[&holder, &holder, &write, &impatient]);
}

/// The first reader hands its turn on as a claim, which must not outlast the queue.
fn row_of_readers() {
    contend(&[&write_fairly, &read_briefly, &read_briefly]);
}

/// The writer goes to the end of the queue.
fn bump() {
    let writer = |lock: &RwLock| {
        let mut guard: Writing<'_> = written(lock);
        Writing::bump(&mut guard);
        guard.bump();
    };
    contend(&[&writer, &read, &read_upgradably]);
}

/// A writer that comes again and again passes a head that keeps its claim at most once.
fn claim() {
    let is_served: Cell<bool> = Cell::new(false);
    let barger = |lock: &RwLock| {
        let mut passes: u32 = 0;
        for _ in 0..4 {
            let _guard: Writing<'_> = lock.write();
            passes += u32::from(has_been_head(2) && !is_served.get());
            linger();
        }
        assert!(passes <= 1, "the head was passed {passes} times");
    };
    contend(&[&barger, &|lock| {
        let _guard = lock.read();
        is_served.set(true);
    }]);
    note_if(has_been_head(2), "keeps its claim");
}

/// With no preemption, the head runs only if the thread that passes it gives way.
fn stalled_head() {
    let is_waiting: Cell<bool> = Cell::new(false);
    let barger = |lock: &RwLock| {
        drop(written(lock));
        (0..=PASSES_TO_FIND_STALL).for_each(|_| _ = lock.write().get());
        assert!(!is_waiting.get(), "the head got no processor");
    };
    contend(&[&barger, &|lock| {
        is_waiting.set(true);
        write(lock);
        is_waiting.set(false);
    }]);
}

/// None of these waits.
fn tries() {
    let upgrader = |lock: &RwLock| match lock.try_upgradable_read().map(Upgradable::try_upgrade) {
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
    contend(&[&upgrader, &|lock| {
        lock.try_read().map(|guard| guard.get());
        lock.try_write().map(|guard| guard.bump());
    }]);
}

/// A reader or a writer is still in its unlock.
fn freed_by_next_writer() {
    let lock: Doomed<RwLock> = Doomed::new(RwLock::new(Counter::new()));
    let downgrades: bool = choose(&[false, true]);
    let use_and_free = || {
        let guard: Writing<'_> = lock.write();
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
    let reader = |lock: &RwLock<Recursive>| {
        let outer = lock.read();
        linger();
        assert_eq!(lock.read().get(), outer.get());
    };
    contend(&[&reader, &write]);
}

/// The first thread keeps its guard until the last has read, and so has passed those `between`.
fn pass_the_queue<L: RawRwLock>(
    first: impl Fn(&RwLock<L>, &Signal),
    between: &[Thread<'_, RwLock<L>>],
) {
    let has_read: Signal = Signal::new();
    let first: Thread<'_, RwLock<L>> = &|lock| first(lock, &has_read);
    contend(
        &[
            &[first],
            between,
            &[&then(read_briefly, |_| has_read.set())],
        ]
        .concat(),
    );
}

fn downgrade_to_upgradable<L: RawRwLockUpgradeDowngrade>() {
    let holder = |lock: &RwLock<L>, has_read: &Signal| {
        has_read.wait_holding(Writing::downgrade_to_upgradable(written(lock)));
    };
    pass_the_queue(holder, &[&read_upgradably]);
}

/// The writer may already sleep when the upgrade sends the reader to the queue.
fn with_upgraded<L: RawRwLockUpgradeDowngrade>() {
    let holder = |lock: &RwLock<L>, has_read: &Signal| {
        let mut guard: Upgradable<'_, L> = lock.upgradable_read();
        linger();
        guard.with_upgraded(|counter| {
            counter.bump();
            linger();
        });
        has_read.wait_holding(guard);
    };
    pass_the_queue(holder, &[&write]);
}

/// The lock becomes upgradable by an entry from the queue.
fn upgradable_writer_reader<L: RawRwLockUpgradeDowngrade>() {
    let has_read: Signal = Signal::new();
    contend::<L>(&[
        &|lock| drop(written(lock)),
        &|lock| has_read.wait_holding(lock.upgradable_read()),
        &write,
        &then(read_briefly, |_| has_read.set()),
    ]);
}

fn downgrade(lock: &RwLock<Recursive>, has_read: &Signal) {
    has_read.wait_holding(Writing::downgrade(written(lock)));
}

/// On a recursive lock, a reader joins a plain reader whom a writer waits for.
fn writer_makes_way() {
    pass_the_queue(downgrade, &[&write]);
}

/// The second writer is then the head.
fn writers_make_way() {
    pass_the_queue(downgrade, &[&write, &write]);
}

/// A writer that waits for a reader shows in both hints.
fn onlooker() {
    let reader = |lock: &RwLock| {
        // SAFETY: the raw lock is only asked questions.
        let raw: &Parking = unsafe { lock.raw() };
        let _guard = lock.read();
        linger();
        note_if(raw.is_contended(), "is contended");
        note_if(raw.has_writer(), "sees a writer");
    };
    contend(&[&reader, &write]);
}

/// Questions about the lock, from a thread that knows nothing else of it.
pub(super) fn snapshots<L: RawRwLock>() {
    contend::<L>(&[&then(twice(read), read), &|lock| {
        lock.is_locked();
        assert!(!lock.is_locked_exclusive());
    }]);
}
