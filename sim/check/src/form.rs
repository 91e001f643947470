//! A lock type behind one interface.

use std::alloc::Layout;
use std::ptr::NonNull;
use std::time::Duration;

use raw_lock::Fairness;
use sim_seam::Memory;

use Call::*;

/// Something that a thread does with a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Call {
    Lock,
    TryLock,
    TryLockFor(Duration),
    /// With a deadline this far off.
    TryLockUntil(Duration),
    LockAndUnlockFair,
    LockThen,
    /// A closure that another thread may run.
    With,
    Query,
    ClaimPreference,
    GiveUpPreference,
    /// With a timeout, if it has one.
    Read(Option<Duration>),
    TryRead,
    Upgrade(Option<Duration>),
    Downgrade,
    Wait(Option<Duration>),
    /// It notifies before or after the unlock.
    Notify {
        all: bool,
        holding: bool,
    },
}

impl Call {
    pub(super) fn name(self) -> &'static str {
        match self {
            Lock => "lock()",
            TryLock => "try_lock()",
            TryLockFor(_) => "try_lock_for()",
            TryLockUntil(_) => "try_lock_until()",
            LockAndUnlockFair => "lock(), to unlock fairly",
            LockThen => "lock_then()",
            With => "with()",
            Query => "is_locked() and is_contended()",
            ClaimPreference => "claim_preference()",
            GiveUpPreference => "give_up_preference()",
            Read(None) => "read()",
            Read(Some(_)) => "try_read_for()",
            TryRead => "try_read()",
            Upgrade(None) => "upgradable_read(), to upgrade",
            Upgrade(Some(_)) => "upgradable_read(), to try_upgrade_for",
            Downgrade => "write(), to downgrade",
            Wait(_) => "lock(), to wait on its Condvar",
            Notify { .. } => "lock(), to notify its Condvar",
        }
    }

    pub(super) fn locks(self) -> bool {
        !matches!(self, Query | ClaimPreference | GiveUpPreference)
    }

    /// Whether its section may overlap others of the kind.
    pub(super) fn reads(self) -> bool {
        matches!(self, Read(_) | TryRead | Downgrade)
    }

    pub(super) fn timeout(self) -> Option<Duration> {
        match self {
            TryLockFor(time) | TryLockUntil(time) => Some(time),
            Wait(time) | Read(time) | Upgrade(time) => time,
            _ => None,
        }
    }
}

/// The thread that makes a call.
pub(super) trait Client {
    /// Its critical section. A thread that waits on the condition variable has one before and after.
    fn section(&mut self, is_preferred: bool);

    /// Asked under the lock.
    fn must_wait(&self) -> bool;

    /// It has sent or received so many notifications.
    fn count_notifications(&mut self, count: usize);
}

/// A lock of some [`Form`].
pub(super) trait Instance {
    fn label_fields(&self);

    /// Makes a call that the form offers.
    fn call(&self, call: Call, client: &mut dyn Client);
}

type Create = dyn Fn(&mut Memory) -> NonNull<dyn Instance> + Sync;

/// A lock type, and the calls that it has.
pub(super) struct Form {
    /// What follows the lock's name, if its parameters are not the shipped ones.
    pub(super) variant: &'static str,
    pub(super) fairness: Fairness,
    /// Whether the next holder may free the lock while the last is still in `unlock`.
    pub(super) frees_early: bool,
    /// Whether it has a call. Every lock has `Lock`, `TryLock` and `Query`, whatever this says.
    pub(super) offers: fn(Call) -> bool,
    pub(super) layout: Layout,
    pub(super) create: Box<Create>,
}

impl Form {
    pub(super) fn new<I: Instance + 'static>(
        fairness: Fairness,
        offers: fn(Call) -> bool,
        new: impl Fn() -> I + Sync + 'static,
    ) -> Self {
        let layout: Layout = Layout::new::<I>();
        let create = move |memory: &mut Memory| {
            let lock: NonNull<I> = memory.allocate(layout).cast();
            // SAFETY: fresh memory of the right layout.
            unsafe { lock.write(new()) };
            lock as NonNull<dyn Instance>
        };
        Self {
            variant: "",
            fairness,
            frees_early: true,
            offers,
            layout,
            create: Box::new(create),
        }
    }
}
