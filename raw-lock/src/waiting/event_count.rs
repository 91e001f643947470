//! Words to sleep on, for locks that have no room for one.
//!
//! An *event count* (Reed and Kanodia, 1979) rises whenever its sleepers should look again. A sleeper
//! reads it, finds that it must wait, and sleeps unless the count has risen since. Any thread may sleep
//! on any count, and a notification that was meant for another only makes it look again.
//!
//! Each thread has a static one, which a lock can name in 13 bits. So the exchange that releases a lock
//! also says whom to wake, and the releaser need not touch the lock afterwards.

use core::num::NonZeroU16;
use core::sync::atomic::Ordering::{Acquire, Release};

use super::deadline::{Deadline, expired};
use crate::seam::Platform;
pub use crate::seam::state::EventCount;
use crate::thread::serial;

impl<P: Platform> EventCount<P> {
    /// Comes before the look that decides to sleep.
    #[inline]
    pub fn read(&self) -> u32 {
        // Acquire pairs with the Releases in `notify` and `has_risen`. So it never reads a notification
        // that answers the caller's later request for one, and that request needs no Release.
        self.0.load(Acquire)
    }

    /// Sleeps until the count is no longer `seen`, or until the deadline.
    pub fn sleep(&self, seen: u32, deadline: Deadline<P>) {
        while self.read() == seen && !expired::<P>(deadline) {
            self.0.sleep(seen, deadline);
        }
    }

    /// Sleeps until `is_ready`. Returns `false` at the deadline. A [`notify`](Self::notify) follows
    /// whatever makes it ready.
    pub fn sleep_until(&self, deadline: Deadline<P>, is_ready: impl Fn() -> bool) -> bool {
        loop {
            let seen: u32 = self.read();
            if is_ready() {
                return true;
            }
            if expired::<P>(deadline) {
                return false;
            }
            self.sleep(seen, deadline);
        }
    }

    #[cold]
    pub fn notify(&self) {
        // Release pairs with the Acquire in `read`.
        self.0.fetch_add(1, Release);
        P::wake(self.address());
    }

    /// Whether the count is no longer `seen`. If it still is, those whom the next notification wakes
    /// see all that the caller has done.
    pub(crate) fn has_risen(&self, seen: u32) -> bool {
        // Release pairs with the Acquire in `read`, through the next `notify`.
        self.0.fetch_add(0, Release) != seen
    }

    pub fn address(&self) -> usize {
        self.0.address()
    }
}

/// The name of one of a platform's event counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Sleeper(NonZeroU16);

impl Sleeper {
    /// The size of a name. No name is 0.
    pub const BITS: u32 = 13;

    /// The calling thread's. Threads whose serials differ by the number of counts share one.
    #[inline]
    pub fn own<P: Platform>() -> Self {
        Self::at(serial::<P>().get() % P::event_counts().len())
    }

    /// That of the count at `address`, if this platform has it.
    pub fn of<P: Platform>(address: usize) -> Option<Self> {
        let counts: &[EventCount<P>] = P::event_counts();
        let index: usize = address.wrapping_sub(counts.as_ptr().addr()) / size_of::<u32>();
        (index < counts.len()).then(|| Self::at(index))
    }

    #[inline]
    fn at(index: usize) -> Self {
        Self(NonZeroU16::MIN.saturating_add(index as u16))
    }

    #[inline]
    pub fn from_bits(bits: u16) -> Option<Self> {
        NonZeroU16::new(bits).map(Self)
    }

    #[inline]
    pub fn to_bits(self) -> u16 {
        self.0.get()
    }

    #[inline]
    pub fn event_count<P: Platform>(self) -> &'static EventCount<P> {
        &P::event_counts()[usize::from(self.0.get() - 1)]
    }

    #[inline]
    pub fn wake<P: Platform>(self) {
        self.event_count::<P>().notify();
    }
}
