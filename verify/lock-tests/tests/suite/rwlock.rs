//! The reader-writer locks.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use asymmetric::AsymmetricRwLock;
use qspinlock::QRwLock;
use raw_lock::lock_api::{
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RawRwLockUpgradeTimed, RwLock,
    RwLockReadGuard as Read, RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard as Write,
};
use raw_lock::{Park, Yield};
use static_assertions::{assert_impl_all, assert_not_impl_any};

use crate::order::behind_an_impatient_head;
use crate::support::probe::Stall;
use crate::support::*;

pub trait Shared: RawRwLockUpgradeDowngrade + RawRwLockUpgradeFair + Send + Sync + 'static {}
impl<R: RawRwLockUpgradeDowngrade + RawRwLockUpgradeFair + Send + Sync + 'static> Shared for R {}

trait TimedShared: Shared + RawRwLockUpgradeTimed<Duration = Duration> {}
impl<R: Shared + RawRwLockUpgradeTimed<Duration = Duration>> TimedShared for R {}

type Sleeping = QRwLock<Park, Native>;
type Recursive = QRwLock<Park, Native, true>;
type Yielding = QRwLock<Yield, Native>;
type Asymmetric = AsymmetricRwLock<Native>;
/// Nearly every read is a biased one.
type Biased = AsymmetricRwLock<Native, 1>;

/// One test that runs `$body` on each form in turn.
macro_rules! on_forms {
    ($name:ident = $body:ident: $($form:ty),+) => {
        test!($name);
        fn $name() {
            $($body::<$form>();)+
        }
    };
}

const _: () =
    assert!(size_of::<qspinlock::RawRwLock>() == 8 && size_of::<qspinlock::RawSpinRwLock>() == 8);

/// A lock that has been read often enough to be biased, if it is `Biased`.
pub fn used<R: Shared, T>(value: T) -> RwLock<R, T> {
    let lock = RwLock::new(value);
    (0..3).for_each(|_| drop(lock.read()));
    lock
}

/// Whether another thread could read, read upgradably, and write.
fn room<R: Shared, T: Send + Sync>(lock: &RwLock<R, T>) -> [bool; 3] {
    elsewhere(|| {
        let read = lock.try_read().is_some();
        let upgradable = lock.try_upgradable_read().is_some();
        [read, upgradable, lock.try_write().is_some()]
    })
}

on_forms!(each_guard_leaves_the_right_room = leaves_room: Sleeping, Asymmetric, Biased, Recursive, Yielding);
fn leaves_room<R: Shared>() {
    let lock = used::<R, _>(0);
    let guard = lock.upgradable_read();
    assert_eq!(room(&lock), [true, false, false]);
    let reader = lock.read();
    let guard = Upgradable::try_upgrade(guard).err().unwrap();
    drop(reader);
    let guard = Upgradable::upgrade(guard);
    assert!(lock.is_locked_exclusive());
    assert_eq!(room(&lock), [false; 3]);
    let guard = Write::downgrade_to_upgradable(guard);
    assert_eq!(room(&lock), [true, false, false]);
    let guard = Upgradable::downgrade(guard);
    assert_eq!(room(&lock), [true, true, false]);
    drop(guard);
    let guard = Write::downgrade(lock.write());
    assert!(lock.is_locked() && !lock.is_locked_exclusive());
    assert_eq!(room(&lock), [true, true, false]);
    drop(guard);
    assert_eq!(room(&lock), [true; 3]);
}

