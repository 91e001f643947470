//! When the preference moves by itself.

use raw_lock::waiting::policy;

/// The raised flag: the preferred thread is inside, and has taken its credit along.
pub(crate) const HELD: u32 = 1 << 31;

/// How an [`AsymmetricLock`](crate::AsymmetricLock) picks its thread: [`Adaptive`] or [`Fixed`].
pub trait Policy: sealed::Rules + 'static {}

/// A thread gains the preference by locking `STREAK` times in a row, and keeps it while that pays.
///
/// A handshake costs about what `STREAK` preferred acquisitions save. So every `STREAK` of them pay
/// for one acquisition by another thread, up to `GRACE` in advance, and the first that is not paid
/// for ends the preference.
///
/// The first thread to lock counts as preferred at once, with `GRACE` paid in advance. It still takes
/// the general lock until its streak is complete, so a short-lived lock costs no handshake. As in
/// [`Fixed`], a few tries do not make a thread the first.
#[derive(Clone, Copy, Debug)]
pub struct Adaptive<const STREAK: u32 = { policy::STREAK }, const GRACE: u32 = { policy::GRACE }>;

/// The first thread to lock is preferred until it ends or gives that up, or another claims it.
///
/// Formatting a mutex calls `try_lock`, so a try makes its thread the first only once the lock has
/// seen 4,096 of them and no other use.
#[derive(Clone, Copy, Debug)]
pub struct Fixed;

impl<const STREAK: u32, const GRACE: u32> Policy for Adaptive<STREAK, GRACE> {}
impl Policy for Fixed {}

mod sealed {
    pub trait Rules {
        const ADAPTS: bool;
        const STREAK: u32;
        /// The most credit that outlasts a visit: a whole number of streaks.
        const FULL_CREDIT: u32;
    }
}

impl<const STREAK: u32, const GRACE: u32> sealed::Rules for Adaptive<STREAK, GRACE> {
    const ADAPTS: bool = true;
    // Both are capped to leave the credit room below `HELD`.
    const STREAK: u32 = if STREAK == 0 {
        1
    } else {
        min(STREAK, HELD / 4)
    };
    const FULL_CREDIT: u32 = Self::STREAK * min(GRACE, HELD / 4 / Self::STREAK);
}

impl sealed::Rules for Fixed {
    const ADAPTS: bool = false;
    const STREAK: u32 = 1;
    const FULL_CREDIT: u32 = 0;
}

const fn min(a: u32, b: u32) -> u32 {
    if a < b { a } else { b }
}
