//! What a raw lock gives its holder, and what `diagnostics` is told of that.

use core::marker::PhantomData;

use raw_lock::Platform;
use raw_lock::lock_api::{GuardNoSend, GuardSend};
use raw_lock::watch::{self, Access, Want};

/// Proof that one of this crate's locks is held. It stays on its thread.
pub struct Token(PhantomData<GuardNoSend>);

/// A [`Token`], or in the stand-ins for `parking_lot` one of `lock_api`'s empty guards.
pub trait Guard: Sized {
    const HELD: Self;
    /// Whether the lock follows `parking_lot`. There any thread may unlock, and a `try_` call takes a free
    /// lock even if a waiter has claimed it. A loop of such calls can starve that waiter.
    const IS_STAND_IN: bool = true;
    const IS_SEND: bool = false;
}

impl Guard for Token {
    const HELD: Self = Self(PhantomData);
    const IS_STAND_IN: bool = false;
}

impl Guard for GuardNoSend {
    const HELD: Self = Self::new();
}

impl Guard for GuardSend {
    const HELD: Self = Self::new();
    const IS_SEND: bool = true;
}

/// [`watch::want`] for a hold whose guard is a `G`.
#[inline(always)]
#[cfg_attr(feature = "diagnostics", track_caller)]
pub(crate) fn want<P: Platform, G: Guard>(lock: &impl Sized, access: Access) -> Want<P> {
    watch::want(lock, access.sendable_if(G::IS_SEND))
}

/// Comes before a change to a hold, which in a stand-in another thread may have taken.
#[inline(always)]
pub(crate) fn take_over<P: Platform, G: Guard>(lock: &impl Sized, held: Access) {
    if G::IS_STAND_IN {
        watch::release_anywhere::<P>(lock, held);
    }
}

/// [`watch::release`] for a hold whose guard is a `G`.
#[inline(always)]
pub(crate) fn release<P: Platform, G: Guard>(lock: &impl Sized, held: Access) {
    take_over::<P, G>(lock, held);
    watch::release::<P>(lock, held);
}