on_forms!(no_reader_sees_half_a_write = excludes: Sleeping, Asymmetric, Biased, Recursive, Yielding);
pub fn excludes<R: Shared>() {
    let lock = used::<R, _>([0_usize; 2]);
    let write = |pair: &mut [usize; 2]| {
        pair[0] += 1;
        std::hint::black_box(&mut *pair)[1] += 1;
        true
    };
    let writes = hammer(5, &|round| match round % 7 {
        0 => write(&mut lock.write()),
        1 => write(&mut Upgradable::upgrade(lock.upgradable_read())),
        2 => lock.try_write().is_some_and(|mut pair| write(&mut pair)),
        kind => {
            let pair = lock.read();
            assert_eq!(pair[0], std::hint::black_box(&*pair)[1]);
            if kind == 3 {
                Read::unlock_fair(pair);
            }
            false
        }
    });
    assert_eq!(room(&lock), [true; 3]);
    assert_eq!(lock.into_inner(), [writes; 2]);
}

on_forms!(a_waiting_writer_or_upgrader_stops_new_readers = stops_readers: Sleeping, Asymmetric, Biased, Yielding);
fn stops_readers<R: Shared>() {
    for upgrades in [false, true] {
        let lock = used::<R, _>(0);
        team(|team| {
            let _reader = lock.read();
            team.spawn(|| match upgrades {
                true => *Upgradable::upgrade(lock.upgradable_read()) += 1,
                false => *lock.write() += 1,
            });
            wait_until(|| lock.try_read().is_none());
            team.spawn(|| assert_eq!(*lock.read(), 1));
        });
    }
}

on_forms!(a_writer_that_relocks_at_once_starves_no_reader = serves_readers: Sleeping, Asymmetric, Biased, Recursive, Yielding);
fn serves_readers<R: Shared>() {
    let (lock, done) = (used::<R, _>(0_u64), Flag::default());
    team(|team| {
        team.spawn(|| {
            while !done.is_raised() {
                let mut count = lock.write();
                *count += 1;
                thread::sleep(MILLISECOND / 10);
            }
        });
        wait_until(|| *lock.read() > 5);
        done.raise();
    });
    assert_eq!(room(&lock), [true; 3]);
}

type Watched = RwLock<QRwLock<Park, Probe>, ()>;

/// Runs `wait`, and holds it up at each step that is `wanted`.
fn stalling(stall: &Stall, wanted: fn(Step) -> bool, wait: impl FnOnce()) {
    probe::watching(&|step| _ = wanted(step).then(|| stall.here()), wait);
}

fn is_sleep(step: Step) -> bool {
    matches!(step, Step::Sleep(_))
}

test!(no_one_passes_a_writer_that_waits_for_readers);
fn no_one_passes_a_writer_that_waits_for_readers() {
    let (lock, stall) = (Watched::new(()), Stall::default());
    team(|team| {
        let guard = lock.read();
        team.spawn(|| stalling(&stall, is_sleep, || drop(lock.write())));
        stall.wait();
        drop(guard);
        let seen = room(&lock);
        stall.end();
        assert_eq!(seen, [false; 3]);
    });
}

fn waits<R: Shared>() -> [fn(&RwLock<R, ()>); 3] {
    [
        |lock| drop(lock.read()),
        |lock| drop(lock.upgradable_read()),
        |lock| drop(lock.write()),
    ]
}

on_forms!(a_head_that_is_out_of_patience_keeps_out_all_but_readers = claims:
    QRwLock<Park, Probe>, QRwLock<Park, Probe, true>, AsymmetricRwLock<Probe, 1>);
fn claims<R: Shared>() {
    for wait in waits::<R>() {
        let lock = &used::<R, _>(());
        let check = || assert_eq!(room(lock), [true, false, false]);
        team(|team| behind_an_impatient_head(team, || lock.try_write(), move || wait(lock), check));
        assert_eq!(room(lock), [true; 3]);
    }
}

on_forms!(readers_in_line_keep_no_reader_out = passes_readers:
    QRwLock<Park, Probe>, QRwLock<Park, Probe, true>, AsymmetricRwLock<Probe>);
