//! What a stress thread can do to a lock. Each operation returns how many times it entered.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use asymmetric::PreferenceExt;
use fastrand::Rng;
use lock_tests::counter::Counter;
use mcs::LockThen;
use raw_lock::lock_api::{Condvar, Mutex, MutexGuard, RawMutexFair, RawMutexTimed};
use raw_lock::{MutexExt, Native, RawCondvar, RawLock};

/// Mostly nothing; now and then long enough for waiters to queue, sleep, or need a handshake.
fn dwell(rng: &mut Rng) {
    match rng.u32(..20_000) {
        0 => thread::sleep(Duration::from_millis(7)),
        1..40 => thread::sleep(Duration::from_micros(30)),
        40..200 => thread::yield_now(),
        200..2000 => (0..rng.u32(..64)).for_each(|_| std::hint::spin_loop()),
        _ => {}
    }
}

fn visit(counter: &mut Counter, rng: &mut Rng) -> u64 {
    counter.visit_with(|| dwell(rng));
    1
}

fn visit_if<R: RawLock>(guard: Option<MutexGuard<'_, R, Counter>>, rng: &mut Rng) -> u64 {
    guard.map_or(0, |mut counter| visit(&mut counter, rng))
}

fn timeout(rng: &mut Rng) -> Duration {
    let longest: u64 = 1 << rng.u32(..18);
    Duration::from_nanos(rng.u64(..longest))
}

/// What the threads of one round share. `outer` is always locked before `inner`.
pub(super) struct Shared<R: RawLock> {
    pub(super) outer: Mutex<R, Counter>,
    pub(super) inner: Mutex<R, Counter>,
    pub(super) changed: Condvar<RawCondvar<R, Native>>,
}

impl<R: RawLock> Shared<R> {
    fn either(&self, rng: &mut Rng) -> &Mutex<R, Counter> {
        if rng.u8(..4) == 0 {
            &self.inner
        } else {
            &self.outer
        }
    }
}

pub(super) type Operation<R> = fn(&Shared<R>, &mut Rng) -> u64;

pub(super) fn basic<R: RawLock>(shared: &Shared<R>, rng: &mut Rng) -> u64 {
    let mutex: &Mutex<R, Counter> = shared.either(rng);
    match rng.u32(..20_000) {
        // Long enough to outlast a head's patience or win a preference.
        0 => (0..20_000).map(|_| mutex.lock().visit_with(|| ())).count() as u64,
        1..4000 => visit_if(mutex.try_lock(), rng),
        4000..6000 => {
            black_box((mutex.is_locked(), mutex.is_contended()));
            0
        }
        6000..7000 => {
            drop(Mutex::<R, ()>::new(()).lock());
            0
        }
        7000..10_000 => {
            let mut guards: [MutexGuard<'_, R, Counter>; 2] =
                [shared.outer.lock(), shared.inner.lock()];
            rng.shuffle(&mut guards);
            guards
                .into_iter()
                .map(|guard| visit_if(Some(guard), rng))
                .sum()
        }
        _ => visit(&mut mutex.lock(), rng),
    }
}

pub(super) fn fair<R: RawLock + RawMutexFair>(shared: &Shared<R>, rng: &mut Rng) -> u64 {
    let mut counter: MutexGuard<'_, R, Counter> = shared.either(rng).lock();
    if rng.bool() {
        MutexGuard::bump(&mut counter);
    }
    visit(&mut counter, rng);
    MutexGuard::unlock_fair(counter);
    1
}

pub(super) fn timed<R>(shared: &Shared<R>, rng: &mut Rng) -> u64
where
    R: RawLock + Sync + RawMutexTimed<Duration = Duration, Instant = Instant>,
{
    let mutex: &Mutex<R, Counter> = shared.either(rng);
    match rng.u32(..64) {
        0 => {
            let mut counter: MutexGuard<'_, R, Counter> = mutex.lock();
            shared.changed.wait_for(&mut counter, timeout(rng));
            visit(&mut counter, rng)
        }
        1 => {
            shared.changed.notify_all();
            0
        }
        2 => {
            shared.changed.notify_one();
            0
        }
        3..32 => visit_if(mutex.try_lock_for(timeout(rng)), rng),
        _ => visit_if(mutex.try_lock_until(Instant::now() + timeout(rng)), rng),
    }
}

pub(super) fn closure<R: RawLock>(shared: &Shared<R>, rng: &mut Rng) -> u64
where
    Mutex<R, Counter>: LockThen<Counter>,
{
    let mutex: &Mutex<R, Counter> = shared.either(rng);
    if rng.bool() {
        mutex.lock_then(|counter| visit(counter, rng))
    } else {
        mutex
            .try_lock_then(|counter| visit(counter, rng))
            .unwrap_or(0)
    }
}

pub(super) fn combined(shared: &Shared<combining::RawMutex>, rng: &mut Rng) -> u64 {
    use combining::RawMutex as Raw;
    match rng.u32(..8) {
        0 => Raw::with(&shared.outer, |counter| {
            visit(counter, rng) + Raw::with(&shared.inner, |counter| visit(counter, rng))
        }),
        _ => Raw::with(shared.either(rng), |counter| visit(counter, rng)),
    }
}

pub(super) fn preference<R: RawLock>(shared: &Shared<R>, rng: &mut Rng) -> u64
where
    Mutex<R, Counter>: PreferenceExt,
{
    let mutex: &Mutex<R, Counter> = shared.either(rng);
    match rng.u32(..16) {
        0 => assert!(mutex.claim_preference()),
        1 => {
            mutex.give_up_preference();
            assert!(!mutex.is_preferred());
        }
        _ => {}
    }
    visit(&mut mutex.lock(), rng)
}
