//! The hooks without the `diagnostics` feature. `hooks.rs` says what each means.

use core::marker::PhantomData;

use super::access::Access;
use crate::seam::Platform;

pub struct Want<P>(PhantomData<P>);

#[derive(Clone, Copy)]
pub(crate) struct Held;

impl<P: Platform> Want<P> {
    #[inline(always)]
    pub fn got<T>(self, token: T) -> T {
        token
    }

    #[inline(always)]
    pub fn got_if_some<T>(self, token: Option<T>) -> Option<T> {
        token
    }

    #[inline(always)]
    pub fn got_if_ok<T, E>(self, token: Result<T, E>) -> Result<T, E> {
        token
    }

    #[inline(always)]
    pub fn served_by<R, F: FnOnce() -> R>(&self, section: F) -> F {
        section
    }
}

#[inline(always)]
pub fn want<P: Platform>(_: &impl Sized, _: Access) -> Want<P> {
    Want(PhantomData)
}

#[inline(always)]
pub fn got<P: Platform>(_: &impl Sized) {}

#[inline(always)]
pub fn entering<P: Platform, T>(
    _: &impl Sized,
    exchange: impl FnOnce() -> Result<T, T>,
) -> Result<T, T> {
    exchange()
}

#[inline(always)]
pub fn release<P: Platform>(_: &impl Sized, _: Access) {}

#[inline(always)]
pub fn release_anywhere<P: Platform>(_: &impl Sized, _: Access) {}

#[inline(always)]
pub fn downgrade<P: Platform>(_: &impl Sized, _: Access, _: Access) {}

#[inline(always)]
#[expect(
    clippy::extra_unused_type_parameters,
    reason = "it matches the real hook"
)]
pub(crate) fn held_within<P: Platform>(_: &impl Sized) -> Held {
    Held
}

#[inline(always)]
pub(crate) fn want_again<P: Platform>(_: Held) -> Want<P> {
    Want(PhantomData)
}
