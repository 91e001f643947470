//! The sleeping mutex that a thread holds.
//!
//! A thread that is woken while its mutex is held only goes back to sleep, and on a shared processor
//! it first pushes the holder aside. So a holder leaves such a wake-up to its unlock. It knows only
//! the mutex that it took last, and forgets that at any release.

use crate::seam::Platform;
use crate::thread::local;

/// No lock lives at this address.
const NONE: usize = 0;

/// Comes with each acquisition of the mutex at `lock`: after it, or before one that cannot fail.
/// Its release must call [`sleepers::wake`](super::sleepers::wake).
#[inline(always)]
pub fn begin<P: Platform>(lock: usize) {
    local::<P>().holds.set(lock);
}

/// Comes with each release.
#[inline(always)]
pub fn end<P: Platform>() {
    local::<P>().holds.set(NONE);
}

/// The mutex's address. If its guard was forgotten, another may stand there by now.
pub(crate) fn held<P: Platform>() -> Option<usize> {
    Some(local::<P>().holds.get()).filter(|&lock| lock != NONE)
}
