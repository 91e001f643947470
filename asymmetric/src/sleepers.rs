//! The threads that sleep until a seat's tenant is out of their way.
//!
//! The tenant leaves by a plain store, so it is the sleeper who pays for the fence between the two sides.
//!
//! ```text
//! tenant                                 sleeper, which the lock already shows
//!   read `census`                          add itself to `census`
//!   if any sleep: does the lock show one?
//!   store
//!   light fence ◄──────── pairs ───────►   handshake
//!   read `census` again                    sleep, unless the store is there
//!   wake, if it does or that has changed
//! ```
//!
//! The lock may be gone after the store, so the tenant asks it before. That spares the sleepers a wake-up
//! at each of its other locks.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::waiting::{Deadline, EventCount, expired};
use raw_lock::{Atomic, Platform};

/// In `census`: the tenant's light fences may have to be real ones.
const UNPREPARED: u32 = 1;
/// The next bits count the sleepers.
const SLEEPER: u32 = 1 << 1;
const SLEEPERS: u32 = ARRIVAL - SLEEPER;
/// The rest count their arrivals, so that one who comes is not hidden by one who goes.
const ARRIVAL: u32 = 1 << 16;

pub(crate) struct Sleepers<P> {
    census: Atomic<u32, P>,
    event_count: EventCount<P>,
}

impl<P: Platform> Sleepers<P> {
    pub(crate) const fn new() -> Self {
        Self {
            census: Atomic::new(0),
            event_count: EventCount::new(),
        }
    }

    pub(crate) fn move_in(&self, is_prepared: bool) {
        match is_prepared {
            true => self.census.fetch_and(!UNPREPARED, Relaxed),
            false => self.census.fetch_or(UNPREPARED, Relaxed),
        };
        self.census.label("sleepers");
    }

    #[inline(always)]
    pub(crate) fn publish(&self, is_awaited: impl FnOnce() -> bool, store: impl FnOnce()) {
        // Acquire pairs with the Release in `sleep_until`: the lock shows that sleeper.
        let before: u32 = self.census.load(Acquire);
        if before & (SLEEPERS | UNPREPARED) != 0 {
            return self.publish_slowly(before, is_awaited, store);
        }
        store();
        // Pairs with the handshake in `sleep_until`.
        P::prepared_light_fence();
        if self.census.load(Relaxed) != before {
            self.event_count.notify();
        }
    }

    #[cold]
    #[inline(never)]
    fn publish_slowly(&self, before: u32, is_awaited: impl FnOnce() -> bool, store: impl FnOnce()) {
        let is_awaited: bool = before & SLEEPERS != 0 && is_awaited();
        store();
        // Pairs with the handshake in `sleep_until`.
        P::light_fence();
        if is_awaited || self.census.load(Relaxed) != before {
            self.event_count.notify();
        }
    }

    /// For a thread that has run a real fence since it made a sleeper ready.
    pub(crate) fn wake_any(&self) {
        if self.census.load(Relaxed) & SLEEPERS != 0 {
            self.event_count.notify();
        }
    }

    /// Returns `false` at the deadline. `fence` pairs with that of whoever makes it ready.
    pub(crate) fn sleep_until(
        &self,
        fence: impl FnOnce(),
        deadline: Deadline<P>,
        is_ready: impl Fn() -> bool,
    ) -> bool {
        if expired::<P>(deadline) {
            return false;
        }
        // Release pairs with the Acquire in `publish`.
        self.census.fetch_add(ARRIVAL + SLEEPER, Release);
        fence();
        let is_ready: bool = self.event_count.sleep_until(deadline, is_ready);
        self.census.fetch_add(SLEEPER.wrapping_neg(), Relaxed);
        is_ready
    }
}