fn passes_readers<R: Shared>() {
    let (lock, stall) = (RwLock::<R, _>::new(()), Stall::default());
    team(|team| {
        let guard = lock.write();
        team.spawn(|| stalling(&stall, is_sleep, || drop(lock.read())));
        stall.wait();
        drop(guard);
        // Too few to earn a bias, which would hide the line.
        let reads = (0..10_000).take_while(|_| lock.try_read().is_some());
        let reads = reads.count();
        stall.end();
        assert_eq!(reads, 10_000);
    });
}

on_forms!(a_fair_unlock_leaves_the_lock_to_the_head = hands_off:
    QRwLock<Park, Probe>, QRwLock<Park, Probe, true>, AsymmetricRwLock<Probe, 1>);
fn hands_off<R: Shared>() {
    for wait in waits::<R>() {
        let (lock, stall) = (used::<R, _>(()), Stall::default());
        team(|team| {
            let guard = lock.write();
            team.spawn(|| stalling(&stall, is_sleep, || wait(&lock)));
            stall.wait();
            Write::unlock_fair(guard);
            let seen = room(&lock);
            stall.end();
            assert_eq!(seen, [false; 3]);
        });
        assert_eq!(room(&lock), [true; 3]);
    }
}

/// Starts `wait` on a new thread, and returns once that has come to a step that is `wanted`.
fn started<'a>(
    team: &Team<'a, '_>,
    wanted: fn(Step) -> bool,
    wait: impl FnOnce() + Send + 'a,
) -> Arc<Worker> {
    let reached = Arc::new(Flag::default());
    let flag = reached.clone();
    let watch = move |step| _ = wanted(step).then(|| flag.raise());
    let worker = team.spawn(move || probe::watching(&watch, wait));
    reached.wait();
    worker
}

/// A writer that waits for readers is in no queue, so its place shows only by its waiting.
fn in_line<'a>(team: &Team<'a, '_>, wait: impl FnOnce() + Send + 'a) -> Arc<Worker> {
    let has_place = |step| step == Step::Told(Event::Queued) || is_rest(step);
    started(team, has_place, wait)
}

/// The same, once it has stopped spinning.
fn at_rest<'a>(team: &Team<'a, '_>, wait: impl FnOnce() + Send + 'a) -> Arc<Worker> {
    started(team, is_rest, wait)
}

fn is_rest(step: Step) -> bool {
    matches!(step, Step::Sleep(_) | Step::Yield)
}

/// [`on_forms`] for every form on the probe.
macro_rules! on_probed_forms {
    ($name:ident = $body:ident) => {
        on_forms!($name = $body: QRwLock<Park, Probe>, QRwLock<Park, Probe, true>, QRwLock<Yield, Probe>,
            QRwLock<Yield, Probe, true>, AsymmetricRwLock<Probe>, AsymmetricRwLock<Probe, 1>);
    };
}

/// Lines up a writer and then a reader at a lock that is written, and returns the reader.
fn reader_behind_a_writer<'a, R: Shared>(
    team: &Team<'a, '_>,
    lock: &'a RwLock<R, ()>,
) -> Arc<Worker> {
    at_rest(team, || drop(lock.write()));
    at_rest(team, || drop(lock.read()))
}

on_probed_forms!(the_end_of_with_upgraded_lets_in_a_reader_behind_a_writer = with_upgraded);
fn with_upgraded<R: Shared>() {
    let lock = used::<R, _>(());
    team(|team| {
        let mut guard = lock.upgradable_read();
        let reader = guard.with_upgraded(|()| reader_behind_a_writer(team, &lock));
        reader.finished.wait();
    });
}

on_probed_forms!(a_downgrade_to_upgradable_lets_in_a_reader_behind_a_writer = downgraded);
fn downgraded<R: Shared>() {
    let lock = used::<R, _>(());
    team(|team| {
        let guard = lock.write();
        let reader = reader_behind_a_writer(team, &lock);
        let _guard = Write::downgrade_to_upgradable(guard);
        reader.finished.wait();
    });
}

