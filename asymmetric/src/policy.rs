//! When the preference moves by itself.

/// How an [`AsymmetricLock`](crate::AsymmetricLock) picks its thread: [`Adaptive`] or [`Fixed`].
pub trait Policy: sealed::Rules + 'static {}

/// A thread earns the preference by locking `STREAK` times in a row, and keeps it while that pays.
///
/// A handshake costs about what `STREAK` preferred acquisitions save. The preferred thread earns
/// one for every `STREAK` acquisitions, and can have `GRACE` in hand; when another thread needs one
/// that is not there, the preference is dropped, and its thread's next seven streaks earn nothing.
///
/// The first thread to lock counts as preferred at once, but *on trial*: until its streak is complete
/// (or reaches 2²⁴) it takes the general lock, and costs other threads nothing. The trial outlasts `GRACE` of their
/// acquisitions, up to 126. As in [`Fixed`], a few tries do not make a thread the first.
#[derive(Clone, Copy, Debug)]
pub struct Adaptive<const STREAK: u32 = 4096, const GRACE: u32 = 8>;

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
        const GRACE: u32;
        /// The most credit, in preferred acquisitions.
        const FULL_CREDIT: u32;
    }
}

impl<const STREAK: u32, const GRACE: u32> sealed::Rules for Adaptive<STREAK, GRACE> {
    const ADAPTS: bool = true;
    const STREAK: u32 = if STREAK == 0 { 1 } else { STREAK };
    const GRACE: u32 = GRACE;
    const FULL_CREDIT: u32 = STREAK.saturating_mul(GRACE);
}

impl sealed::Rules for Fixed {
    const ADAPTS: bool = false;
    const STREAK: u32 = 0;
    const GRACE: u32 = 0;
    const FULL_CREDIT: u32 = 0;
}

/// More looks than a program prints, and well under a millisecond of a loop that only tries.
pub(crate) const TRIES_OF_A_USER: u32 = 4096;

/// In streaks. A thread that hands each lock on just as it has earned it then wastes a handshake on
/// only one in eight.
pub(crate) const DEBT_FOR_A_HANDSHAKE: u16 = 7;

/// Enough for hundreds of locks that are handed on together, and paid off in some 50 ms.
pub(crate) const MOST_DEBT: u16 = 4096;
