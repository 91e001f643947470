//! The reader-writer locks.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use asymmetric::AsymmetricRwLock;
use raw_lock::lock_api::{
    RawRwLockUpgradeDowngrade, RawRwLockUpgradeFair, RawRwLockUpgradeTimed, RwLock,
    RwLockReadGuard as Read, RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard as Write,
};
use static_assertions::{assert_impl_all, assert_not_impl_any};

use crate::order::behind_an_impatient_head;
use crate::support::*;
use crate::threads::{EARLY, at_exit};

pub trait Shared: RawRwLockUpgradeDowngrade + RawRwLockUpgradeFair + Send + Sync + 'static {}
impl<R: RawRwLockUpgradeDowngrade + RawRwLockUpgradeFair + Send + Sync + 'static> Shared for R {}

trait TimedShared: Shared + RawRwLockUpgradeTimed<Duration = Duration> {}
impl<R: Shared + RawRwLockUpgradeTimed<Duration = Duration>> TimedShared for R {}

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

test!(each_guard_leaves_the_right_room on Native: rw);
fn each_guard_leaves_the_right_room<R: Shared>() {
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

test!(no_reader_sees_half_a_write on Native: rw);
pub fn no_reader_sees_half_a_write<R: Shared>() {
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

test!(a_waiting_writer_or_upgrader_stops_new_readers on Native: RwPark, RwYield, rw_asymmetric);
fn a_waiting_writer_or_upgrader_stops_new_readers<R: Shared>() {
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

test!(a_writer_that_relocks_at_once_starves_no_reader on Native: rw);
fn a_writer_that_relocks_at_once_starves_no_reader<R: Shared>() {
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

type Watched = RwLock<forms::RwPark<Probe>, ()>;

test!(no_one_passes_a_writer_that_waits_for_readers);
fn no_one_passes_a_writer_that_waits_for_readers() {
    let lock = Watched::new(());
    team(|team| {
        let guard = lock.read();
        let _writer = team.stop_at(Step::is_sleep, || drop(lock.write()));
        drop(guard);
        assert_eq!(room(&lock), [false; 3]);
    });
}

fn waits<R: Shared>() -> [fn(&RwLock<R, ()>); 3] {
    [
        |lock| drop(lock.read()),
        |lock| drop(lock.upgradable_read()),
        |lock| drop(lock.write()),
    ]
}

test!(a_head_that_is_out_of_patience_keeps_out_all_but_readers on Probe: RwPark, RwRecursive, RwEager);
fn a_head_that_is_out_of_patience_keeps_out_all_but_readers<R: Shared>() {
    for wait in waits::<R>() {
        let lock = &used::<R, _>(());
        let check = || assert_eq!(room(lock), [true, false, false]);
        team(|team| behind_an_impatient_head(team, || lock.try_write(), move || wait(lock), check));
        assert_eq!(room(lock), [true; 3]);
    }
}

test!(readers_in_line_keep_no_reader_out on Probe: RwPark, RwRecursive, RwAsymmetric);
fn readers_in_line_keep_no_reader_out<R: Shared>() {
    let lock = RwLock::<R, _>::new(());
    team(|team| {
        let guard = lock.write();
        let _reader = team.stop_at(Step::is_sleep, || drop(lock.read()));
        drop(guard);
        // Too few to earn a bias, which would hide the line.
        assert!((0..10_000).all(|_| lock.try_read().is_some()));
    });
}

test!(a_fair_unlock_leaves_the_lock_to_the_head on Probe: RwPark, RwRecursive, RwEager);
fn a_fair_unlock_leaves_the_lock_to_the_head<R: Shared>() {
    for wait in waits::<R>() {
        let lock = used::<R, _>(());
        team(|team| {
            let guard = lock.write();
            let _head = team.stop_at(Step::is_sleep, || wait(&lock));
            Write::unlock_fair(guard);
            assert_eq!(room(&lock), [false; 3]);
        });
        assert_eq!(room(&lock), [true; 3]);
    }
}

/// A writer that waits for readers is in no queue, so its place shows only by its waiting.
fn in_line<'a>(team: &Team<'a, '_>, wait: impl FnOnce() + Send + 'a) -> Arc<Worker> {
    let has_place = |step| step == Step::Told(Event::Queued) || is_rest(step);
    team.run_until(has_place, wait)
}

/// The same, once it has stopped spinning.
fn at_rest<'a>(team: &Team<'a, '_>, wait: impl FnOnce() + Send + 'a) -> Arc<Worker> {
    team.run_until(is_rest, wait)
}

fn is_rest(step: Step) -> bool {
    matches!(step, Step::Sleep(_) | Step::Yield)
}

/// Lines up a writer and then a reader at a lock that is written, and returns the reader.
fn reader_behind_a_writer<'a, R: Shared>(
    team: &Team<'a, '_>,
    lock: &'a RwLock<R, ()>,
) -> Arc<Worker> {
    at_rest(team, || drop(lock.write()));
    at_rest(team, || drop(lock.read()))
}

test!(each_way_to_an_upgradable_read_lets_in_a_reader_behind_a_writer on Probe: rw);
fn each_way_to_an_upgradable_read_lets_in_a_reader_behind_a_writer<R: Shared>() {
    let [upgraded, downgraded, queued] = [(); 3].map(used::<R, _>);
    let has_read = Flag::default();
    team(|team| {
        let mut guard = upgraded.upgradable_read();
        let reader = guard.with_upgraded(|()| reader_behind_a_writer(team, &upgraded));
        reader.finished.wait();
        drop(guard);

        let guard = downgraded.write();
        let reader = reader_behind_a_writer(team, &downgraded);
        let guard = Write::downgrade_to_upgradable(guard);
        reader.finished.wait();
        drop(guard);

        let guard = queued.write();
        at_rest(team, || _ = (queued.upgradable_read(), has_read.wait()));
        let reader = reader_behind_a_writer(team, &queued);
        drop(guard);
        reader.finished.wait();
        has_read.raise();
    });
}

test!(an_upgrade_that_gives_up_lets_in_a_reader_behind_a_writer on Probe: RwPark, rw_asymmetric);
fn an_upgrade_that_gives_up_lets_in_a_reader_behind_a_writer<R: TimedShared>() {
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

test!(those_who_wait_for_an_upgradable_reader_keep_no_reader_out on Probe: rw);
fn those_who_wait_for_an_upgradable_reader_keep_no_reader_out<R: Shared>() {
    let (lock, [_, upgradable, write]) = (&used::<R, _>(()), waits::<R>());
    for (wait, waiters) in [(write, 1), (upgradable, 3)] {
        team(|team| {
            let _holder = lock.upgradable_read();
            (0..waiters).for_each(|_| drop(at_rest(team, move || wait(lock))));
            assert_eq!(room(lock), [true, false, false]);
            elsewhere(|| drop(lock.read()));
        });
    }
    // Nor one that has lined up behind them, during a write.
    team(|team| {
        let writer = lock.write();
        (0..3).for_each(|_| drop(in_line(team, move || upgradable(lock))));
        let reader = in_line(team, || drop(lock.read()));
        let _holder = Write::downgrade_to_upgradable(writer);
        reader.finished.wait();
    });
}

test!(a_queued_recursive_reader_joins_other_readers on Probe: RwRecursive, RwRecursiveYield);
fn a_queued_recursive_reader_joins_other_readers<R: Shared>() {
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

test!(a_timeout_leaves_the_lock_as_it_was on Native: rw_timed);
fn a_timeout_leaves_the_lock_as_it_was<R: TimedShared>() {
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

test!(short_timeouts_race_with_hand_offs on Native: rw_timed);
fn short_timeouts_race_with_hand_offs<R: TimedShared>() {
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
    assert!(watching(flip, || lock.try_write_for(MILLISECOND).is_none()));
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
assert_auto_traits!(
    qspinlock::RawRwLock,
    qspinlock::RawRwLockRecursive,
    qspinlock::RawSpinRwLock,
    asymmetric::RawRwLock
);

test!(hundreds_of_read_guards_can_move_and_end_in_any_order on Native: RwPark, RwEager, RwYield);
fn hundreds_of_read_guards_can_move_and_end_in_any_order<R: Shared>() {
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

test!(a_forgotten_read_guard_holds_its_own_lock_and_no_other on Native: rw);
fn a_forgotten_read_guard_holds_its_own_lock_and_no_other<R: Shared>() {
    let mut place = used::<R, _>(1);
    for on_this_thread in [true, false] {
        match on_this_thread {
            true => mem::forget(place.read()),
            false => elsewhere(|| mem::forget(place.read())),
        }
        let moved = mem::replace(&mut place, used(1));
        assert_eq!(
            [room(&moved), room(&place)],
            [[true, true, false], [true; 3]]
        );
        assert_eq!(format!("{moved:?}"), "RwLock { data: 1 }");
    }
}

test!(a_thread_local_can_hold_a_read_guard_and_read_as_it_is_destroyed on Native: RwPark, RwEager);
fn a_thread_local_can_hold_a_read_guard_and_read_as_it_is_destroyed<R: Shared>() {
    let lock = Arc::new(used::<R, _>(7));
    elsewhere(|| {
        let (guard, lock) = (lock.read_arc(), lock.clone());
        at_exit(&EARLY, move || {
            raw_lock::Local::retire::<Native>();
            assert_eq!((*lock.read(), *guard), (7, 7));
            // Windows starts no thread while a destructor runs.
            assert!(cfg!(windows) || room(&lock) == [true, true, false]);
        });
    });
    assert_eq!(room(&lock), [true; 3]);
}

test!(a_biased_reader_writes_only_its_own_line_and_a_write_ends_the_bias);
fn a_biased_reader_writes_only_its_own_line_and_a_write_ends_the_bias() {
    let lock = RwLock::<AsymmetricRwLock<Probe>, _>::new(());
    let is_shared_write = |step| match step {
        Step::Store(at) => is_within(&lock, at),
        _ => matches!(step, Step::Modify(_) | Step::Fence),
    };
    let read = |times| (0..times).for_each(|_| drop(lock.read()));
    let handshakes = || handshakes(|| drop(lock.write()));
    read(16_383);
    assert_eq!(handshakes(), 0);
    read(16_390);
    let is_free = || (read(1), !steps_of(|| read(10)).any(is_shared_write)).1;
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