on_probed_forms!(a_queued_upgradable_reader_lets_in_a_reader_behind_a_writer = queued_upgradable);
fn queued_upgradable<R: Shared>() {
    let (lock, has_read) = (used::<R, _>(()), Flag::default());
    team(|team| {
        let guard = lock.write();
        at_rest(team, || _ = (lock.upgradable_read(), has_read.wait()));
        let reader = reader_behind_a_writer(team, &lock);
        drop(guard);
        reader.finished.wait();
        has_read.raise();
    });
}

on_probed_forms!(a_writer_that_waits_for_an_upgradable_reader_keeps_no_reader_out = passes_writer);
fn passes_writer<R: Shared>() {
    let lock = used::<R, _>(());
    team(|team| {
        let _guard = lock.upgradable_read();
        at_rest(team, || drop(lock.write()));
        assert_eq!(room(&lock), [true, false, false]);
        elsewhere(|| drop(lock.read()));
    });
}

on_forms!(an_upgrade_that_gives_up_lets_in_a_reader_behind_a_writer = gives_up:
    QRwLock<Park, Probe>, AsymmetricRwLock<Probe>, AsymmetricRwLock<Probe, 1>);
fn gives_up<R: TimedShared>() {
    let (lock, has_read) = (used::<R, _>(()), Flag::default());
    team(|team| {
        let _guard = lock.read();
        at_rest(team, || {
            let kept = Upgradable::try_upgrade_for(lock.upgradable_read(), HOUR);
            assert!(kept.is_err());
            has_read.wait();
        });
        let reader = reader_behind_a_writer(team, &lock);
        probe::skip_an_hour();
        reader.finished.wait();
        has_read.raise();
    });
}

on_probed_forms!(a_waiting_upgradable_reader_keeps_no_reader_out = passes_upgradable);
fn passes_upgradable<R: Shared>() {
    let lock = used::<R, _>(());
    let wait = || drop(lock.upgradable_read());
    team(|team| {
        let _holder = lock.upgradable_read();
        (0..3).for_each(|_| drop(in_line(team, wait)));
        wait_until(|| lock.try_read().is_some());
        elsewhere(|| drop(lock.read()));
    });
    // Nor one that has lined up behind it, during a write.
    let has_read = Flag::default();
    team(|team| {
        let writer = lock.write();
        (0..3).for_each(|_| drop(in_line(team, wait)));
        in_line(team, || (drop(lock.read()), has_read.raise()).1);
        let _holder = Write::downgrade_to_upgradable(writer);
        has_read.wait();
    });
}

on_forms!(a_queued_recursive_reader_joins_other_readers = joins_readers:
    QRwLock<Park, Probe, true>, QRwLock<Yield, Probe, true>);
fn joins_readers<R: Shared>() {
    for downgrades in [true, false] {
        let (lock, has_read) = (used::<R, _>(()), Flag::default());
        team(|team| {
            let writer = lock.write();
            if !downgrades {
                in_line(team, || (lock.read(), has_read.wait()).1);
            }
            (0..2).for_each(|_| drop(in_line(team, || drop(lock.write()))));
            in_line(team, || (drop(lock.read()), has_read.raise()).1);
            let _reader = downgrades.then(|| Write::downgrade(writer));
            has_read.wait();
        });
    }
}

test!(a_recursive_read_passes_a_waiting_writer_or_upgrader);
fn a_recursive_read_passes_a_waiting_writer_or_upgrader() {
    let lock = qspinlock::RecursiveRwLock::new(0);
    team(|team| {
        let _outer = lock.read();
        let upgrader = team.spawn(|| *Upgradable::upgrade(lock.upgradable_read()) += 1);
        upgrader.await_sleep();
        let writer = team.spawn(|| *lock.write() += 1);
        writer.await_sleep();
        assert_eq!((*lock.read(), *lock.try_read().unwrap()), (0, 0));
    });
    assert_eq!(lock.into_inner(), 2);
}

