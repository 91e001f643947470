//! The catalogue of models, and what they share.

mod any_lock;
mod barging;
mod combining;
mod condvar;
mod controls;
mod preference;
mod queues;
mod read_bias;
mod rwlock;
mod sleeping;

use std::alloc::Layout;
use std::ops::Deref;
use std::ptr::NonNull;
use std::time::Duration;

use asymmetric::{Adaptive, AsymmetricLock, Fixed};
use clh::ClhLock;
use loom::cell::UnsafeCell;
use mcs::McsLock;
use qspinlock::{BargingLock, FairLock, QSpinLock};
use raw_lock::lock_api::{self, RawMutexFair, RawMutexTimed};
use raw_lock::{Park, Platform, RawLock, Spin};

use crate::machine::{Loom, Settings, linger, note};

type Mcs = McsLock<Spin, Loom>;
type McsPark = McsLock<Park, Loom>;
type Clh = ClhLock<Spin, Loom>;
type ClhPark = ClhLock<Park, Loom>;
type QSpin = QSpinLock<Spin, Loom>;
type QFair = FairLock<Loom>;
type Barging = BargingLock<Loom>;
type Combining = ::combining::CombiningLock<Loom>;
type Biased = AsymmetricLock<Barging, Loom, Fixed>;
/// Earns the preference with two acquisitions in a row.
type Adapting = AsymmetricLock<Barging, Loom, Adaptive<2, 1>>;

/// A lock that sleeps and times out.
trait Timed:
    RawLock + Sync + RawMutexFair + RawMutexTimed<Duration = Duration, Instant = Duration>
{
}
impl<L> Timed for L where
    L: RawLock + Sync + RawMutexFair + RawMutexTimed<Duration = Duration, Instant = Duration>
{
}

/// A small program on the locks, and how it is searched.
pub struct Model {
    pub name: String,
    pub body: fn(),
    pub settings: Settings,
    /// Notes that it must make, and functions of the locks that it must enter.
    pub goals: Vec<&'static str>,
    /// For a control: how the failure that it must produce begins.
    pub fails_with: Option<&'static str>,
}

impl Model {
    fn new(subject: &str, scenario: &str, bound: u32, body: fn()) -> Self {
        Self {
            name: format!("{subject}/{scenario}"),
            body,
            settings: Settings::new(bound),
            goals: Vec::new(),
            fails_with: None,
        }
    }

    fn reaching(mut self, goals: &[&'static str]) -> Self {
        self.goals.extend(goals);
        self
    }

    fn with(mut self, change: fn(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    /// Whether it tests the checker and not a lock.
    pub fn is_control(&self) -> bool {
        self.name.starts_with(controls::SUBJECT)
    }
}

pub fn all() -> Vec<Model> {
    let families: [fn() -> Vec<Model>; 10] = [
        controls::models,
        any_lock::models,
        sleeping::models,
        queues::models,
        barging::models,
        condvar::models,
        preference::models,
        rwlock::models,
        read_bias::models,
        combining::models,
    ];
    families.iter().flat_map(|family| family()).collect()
}

/// Non-atomic data. loom fails the model if two uses of it are not ordered.
struct Counter(UnsafeCell<u32>);

impl Counter {
    fn new() -> Self {
        Self(UnsafeCell::new(0))
    }

    /// Returns the new count.
    fn bump(&self) -> u32 {
        // SAFETY: loom's threads run one at a time.
        self.0.with_mut(|count| unsafe {
            *count += 1;
            *count
        })
    }

    fn get(&self) -> u32 {
        // SAFETY: as above.
        self.0.with(|count| unsafe { *count })
    }
}

type Mutex<L> = lock_api::Mutex<L, Counter>;
type Guard<'a, L> = lock_api::MutexGuard<'a, L, Counter>;

fn mutex<L: RawLock>() -> Mutex<L> {
    Mutex::new(Counter::new())
}

/// A short critical section.
fn visit<L: RawLock>(mutex: &Mutex<L>) {
    mutex.lock().bump();
}

/// A long one: others can pile up behind it without costing a preemption.
fn hold<L: RawLock>(mutex: &Mutex<L>) {
    let guard: Guard<'_, L> = mutex.lock();
    guard.bump();
    linger();
}

/// Uses the result of a `try_lock` or a timed lock.
fn attempt<L: RawLock>(guard: Option<Guard<'_, L>>) {
    note(match guard.map(|guard| guard.bump()) {
        Some(_) => "gets the lock",
        None => "gives up",
    });
}

/// Checks that a lock whose users are done is free and whole. Returns the count.
fn settle<L: RawLock>(mutex: &Mutex<L>) -> u32 {
    use raw_lock::MutexExt;
    assert!(!mutex.is_locked(), "an idle lock says that it is locked");
    assert!(
        !mutex.is_contended(),
        "an idle lock says that it is contended"
    );
    mutex
        .try_lock()
        .expect("`try_lock` fails on an idle lock")
        .get()
}

/// A value on the checked heap, behind a raw pointer: an `Arc` would order the free by itself.
struct Doomed<T>(NonNull<T>);

impl<T> Doomed<T> {
    fn new(value: T) -> Self {
        let memory: NonNull<T> = Loom::allocate(Layout::new::<T>()).cast();
        // SAFETY: fresh memory of the right layout.
        unsafe { memory.write(value) };
        Self(memory)
    }

    /// # Safety
    ///
    /// No use of the value starts later, and this is called once.
    unsafe fn free(&self) {
        // SAFETY: the caller's promise.
        unsafe {
            self.0.drop_in_place();
            Loom::deallocate(self.0.cast(), Layout::new::<T>());
        }
    }
}

impl<T> Deref for Doomed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the machine keeps freed memory until the execution ends, and reports its use.
        unsafe { self.0.as_ref() }
    }
}
