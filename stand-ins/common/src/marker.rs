//! The guards of the raw locks, and the step from our tokens to them.

use raw_lock::Native;
use raw_lock::lock_api::{GuardNoSend, GuardSend};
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

/// Runs `attempt`, a call that may fail.
#[inline(always)]
#[track_caller]
pub(crate) fn try_take<G: Marker, T>(
    lock: &impl Sized,
    access: Access,
    attempt: impl FnOnce() -> Option<T>,
) -> Option<G> {
    let want: Want<Native> = watch::want(lock, access.timed().sendable_if(G::IS_SEND));
    want.got_if_some(attempt()).map(|_| G::default())
}

/// Runs `bump`, which may unlock and lock again.
#[inline(always)]
pub(crate) fn retake<G: Marker>(lock: &impl Sized, access: Access, bump: impl FnOnce()) -> G {
    watch::release::<Native>(lock, access);
    take(lock, access, bump)
}

/// Runs `wait`, a call that does not fail.
#[inline(always)]
#[track_caller]
pub(crate) fn take<G: Marker, T>(lock: &impl Sized, access: Access, wait: impl FnOnce() -> T) -> G {
    let want: Want<Native> = watch::want(lock, access.sendable_if(G::IS_SEND));
    want.got(wait());
    G::default()
}
