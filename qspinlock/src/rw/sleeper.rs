//! Whom the end of a write or of an upgradable read wakes.
//!
//! The holders' word has no room for a name, so that stands beside it, and `HEAD_ASLEEP` says to look.
//!
//! ```text
//! sleeper                          holder
//!   write the name                   clear the bit
//!   set the bit                      take the name
//!   sleep, if it is still held       let go, unless the bit is set again
//! ```

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use raw_lock::waiting::{Deadline, EventCount, Sleeper};
use raw_lock::{Atomic, Platform};

use super::state::HEAD_ASLEEP;

const NOBODY: u16 = 0;

#[repr(transparent)]
pub(super) struct HeadSleeper<P>(Atomic<u16, P>);

impl<P: Platform> HeadSleeper<P> {
    pub(super) const fn new() -> Self {
        Self(Atomic::new(NOBODY))
    }

    pub(super) fn label(&self) {
        self.0.label("sleeper");
    }

    /// Names the caller, and sleeps if `must_wait` at the holders' word of that time. If another is named,
    /// the caller shares that one's event count. It may return early.
    pub(super) fn sleep_if(
        &self,
        state: &Atomic<u32, P>,
        deadline: Deadline<P>,
        must_wait: impl FnOnce(u32) -> bool,
    ) {
        let sleeper: Sleeper =
            Sleeper::from_bits(self.0.load(Relaxed)).unwrap_or_else(Sleeper::own::<P>);
        let event_count: &EventCount<P> = sleeper.event_count();
        let count: u32 = event_count.read();
        if self.name(sleeper, state).is_some_and(must_wait) {
            event_count.sleep(count, deadline);
        }
    }

    /// Names `sleeper` and returns the holders' word, unless another is named.
    pub(super) fn name(&self, sleeper: Sleeper, state: &Atomic<u32, P>) -> Option<u32> {
        let name: u16 = sleeper.to_bits();
        // Release pairs with the Acquire in `take`: its wake-up comes after a new head's grant.
        // Acquire pairs with the Release there: a waiter that has missed the name is not seen in the queue.
        let replace = |old: u16| self.0.compare_exchange(old, name, AcqRel, Relaxed);
        replace(NOBODY).or_else(|_| replace(name)).ok()?;
        // Release pairs with the Acquire in `take_over`, which then finds the name. Acquire pairs with
        // the Release of an unlock that has missed the bit, whose writer is not seen in the queue either.
        Some(state.fetch_or(HEAD_ASLEEP, AcqRel))
    }

    /// For a holder that is about to let go, and then wakes `owed`.
    #[cold]
    pub(super) fn take_over(&self, state: &Atomic<u32, P>, owed: &mut Option<Sleeper>) {
        // Acquire pairs with the Release of the bit in `name`.
        state.fetch_and(!HEAD_ASLEEP, Acquire);
        // A wake-up now would only bring the same sleeper back to set the bit, and so on without end.
        if let Some(sleeper) = self.take()
            && let Some(earlier) = owed.replace(sleeper)
            && earlier != sleeper
        {
            earlier.wake::<P>();
        }
    }

    /// The caller owes that sleeper its wake-up.
    pub(super) fn take(&self) -> Option<Sleeper> {
        // Acquire pairs with the Release of the name in `name`, and Release with its Acquire.
        Sleeper::from_bits(self.0.swap(NOBODY, AcqRel))
    }
}
