//! The half of a sleeping mutex that is not its tail. **Exclusion rests on it alone.**
//!
//! | Bits | Field | Meaning | Set by | Cleared by |
//! |---|---|---|---|---|
//! | 0 | `LOCKED` | A thread holds the mutex | that thread | its unlock |
//! | 1 | `CLAIMED` | The queue's head wants the next turn | the head | the head |
//! | 2 | `HANDOFF` | A holder has left the next turn to the head | that holder | the head, or anyone if there is none |
//! | 3 to 15 | sleeper | The next unlock wakes this [`Sleeper`] | anyone | that unlock, or a waiter that gives up |
//!
//! A sleeper is named by an exchange, and an unlock is an exchange too. So either the unlock finds the
//! name, or the sleeper finds that the state has changed.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use raw_lock::waiting::{Deadline, EventCount, Sleeper};
use raw_lock::{Atomic, Platform};

use crate::queue::Exit;

pub(crate) const FREE: u16 = 0;
pub(crate) const LOCKED: u16 = 1;
pub(crate) const CLAIMED: u16 = 2;
pub(crate) const HANDOFF: u16 = 4;
/// Either leaves the mutex to the head.
pub(crate) const RESERVED: u16 = CLAIMED | HANDOFF;

const SLEEPER_SHIFT: u32 = u16::BITS - Sleeper::BITS;
const FLAGS: u16 = (1 << SLEEPER_SHIFT) - 1;

#[inline(always)]
pub(crate) fn is_unlocked(state: u16) -> bool {
    state & LOCKED == 0
}

#[inline(always)]
pub(crate) fn sleeper_in(state: u16) -> Option<Sleeper> {
    Sleeper::from_bits(state >> SLEEPER_SHIFT)
}

#[inline(always)]
fn naming(sleeper: Sleeper) -> u16 {
    sleeper.to_bits() << SLEEPER_SHIFT
}

#[repr(transparent)]
pub(crate) struct State<P>(pub(crate) Atomic<u16, P>);

impl<P: Platform> State<P> {
    pub(crate) const fn new() -> Self {
        Self(Atomic::new(FREE))
    }

    /// A look that orders nothing.
    #[inline(always)]
    pub(crate) fn peek(&self) -> u16 {
        self.0.load(Relaxed)
    }

    /// Locks if the state is `seen`, which is unlocked, and clears `served`.
    #[inline(always)]
    pub(crate) fn take_from(&self, seen: u16, served: u16) -> Result<u16, u16> {
        // Acquire pairs with the Releases in `release` and `release_slow`.
        (self.0).compare_exchange(seen, (seen | LOCKED) & !served, Acquire, Relaxed)
    }

    /// Locks unless one of `obstacles` is set, and clears `served`. Or else returns the state.
    #[inline]
    pub(crate) fn take_unless(&self, obstacles: u16, served: u16) -> Result<(), u16> {
        let mut state: u16 = self.peek();
        while state & (LOCKED | obstacles) == 0 {
            match self.take_from(state, served) {
                Ok(_) => return Ok(()),
                Err(now) => state = now,
            }
        }
        Err(state)
    }

    /// Unlocks. Returns whether it has woken a sleeper.
    #[inline(always)]
    pub(crate) fn release(&self) -> bool {
        // Release pairs with the Acquire in `take_from`.
        (self.0.compare_exchange(LOCKED, FREE, Release, Relaxed)).is_err() && self.release_slow()
    }

    /// Unlocks, which is the last access to the mutex. As a C function it cannot
    /// unwind, which spares each caller a landing pad.
    #[cold]
    #[inline(never)]
    extern "C" fn release_slow(&self) -> bool {
        let mut state: u16 = self.peek();
        // Release pairs with the Acquires in `take_from` and `sleep_if`.
        while let Err(now) = (self.0).compare_exchange(state, state & RESERVED, Release, Relaxed) {
            state = now;
        }
        sleeper_in(state).map(Sleeper::wake::<P>).is_some()
    }

    /// Changes the state from `seen` to `new`, and sleeps until the next unlock. It returns at once if the
    /// state is another, and may return early.
    pub(crate) fn sleep(&self, seen: u16, new: u16, deadline: Deadline<P>) {
        self.sleep_if(seen, new, deadline, || true);
    }

    /// The same on a free lock, if it `has_waiters`. Each of those unlocks later, or gives up.
    pub(crate) fn sleep_if(
        &self,
        seen: u16,
        new: u16,
        deadline: Deadline<P>,
        has_waiters: impl FnOnce() -> bool,
    ) {
        // There is room for one name, so a second sleeper shares the first one's event count.
        let sleeper: Sleeper = sleeper_in(seen).unwrap_or_else(Sleeper::own::<P>);
        let event_count: &EventCount<P> = sleeper.event_count();
        let count: u32 = event_count.read();
        // Acquire pairs with the Releases in `release_slow` and `give_up`: a waiter that has missed our
        // name is no longer seen in the queue.
        let named = (self.0).compare_exchange(seen, new | naming(sleeper), Acquire, Relaxed);
        if named.is_ok() && has_waiters() {
            event_count.sleep(count, deadline);
        }
    }

    /// Leaves a wake-up to the next unlock. Returns `false` if the mutex is not locked, or names another.
    pub(crate) fn wake_at_unlock(&self, sleeper: Sleeper) -> bool {
        let mut state: u16 = self.peek();
        while !is_unlocked(state) && sleeper_in(state).is_none_or(|named| named == sleeper) {
            // Release pairs with the Acquire in `give_up`, whose wake-up then comes after the grant.
            match (self.0).compare_exchange(state, state | naming(sleeper), Release, Relaxed) {
                Ok(_) => return true,
                Err(now) => state = now,
            }
        }
        false
    }

    /// Follows a wait in the queue, and returns whether that got the lock. A holder leaves the new head's
    /// wake-up to its unlock, which keeps a system call out of the critical section.
    pub(crate) fn leave_queue(&self, Exit { has_lock, next }: Exit) -> bool {
        if let Some(next) = next
            && !(has_lock && self.wake_at_unlock(next))
        {
            next.wake::<P>();
        }
        if !has_lock {
            self.give_up();
        }
        has_lock
    }

    /// For a waiter that has left the queue without the lock. It wakes those who count on its unlock.
    #[cold]
    fn give_up(&self) {
        // Acquire pairs with the Release in `wake_at_unlock`, and Release with the Acquire in `sleep_if`.
        if let Some(sleeper) = sleeper_in(self.0.fetch_and(FLAGS, AcqRel)) {
            sleeper.wake::<P>();
        }
    }
}
