//! Makes the calls of each kind of lock.
//!
//! It uses raw guards, so that a panic does not unlock as it unwinds.

use std::time::Duration;

use asymmetric::PreferenceExt;
use combining::CombiningLock;
use lock_harness::catalogue::{LockFamily, Visitor};
use lock_harness::forms::{Forms, Sleeping, Upgradable};
use mcs::{LockThen as _, McsLock};
use raw_lock::lock_api::{Condvar, Mutex, MutexGuard, RawRwLockUpgradeTimed};
use raw_lock::{Fairness, Platform, RawCondvar, RawLock, Spin};

use super::form::Call::{self, *};
use super::form::{Client, Form, Instance};
use super::platform::Checked;

type Calls<L> = fn(&L, Call, &mut dyn Client);

/// The forms that are searched under one name.
#[derive(Default)]
pub(super) struct Family(Vec<Form>);

impl Visitor for Family {
    type Output = Vec<Form>;

    fn visit<F: LockFamily>(mut self) -> Vec<Form> {
        F::forms::<Checked>(&mut self);
        if !self.0.is_empty() {
            return self.0;
        }
        let calls: Calls<Monitor<F::Lock<Checked>>> = |lock, call, client| match call {
            TryLockFor(time) => lock.hold(F::try_lock_for::<Checked>(lock.raw(), time), client),
            _ => lock.call_any(call, client),
        };
        vec![Form {
            // Safe code cannot free a lock that another thread has borrowed.
            frees_early: false,
            ..Monitor::form(|call| matches!(call, TryLockFor(_)), calls, |_| false)
        }]
    }
}

impl Forms for Family {
    fn spinning<R: RawLock + Sync + 'static>(&mut self) {
        let form: Form = Monitor::<R>::form(|_| false, Monitor::call_any, |_| false);
        self.0.push(form);
    }

    fn with_stack_nodes(&mut self) {
        let calls: Calls<Monitor<McsLock<Spin, Checked>>> = |lock, call, client| match call {
            LockThen => lock.mutex.lock_then(|()| client.section(false)),
            _ => lock.call_any(call, client),
        };
        let form: Form = Monitor::form(|call| call == LockThen, calls, |_| false);
        self.0.push(form);
    }

    fn sleeping<R: Sleeping>(&mut self) {
        let form: Form = Monitor::<R>::form(is_sleeping_call, Monitor::call_sleeping, |_| false);
        self.0.push(form);
    }

    fn asymmetric<R: Sleeping + PreferenceExt>(&mut self, variant: &'static str) {
        let calls: Calls<Monitor<R>> = |lock, call, client| match call {
            ClaimPreference => _ = lock.raw().claim_preference(),
            GiveUpPreference => _ = lock.raw().give_up_preference(),
            _ => lock.call_sleeping(call, client),
        };
        let offers = |call: Call| is_sleeping_call(call) || !call.locks();
        let form: Form = Monitor::form(offers, calls, R::is_preferred);
        self.0.push(Form { variant, ..form });
    }

    fn combining(&mut self) {
        struct OnFibers<'a>(&'a mut dyn Client);
        // SAFETY: the threads of a schedule are fibers on one real thread.
        unsafe impl Send for OnFibers<'_> {}

        let calls: Calls<Monitor<CombiningLock<Checked>>> = |lock, call, client| match call {
            With => {
                let client: &mut OnFibers<'_> = &mut OnFibers(client);
                let run = |client: &mut OnFibers<'_>| client.0.section(false);
                CombiningLock::with(&lock.mutex, |()| run(client));
            }
            _ => lock.call_sleeping(call, client),
        };
        let offers = |call: Call| is_sleeping_call(call) || call == With;
        self.0.push(Form {
            // A caller may still look at the lock when its closure has run.
            frees_early: false,
            ..Monitor::form(offers, calls, |_| false)
        });
    }

    fn spinning_rw<R: Upgradable>(&mut self) {
        let offers = |call: Call| is_rw_call(call) && call.timeout().is_none();
        self.0.push(RwLock::<R>::form(offers, RwLock::call_any));
    }

    fn sleeping_rw<R>(&mut self, variant: &'static str)
    where
        R: Upgradable + RawRwLockUpgradeTimed<Duration = Duration>,
    {
        let calls: Calls<RwLock<R>> = |lock, call, client| match call {
            Read(Some(time)) => lock.read(lock.raw.try_lock_shared_for(time), client),
            TryLockFor(time) => lock.write(lock.raw.try_lock_exclusive_for(time), client),
            // SAFETY: each guard is this lock's.
            Upgrade(Some(time)) => unsafe {
                match lock.raw.try_upgrade_for(lock.raw.lock_upgradable(), time) {
                    Ok(guard) => lock.write(Some(guard), client),
                    Err(guard) => lock.raw.unlock_upgradable(guard),
                }
            },
            _ => lock.call_any(call, client),
        };
        let form: Form = RwLock::form(is_rw_call, calls);
        self.0.push(Form { variant, ..form });
    }
}

fn is_sleeping_call(call: Call) -> bool {
    matches!(
        call,
        Wait(_) | Notify { .. } | TryLockFor(_) | TryLockUntil(_) | LockAndUnlockFair
    )
}

fn is_rw_call(call: Call) -> bool {
    call.reads() || matches!(call, TryLockFor(_) | Upgrade(_) | LockAndUnlockFair)
}

