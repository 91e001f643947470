//! The mutexes as forms, and the types that are checked for each name.

use std::alloc::Layout;
use std::cell::Cell;
use std::time::Duration;

use asymmetric::{Adaptive, AsymmetricLock, Fixed, Policy, PreferenceExt};
use clh::ClhLock;
use combining::CombiningLock;
use lock_harness::catalogue::{Lock, LockFamily, Visitor};
use mcs::{LockThen, McsLock};
use qspinlock::{BargingLock, FairLock, QSpinLock};
use raw_lock::lock_api::{Condvar, Mutex, MutexGuard, RawMutex, RawMutexFair, RawMutexTimed};
use raw_lock::{Park, Platform, RawCondvar, RawLock, Spin};

use super::form::{About, Call, Erased, Form, OFFERED, Section};
use super::platform::Checked;

#[repr(C)]
struct Monitor<R: RawMutex> {
    mutex: Mutex<R, ()>,
    condvar: Condvar<RawCondvar<R, Checked>>,
}

type Timed<R> = fn(&R, Duration) -> Option<<R as RawMutex>::Guard>;
/// Returns whether it was notified.
type Waiting<R> = fn(&Monitor<R>, &mut MutexGuard<'_, R, ()>, Option<Duration>) -> bool;
type Closure<R> = fn(&Mutex<R, ()>, Section<'_>);

/// What `R` can do beyond [`RawLock`].
pub(super) struct Verbs<R: RawLock> {
    name: &'static str,
    frees_early: bool,
    try_lock_for: Option<Timed<R>>,
    try_lock_until: Option<Timed<R>>,
    unlock_fair: Option<unsafe fn(&R, R::Guard)>,
    /// The call that takes a closure, if there is one.
    closure: Option<(Call, Closure<R>)>,
    wait: Option<Waiting<R>>,
    preference: Option<fn(&R) -> &dyn PreferenceExt>,
}

impl<R: RawLock + Sync + 'static> Verbs<R> {
    fn new(name: &'static str) -> Self {
        Self {
            name,
            frees_early: true,
            try_lock_for: None,
            try_lock_until: None,
            unlock_fair: None,
            closure: None,
            wait: None,
            preference: None,
        }
    }

    fn sleeping(name: &'static str) -> Self
    where
        R: RawMutexFair + RawMutexTimed<Duration = Duration, Instant = Duration>,
    {
        Self {
            try_lock_for: Some(R::try_lock_for),
            try_lock_until: Some(|lock, time| {
                lock.try_lock_until(Checked::now().saturating_add(time))
            }),
            unlock_fair: Some(R::unlock_fair),
            wait: Some(|monitor, guard, time| match time {
                Some(time) => !monitor.condvar.wait_for(guard, time).timed_out(),
                None => {
                    monitor.condvar.wait(guard);
                    true
                }
            }),
            ..Self::new(name)
        }
    }
}

impl<R: RawLock + Sync> Form for Verbs<R> {
    fn about(&self) -> About {
        About {
            name: self.name,
            fairness: R::FAIRNESS,
            layout: Layout::new::<Monitor<R>>(),
            frees_early: self.frees_early,
        }
    }

    fn offers(&self, call: Call) -> bool {
        match call {
            Call::Lock | Call::TryLock | Call::Query => true,
            Call::TryLockFor(_) => self.try_lock_for.is_some(),
            Call::TryLockUntil(_) => self.try_lock_until.is_some(),
            Call::LockAndUnlockFair => self.unlock_fair.is_some(),
            Call::LockThen | Call::With => self.closure.is_some_and(|(own, _)| own == call),
            Call::ClaimPreference | Call::GiveUpPreference => self.preference.is_some(),
            Call::Wait(_) | Call::Notify { .. } => self.wait.is_some(),
            Call::Read(_) | Call::TryRead | Call::Upgrade(_) | Call::Downgrade => false,
        }
    }

    unsafe fn create(&self, lock: Erased) {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        // SAFETY: the caller's promise.
        unsafe { lock.cast::<Monitor<R>>().write(Monitor { mutex, condvar }) };
    }

    unsafe fn label(&self, lock: Erased) {
        // SAFETY: the caller's promise, and nothing is unlocked.
        unsafe { lock.cast::<Mutex<R, ()>>().as_ref().raw() }.label_fields();
    }

    unsafe fn call(&self, lock: Erased, call: Call, section: Section<'_>) {
        // SAFETY: the caller's promise.
        let mutex: &Mutex<R, ()> = unsafe { lock.cast().as_ref() };
        // SAFETY: it is unlocked only with a guard that it gave.
        let raw: &R = unsafe { mutex.raw() };
        let guard: Option<R::Guard> = match call {
            Call::Lock | Call::LockAndUnlockFair => Some(raw.lock()),
            Call::TryLock => raw.try_lock(),
            Call::TryLockFor(time) => self.try_lock_for.expect(OFFERED)(raw, time),
            Call::TryLockUntil(time) => self.try_lock_until.expect(OFFERED)(raw, time),
            Call::LockThen | Call::With => return self.closure.expect(OFFERED).1(mutex, section),
            Call::Query => {
                raw.is_locked();
                raw.is_contended();
                None
            }
            Call::ClaimPreference => {
                self.preference.expect(OFFERED)(raw).claim_preference();
                None
            }
            Call::GiveUpPreference => {
                self.preference.expect(OFFERED)(raw).give_up_preference();
                None
            }
            _ => unreachable!("{call:?} is not on offer, or goes to `meet`"),
        };
        if let Some(guard) = guard {
            section(self.preference.is_some_and(|of| of(raw).is_preferred()));
            let fair = self.unlock_fair.filter(|_| call == Call::LockAndUnlockFair);
            // SAFETY: the guard is this lock's.
            unsafe { fair.unwrap_or(R::unlock)(raw, guard) };
        }
    }

    unsafe fn meet(
        &self,
        lock: Erased,
        call: Call,
        is_closed: &Cell<bool>,
        section: Section<'_>,
    ) -> usize {
        // SAFETY: the caller's promise.
        let monitor: &Monitor<R> = unsafe { lock.cast().as_ref() };
        let mut guard: MutexGuard<'_, R, ()> = monitor.mutex.lock();
        section(false);
        match call {
            Call::Wait(time) if !is_closed.get() => {
                let is_notified: bool = self.wait.expect(OFFERED)(monitor, &mut guard, time);
                section(false);
                is_notified.into()
            }
            Call::Notify { all, holding } => {
                let _held: Option<MutexGuard<'_, R, ()>> = holding.then_some(guard);
                match all {
                    true => monitor.condvar.notify_all(),
                    false => monitor.condvar.notify_one().into(),
                }
            }
            _ => 0,
        }
    }

    unsafe fn destroy(&self, lock: Erased) {
        // SAFETY: the caller's promise.
        unsafe { lock.cast::<Monitor<R>>().drop_in_place() };
    }
}

pub(super) fn custom<F: LockFamily>() -> Box<dyn Form> {
    Box::new(Verbs::<F::Lock<Checked>> {
        try_lock_for: Some(F::try_lock_for::<Checked>),
        // Safe code cannot free a lock that another thread has borrowed.
        frees_early: false,
        ..Verbs::new(<F::Lock<Checked>>::NAME)
    })
}

type Barging = BargingLock<Checked>;

/// The shipped type first. No schedule is long enough to complete its streak, so an asymmetric lock
/// is also run with small parameters.
pub(super) fn named(lock: Lock) -> Vec<Box<dyn Form>> {
    let name: &str = lock.name();
    match lock {
        Lock::Mcs => vec![Box::new(Verbs::<McsLock<Spin, Checked>> {
            closure: Some((Call::LockThen, |mutex, section| {
                mutex.lock_then(|()| section(false))
            })),
            ..Verbs::new(name)
        })],
        Lock::Clh => vec![Box::new(Verbs::<ClhLock<Spin, Checked>>::new(name))],
        Lock::Qspinlock => vec![Box::new(Verbs::<QSpinLock<Spin, Checked>>::new(name))],
        Lock::McsPark => vec![Box::new(Verbs::<McsLock<Park, Checked>>::sleeping(name))],
        Lock::ClhPark => vec![Box::new(Verbs::<ClhLock<Park, Checked>>::sleeping(name))],
        Lock::QspinlockFair => vec![Box::new(Verbs::<FairLock<Checked>>::sleeping(name))],
        Lock::QspinlockSteal => vec![Box::new(Verbs::<Barging>::sleeping(name))],
        Lock::Asymmetric => vec![
            asymmetric::<Barging, Adaptive>(name),
            asymmetric::<Barging, Adaptive<1, 1>>("asymmetric with Adaptive<1, 1>"),
            asymmetric::<Barging, Adaptive<2, 1>>("asymmetric with Adaptive<2, 1>"),
            asymmetric::<McsLock<Park, Checked>, Adaptive<2, 2>>(
                "asymmetric with Adaptive<2, 2> on mcs-park",
            ),
        ],
        Lock::AsymmetricFixed => vec![asymmetric::<Barging, Fixed>(name)],
        Lock::Combining => vec![Box::new(Verbs::<CombiningLock<Checked>> {
            closure: Some((Call::With, combine)),
            // A caller may still look at the lock when its closure has run.
            frees_early: false,
            ..Verbs::sleeping(name)
        })],
        Lock::QspinlockRw | Lock::QspinlockRwSpin | Lock::AsymmetricRw => {
            super::readers::named(lock)
        }
        _ => vec![lock.visit(AsCustom)],
    }
}

fn combine(mutex: &Mutex<CombiningLock<Checked>, ()>, section: Section<'_>) {
    struct OnFibers<'a>(Section<'a>);
    // SAFETY: the threads of a schedule are fibers on one real thread.
    unsafe impl Send for OnFibers<'_> {}

    let section: &mut OnFibers<'_> = &mut OnFibers(section);
    let run = |section: &mut OnFibers<'_>| section.0(false);
    CombiningLock::with(mutex, |()| run(section));
}

fn asymmetric<G, M: Policy>(name: &'static str) -> Box<dyn Form>
where
    G: RawLock + Sync + RawMutexFair + RawMutexTimed<Instant = Duration> + 'static,
{
    Box::new(Verbs::<AsymmetricLock<G, Checked, M>> {
        preference: Some(|lock| lock),
        ..Verbs::sleeping(name)
    })
}

struct AsCustom;

impl Visitor for AsCustom {
    type Output = Box<dyn Form>;

    fn visit<F: LockFamily>(self) -> Box<dyn Form> {
        custom::<F>()
    }
}