on_forms!(a_timeout_leaves_the_lock_as_it_was = times_out: Sleeping, Asymmetric, Biased, Recursive);
fn times_out<R: TimedShared>() {
    let lock = used::<R, _>(());
    for timeout in [Duration::ZERO, MILLISECOND] {
        let reader = lock.read();
        assert!(elsewhere(|| lock.try_write_for(timeout).is_none()));
        let kept =
            Upgradable::try_upgrade_for(lock.try_upgradable_read_for(timeout).unwrap(), timeout);
        assert!(kept.is_err() && elsewhere(|| lock.try_upgradable_read_for(timeout).is_none()));
        assert_eq!(room(&lock), [true, false, false]);
        drop((reader, kept));
        let _writer = lock.try_write_for(Duration::MAX).unwrap();
        assert!(elsewhere(|| lock.try_read_for(timeout).is_none()));
    }
    assert_eq!(room(&lock), [true; 3]);
}

on_forms!(short_timeouts_race_with_hand_offs = races: Sleeping, Asymmetric, Biased, Recursive);
fn races<R: TimedShared>() {
    let lock = used::<R, _>(Counter::default());
    let visits = hammer(6, &|round| {
        let timeout = Duration::from_nanos(200 << (round % 11));
        let upgrade = |guard| Upgradable::try_upgrade_for(guard, timeout).ok();
        let guard = match round % 7 {
            0 => Some(lock.write()),
            1 | 4 => lock.try_write_for(timeout),
            2 => lock.try_upgradable_read_for(timeout).and_then(upgrade),
            3 => (drop(lock.read()), None).1,
            _ => (drop(lock.try_read_for(timeout)), None).1,
        };
        let visit = |mut counter: Write<'_, R, Counter>| {
            counter.visit();
            if round % 3 == 0 {
                Write::unlock_fair(counter);
            }
        };
        guard.map(visit).is_some()
    });
    assert_eq!(room(&lock), [true; 3]);
    assert_eq!(lock.into_inner().left, visits);
}

test!(a_timeout_holds_beside_a_holder_that_keeps_upgrading);
fn a_timeout_holds_beside_a_holder_that_keeps_upgrading() {
    let lock = Watched::new(());
    let held = Cell::new(Some(Ok(lock.upgradable_read())));
    // The holders change after each look at them.
    let flip = |step| {
        if step == Step::Load(std::ptr::from_ref(&lock).addr()) {
            held.set(held.take().map(|held| match held {
                Ok(guard) => Err(Upgradable::upgrade(guard)),
                Err(guard) => Ok(Write::downgrade_to_upgradable(guard)),
            }));
        }
    };
    assert!(probe::watching(&flip, || lock
        .try_write_for(MILLISECOND)
        .is_none()));
}

on_forms!(a_panic_or_a_leak_leaves_a_sound_lock = survives: Sleeping, Asymmetric, Biased, Recursive, Yielding);
fn survives<R: Shared>() {
    let lock = used::<R, _>(1);
    let panicked = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
        let _guard = lock.write();
        std::panic::resume_unwind(Box::new(()));
    }));
    assert!(panicked.is_err());
    elsewhere(|| mem::forget(lock.read()));
    let moved = Box::new(lock);
    assert_eq!(
        (room(&moved), format!("{moved:?}")),
        ([true, true, false], "RwLock { data: 1 }".to_owned())
    );
}

