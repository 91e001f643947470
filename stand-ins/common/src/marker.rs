//! The guards of the raw locks, and the step from our tokens to them.

use std::time::Duration;

use raw_lock::Native;
use raw_lock::lock_api::{GuardNoSend, GuardSend};
use raw_lock::waiting::turn;
use raw_lock::watch::{self, Access, Want};

/// An empty guard, which says only whether it may go to another thread.
pub trait Marker: Default {
    /// Whether it may.
    const IS_SEND: bool;
}

impl Marker for GuardSend {
    const IS_SEND: bool = true;
}

impl Marker for GuardNoSend {
    const IS_SEND: bool = false;
}

/// Any thread can release a qspinlock. Only a `Condvar` counts on the locking thread to do it, and is told
/// here not to.
#[inline(always)]
fn guard<G: Marker>(access: Access) -> G {
    if G::IS_SEND && access == Access::MUTEX {
        turn::end::<Native>();
    }
    G::default()
}

/// Runs `attempt`, a call that may fail.
#[inline(always)]
#[track_caller]
pub(crate) fn try_take<G: Marker, T>(
    lock: &impl Sized,
    access: Access,
    attempt: impl FnOnce() -> Option<T>,
) -> Option<G> {
    let want: Want<Native> = watch::want(lock, access.timed().sendable_if(G::IS_SEND));
    want.got_if_some(attempt()).map(|_| guard(access))
}

/// Runs `wait`. `wait_for` is the same call, but gives up within a timeout.
#[inline(always)]
#[track_caller]
pub(crate) fn take<G: Marker, T>(
    lock: &impl Sized,
    access: Access,
    wait: impl FnOnce() -> T,
    #[cfg_attr(not(feature = "deadlock_detection"), expect(unused_variables))]
    wait_for: impl FnOnce(Duration) -> Option<T>,
) -> G {
    let want: Want<Native> = watch::want(lock, access.sendable_if(G::IS_SEND));
    want.got(cfg_select! {
        feature = "deadlock_detection" => { crate::deadlock::with_backtrace(wait, wait_for) }
        _ => { wait() }
    });
    guard(access)
}