/// The lock comes first, here and below, so that a timeline's offsets are within it.
#[repr(C)]
struct Monitor<R: RawLock + Sync> {
    mutex: Mutex<R, ()>,
    condvar: Condvar<RawCondvar<R, Checked>>,
    calls: Calls<Self>,
    is_preferred: fn(&R) -> bool,
}

impl<R: RawLock + Sync + 'static> Instance for Monitor<R> {
    fn label_fields(&self) {
        self.raw().label_fields();
    }

    fn call(&self, call: Call, client: &mut dyn Client) {
        (self.calls)(self, call, client);
    }
}

impl<R: RawLock + Sync + 'static> Monitor<R> {
    fn form(offers: fn(Call) -> bool, calls: Calls<Self>, is_preferred: fn(&R) -> bool) -> Form {
        Form::new(R::FAIRNESS, offers, move || Self {
            mutex: Mutex::new(()),
            condvar: Condvar::new(),
            calls,
            is_preferred,
        })
    }

    fn raw(&self) -> &R {
        // SAFETY: it is unlocked only with a guard that it gave.
        unsafe { self.mutex.raw() }
    }

    fn hold(&self, guard: Option<R::Guard>, client: &mut dyn Client) {
        if let Some(guard) = guard {
            client.section((self.is_preferred)(self.raw()));
            // SAFETY: every caller has the guard from this lock.
            unsafe { self.raw().unlock(guard) };
        }
    }

    fn call_any(&self, call: Call, client: &mut dyn Client) {
        match call {
            Lock => self.hold(Some(self.raw().lock()), client),
            TryLock => self.hold(self.raw().try_lock(), client),
            Query => _ = (self.raw().is_locked(), self.raw().is_contended()),
            _ => unreachable!("{call:?} is not on offer"),
        }
    }
}

impl<R: Sleeping> Monitor<R> {
    fn call_sleeping(&self, call: Call, client: &mut dyn Client) {
        match call {
            TryLockFor(time) => self.hold(self.raw().try_lock_for(time), client),
            TryLockUntil(time) => {
                let deadline: Duration = Checked::now().saturating_add(time);
                self.hold(self.raw().try_lock_until(deadline), client);
            }
            LockAndUnlockFair => {
                let guard: R::Guard = self.raw().lock();
                client.section((self.is_preferred)(self.raw()));
                // SAFETY: the guard is this lock's.
                unsafe { self.raw().unlock_fair(guard) };
            }
            Wait(timeout) => {
                let mut guard: MutexGuard<'_, R, ()> = self.mutex.lock();
                client.section(false);
                if client.must_wait() {
                    let is_notified: bool = match timeout {
                        Some(time) => !self.condvar.wait_for(&mut guard, time).timed_out(),
                        None => {
                            self.condvar.wait(&mut guard);
                            true
                        }
                    };
                    client.section(false);
                    client.count_notifications(is_notified.into());
                }
            }
            Notify { all, holding } => {
                let guard: MutexGuard<'_, R, ()> = self.mutex.lock();
                client.section(false);
                let _held: Option<MutexGuard<'_, R, ()>> = holding.then_some(guard);
                client.count_notifications(match all {
                    true => self.condvar.notify_all(),
                    false => self.condvar.notify_one().into(),
                });
            }
            _ => self.call_any(call, client),
        }
    }
}

#[repr(C)]
struct RwLock<R> {
    raw: R,
    calls: Calls<Self>,
}

impl<R: Upgradable> Instance for RwLock<R> {
    fn label_fields(&self) {
        self.raw.label_fields();
    }

    fn call(&self, call: Call, client: &mut dyn Client) {
        (self.calls)(self, call, client);
    }
}

impl<R: Upgradable> RwLock<R> {
    fn form(offers: fn(Call) -> bool, calls: Calls<Self>) -> Form {
        Form::new(Fairness::Unfair, offers, move || Self {
            raw: R::INIT,
            calls,
        })
    }

    fn read(&self, guard: Option<R::SharedGuard>, client: &mut dyn Client) {
        if let Some(guard) = guard {
            client.section(false);
            // SAFETY: every caller has the guard from this lock.
            unsafe { self.raw.unlock_shared(guard) };
        }
    }

    fn write(&self, guard: Option<R::ExclusiveGuard>, client: &mut dyn Client) {
        if let Some(guard) = guard {
            client.section(false);
            // SAFETY: every caller has the guard from this lock.
            unsafe { self.raw.unlock_exclusive(guard) };
        }
    }

    fn call_any(&self, call: Call, client: &mut dyn Client) {
        let raw: &R = &self.raw;
        match call {
            Lock => self.write(Some(raw.lock_exclusive()), client),
            TryLock => self.write(raw.try_lock_exclusive(), client),
            Read(None) => self.read(Some(raw.lock_shared()), client),
            TryRead => self.read(raw.try_lock_shared(), client),
            // SAFETY: the guard is this lock's.
            Upgrade(None) => unsafe {
                self.write(Some(raw.upgrade(raw.lock_upgradable())), client)
            },
            // SAFETY: as above.
            Downgrade => unsafe { self.read(Some(raw.downgrade(raw.lock_exclusive())), client) },
            LockAndUnlockFair => {
                let guard: R::ExclusiveGuard = raw.lock_exclusive();
                client.section(false);
                // SAFETY: as above.
                unsafe { raw.unlock_exclusive_fair(guard) };
            }
            Query => _ = raw.is_locked(),
            _ => unreachable!("{call:?} is not on offer"),
        }
    }
}