macro_rules! assert_auto_traits {
    ($($form:ty),+) => {$(
        assert_impl_all!(RwLock<$form, u8>: Send, Sync);
        assert_impl_all!(RwLock<$form, Cell<u8>>: Send);
        assert_not_impl_any!(RwLock<$form, Cell<u8>>: Sync);
        assert_not_impl_any!(RwLock<$form, Rc<u8>>: Send, Sync);
        assert_impl_all!(Read<'static, $form, u8>: Sync);
        assert_not_impl_any!(Read<'static, $form, u8>: Send, Clone);
        assert_not_impl_any!(Write<'static, $form, u8>: Send, Clone);
        assert_not_impl_any!(Upgradable<'static, $form, u8>: Send, Clone);
        assert_not_impl_any!(qspinlock::ArcRwLockReadGuard<$form, u8>: Send);
    )+};
}
assert_auto_traits!(Sleeping, Recursive, Yielding, Asymmetric);

on_forms!(hundreds_of_read_guards_can_move_and_end_in_any_order = many_guards: Sleeping, Biased, Yielding);
fn many_guards<R: Shared>() {
    let locks: Vec<_> = (0..300).map(used::<R, _>).collect();
    let mut guards: Vec<_> = locks.iter().map(|lock| Box::new(lock.read())).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut guards);
    for guard in guards {
        let lock = &locks[**guard];
        assert!(lock.is_locked() && lock.try_write().is_none());
        drop(guard);
        assert!(!lock.is_locked() && lock.try_write().is_some());
    }
}

on_forms!(a_forgotten_read_guard_holds_its_own_lock_and_no_other = forgotten: Sleeping, Biased);
fn forgotten<R: Shared>() {
    let mut place = used::<R, _>(());
    mem::forget(place.read());
    let moved = mem::replace(&mut place, used(()));
    assert_eq!(
        (room(&moved), room(&place)),
        ([true, true, false], [true; 3])
    );
}

on_forms!(a_thread_local_can_hold_a_read_guard_and_read_as_it_is_destroyed = at_exit: Sleeping, Biased);
fn at_exit<R: Shared>() {
    struct OnExit(Box<dyn Fn()>);
    impl Drop for OnExit {
        fn drop(&mut self) {
            self.0();
        }
    }
    thread_local!(static EARLY: Cell<Option<OnExit>> = const { Cell::new(None) });
    let lock = Arc::new(used::<R, _>(7));
    elsewhere(|| {
        let (guard, lock) = (lock.read_arc(), lock.clone());
        EARLY.set(Some(OnExit(Box::new(move || {
            raw_lock::Local::retire::<Native>();
            assert_eq!((*lock.read(), *guard), (7, 7));
            // Windows starts no thread while a destructor runs.
            assert!(cfg!(windows) || room(&lock) == [true, true, false]);
        }))));
    });
    assert_eq!(room(&lock), [true; 3]);
}

test!(a_biased_reader_writes_only_its_own_line_and_a_write_ends_the_bias);
fn a_biased_reader_writes_only_its_own_line_and_a_write_ends_the_bias() {
    let lock = RwLock::<AsymmetricRwLock<Probe>, _>::new(());
    let start = std::ptr::from_ref(&lock).addr();
    let is_shared_write = |step| match step {
        Step::Store(at) => (start..start + size_of_val(&lock)).contains(&at),
        _ => matches!(step, Step::Modify(_) | Step::Fence),
    };
    let read = |times| (0..times).for_each(|_| drop(lock.read()));
    let handshakes = || probe::count(|step| step == Step::Handshake, || drop(lock.write()));
    read(16_383);
    assert_eq!(handshakes(), 0);
    read(16_390);
    let is_free = || (read(1), probe::count(is_shared_write, || read(10))).1 == 0;
    assert!(is_free() && elsewhere(is_free));
    assert_eq!([handshakes(), handshakes()], [1, 0]);
    assert!(!is_free());
}

test!(seats_are_reused_by_later_readers);
fn seats_are_reused_by_later_readers() {
    in_child(|| {
        let lock = used::<AsymmetricRwLock<Probe, 1>, _>(());
        let seats = (0..100).map(|_| elsewhere(|| probe::seats(|| drop(lock.read()))));
        assert_eq!(seats.sum::<usize>(), 1);
    });
}
