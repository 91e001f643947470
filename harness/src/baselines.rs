//! The classic spinlocks that queue locks are compared with, written on the public seam alone.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::lock_api::RawMutex;
use raw_lock::{Atomic, Fairness, Native, Platform, RawLock, Spin};

/// Test-and-set: every attempt is a write, so waiters take the line from each other.
///
/// With `TESTS_FIRST` it is test-and-test-and-set: waiters read their own copy of the line, and
/// write only if it shows 0.
pub struct TasLock<P = Native, const TESTS_FIRST: bool = false>(Atomic<u32, P>);

// SAFETY: only the swap that finds 0 enters, and its Acquire pairs with the Release in `unlock`.
unsafe impl<P: Platform, const TESTS_FIRST: bool> RawMutex for TasLock<P, TESTS_FIRST> {
    const INIT: Self = Self(Atomic::new(0));
    type Guard = ();

    #[inline]
    fn lock(&self) {
        loop {
            if TESTS_FIRST {
                self.0.spin_until::<Spin>(Relaxed, |locked| locked == 0);
            }
            if self.try_lock().is_some() {
                return;
            } else if !TESTS_FIRST {
                P::pause(1);
            }
        }
    }

    #[inline]
    fn try_lock(&self) -> Option<()> {
        (self.0.swap(1, Acquire) == 0).then_some(())
    }

    #[inline]
    unsafe fn unlock(&self, (): ()) {
        self.0.store(0, Release);
    }

    fn is_locked(&self) -> bool {
        self.0.load(Relaxed) != 0
    }
}

impl<P: Platform, const TESTS_FIRST: bool> RawLock for TasLock<P, TESTS_FIRST> {
    const NAME: &'static str = if TESTS_FIRST { "ttas" } else { "tas" };
    const FAIRNESS: Fairness = Fairness::Unfair;

    /// Waiters leave no trace.
    fn is_contended(&self) -> bool {
        false
    }

    fn label_fields(&self) {
        self.0.label("locked");
    }
}

/// The ticket lock: FIFO, but every waiter reads the one line that each release writes.
#[repr(C, align(8))]
pub struct TicketLock<P = Native> {
    next: Atomic<u32, P>,
    serving: Atomic<u32, P>,
}

// SAFETY: each ticket is drawn once, and only its holder enters while it is being served. The
// Acquires on `serving` pair with the Release in `unlock`.
unsafe impl<P: Platform> RawMutex for TicketLock<P> {
    const INIT: Self = Self {
        next: Atomic::new(0),
        serving: Atomic::new(0),
    };
    /// The holder's ticket.
    type Guard = u32;

    #[inline]
    fn lock(&self) -> u32 {
        let ticket: u32 = self.next.fetch_add(1, Relaxed);
        P::observe(raw_lock::Event::Queued);
        self.serving
            .spin_until::<Spin>(Acquire, |now| now == ticket);
        ticket
    }

    #[inline]
    fn try_lock(&self) -> Option<u32> {
        let ticket: u32 = self.serving.load(Acquire);
        self.next
            .compare_exchange(ticket, ticket.wrapping_add(1), Relaxed, Relaxed)
            .ok()?;
        // It waits only if the counters went all the way round between the two lines above.
        Some(
            self.serving
                .spin_until::<Spin>(Acquire, |now| now == ticket),
        )
    }

    #[inline]
    unsafe fn unlock(&self, ticket: u32) {
        self.serving.store(ticket.wrapping_add(1), Release);
    }

    fn is_locked(&self) -> bool {
        self.outstanding() != 0
    }
}

impl<P: Platform> TicketLock<P> {
    fn outstanding(&self) -> u32 {
        let serving: u32 = self.serving.load(Relaxed);
        self.next.load(Relaxed).wrapping_sub(serving)
    }
}

impl<P: Platform> RawLock for TicketLock<P> {
    const NAME: &'static str = "ticket";
    const FAIRNESS: Fairness = Fairness::Fifo;

    fn is_contended(&self) -> bool {
        self.outstanding() > 1
    }

    fn label_fields(&self) {
        self.next.label("next");
        self.serving.label("serving");
    }
}
