//! The calling thread: its state and its identity.

use core::num::NonZeroUsize;
use core::sync::atomic::Ordering::Relaxed;

use crate::abort::abort;
pub use crate::seam::state::{Scratch, SharedWords};
use crate::seam::{Local, Platform};

#[inline(always)]
pub(crate) fn local<P: Platform>() -> &'static Local {
    // SAFETY: no lock call keeps the reference when it returns, and `Local` is not `Sync`.
    unsafe { P::local().as_ref() }
}

/// The asymmetric locks' words for this thread. They start at 0, and are back there once it has retired.
///
/// # Safety
///
/// Only the `asymmetric` crate calls it, since that follows the addresses in them. The reference
/// does not outlast the lock call.
#[inline(always)]
pub unsafe fn lock_words<P: Platform>() -> &'static [Scratch; 5] {
    &local::<P>().asymmetric
}

/// Their counterpart that all threads share.
///
/// # Safety
///
/// As for [`lock_words`].
#[inline(always)]
pub unsafe fn shared_words<P: Platform>() -> &'static SharedWords<P> {
    &P::globals().asymmetric
}

/// This thread's identity, never given to another.
#[inline]
pub fn thread_id<P: Platform>() -> NonZeroUsize {
    NonZeroUsize::new(local::<P>().id.get()).unwrap_or_else(assign_thread_id::<P>)
}

/// In `Local::second_id` while that identity is in use. No identity has this value.
const IN_USE: usize = usize::MAX;

/// Runs `serve`, which runs other threads' code, under this thread's second identity. That keeps
/// the code out of the reentrant mutexes that the thread holds. Within `serve` it does nothing.
#[inline]
pub fn for_others<P: Platform>(serve: impl FnOnce()) {
    let local: &Local = local::<P>();
    let (own, second): (usize, usize) = (local.id.get(), local.second_id.get());
    if second != IN_USE {
        local.id.set(second);
        local.second_id.set(IN_USE);
        serve();
        local.second_id.set(local.id.get());
        local.id.set(own);
    }
}

/// Serials leave four bits of a word free, for those who pack flags beside one.
pub(crate) const SERIAL_BITS: u32 = usize::BITS - 4;

/// A number that no other call on this platform returns.
pub fn fresh_serial<P: Platform>() -> NonZeroUsize {
    let previous: usize = P::globals().last_serial.fetch_add(1, Relaxed);
    if previous >= (1 << SERIAL_BITS) - 1 {
        abort("raw-lock: out of thread identities");
    }
    NonZeroUsize::MIN.saturating_add(previous)
}

/// This thread's number on its platform. Unlike its identity, it never costs a system call.
#[inline]
pub(crate) fn serial<P: Platform>() -> NonZeroUsize {
    NonZeroUsize::new(local::<P>().serial.get()).unwrap_or_else(assign_serial::<P>)
}

#[cold]
fn assign_serial<P: Platform>() -> NonZeroUsize {
    let fresh: NonZeroUsize = fresh_serial::<P>();
    // A signal handler may have drawn one meanwhile. That one stands.
    match local::<P>()
        .serial
        .0
        .compare_exchange(0, fresh.get(), Relaxed, Relaxed)
    {
        Ok(_) => fresh,
        Err(serial) => NonZeroUsize::new(serial).unwrap_or(fresh),
    }
}

#[cold]
fn assign_thread_id<P: Platform>() -> NonZeroUsize {
    let id: NonZeroUsize = P::thread_identity(match local::<P>().second_id.get() {
        IN_USE => fresh_serial::<P>(),
        _ => serial::<P>(),
    });
    local::<P>().id.set(id.get());
    id
}
