//! The `lock_api` front.

use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use raw_lock::lock_api::{RawMutex, RawMutexFair, RawMutexTimed};
use raw_lock::{Fairness, Moment, Platform, RawLock};

use crate::lock::{THROUGH_GENERAL, is_round};
use crate::seat::{Seat, flag};
use crate::{AsymmetricLock, Policy, Token};

impl<G: RawLock, P: Platform, M: Policy> AsymmetricLock<G, P, M> {
    /// A lock with no preference comes here every time. But inlined, this would make `lock` too
    /// large to be inlined itself, and the preferred thread would pay for a call.
    #[cold]
    #[inline(never)]
    fn lock_unpreferred(&self) -> Token<P> {
        // SAFETY: a wait without a deadline does not fail.
        unsafe {
            self.enter_as_other(self.general.lock(), Some(None), false)
                .unwrap_unchecked()
        }
    }

    #[cold]
    #[inline(never)]
    fn lock_out_of_line(&self) -> Token<P> {
        self.enter_fast::<false>(|| Some(None))
            .unwrap_or_else(|| self.lock_unpreferred())
    }

    #[inline(never)]
    fn try_lock_out_of_line(&self) -> Option<Token<P>> {
        self.enter_fast::<false>(|| None)
            .or_else(|| self.enter_as_other(self.general.try_lock()?, None, false))
    }

    /// # Safety
    ///
    /// The caller holds the lock as its preferred thread, and `idle` is from its token.
    #[cold]
    #[inline(never)]
    unsafe fn unlock_out_of_line(&self, idle: usize) {
        // SAFETY: a preferred holder stays preferred, and seats live as long as the lock.
        unsafe {
            let seat: NonNull<Seat<P>> = NonNull::new_unchecked(self.preferred.load(Relaxed));
            Seat::lower_flag(seat, flag::after_use(idle));
        }
    }

    /// # Safety
    ///
    /// The caller holds the lock through the general lock.
    #[cold]
    #[inline(never)]
    unsafe fn unlock_unpreferred(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.leave_as_other(G::unlock) };
    }

    fn preferred_is_interested(&self) -> bool {
        self.preferred_seat()
            .is_some_and(|seat| !flag::is_idle(seat.fast_interested.load(Relaxed)))
    }
}

// SAFETY: the general lock admits one other thread at a time, and the protocol in `lock` admits
// either it or the preferred thread. Seats do not point at the lock, so it may move.
unsafe impl<G: RawLock, P: Platform, M: Policy> RawMutex for AsymmetricLock<G, P, M> {
    const INIT: Self = Self::new();

    type Guard = Token<P>;

    #[inline]
    fn lock(&self) -> Token<P> {
        match self.preferred_seat() {
            Some(seat) => self
                .enter_at::<true>(seat, || Some(None))
                .unwrap_or_else(|| self.lock_out_of_line()),
            None => self.lock_unpreferred(),
        }
    }

    #[inline]
    fn try_lock(&self) -> Option<Token<P>> {
        self.enter_fast::<true>(|| None)
            .or_else(|| self.try_lock_out_of_line())
    }

    #[inline]
    unsafe fn unlock(&self, token: Token<P>) {
        // SAFETY: the token says how the caller holds the lock, and seats live as long as it does.
        unsafe {
            match token.prepared_seat {
                Some(seat) => Seat::lower_flag(seat, flag::after_use(token.idle)),
                None if token.idle == THROUGH_GENERAL => self.unlock_unpreferred(),
                None => self.unlock_out_of_line(token.idle),
            }
        }
    }

    fn is_locked(&self) -> bool {
        self.general.is_locked()
            || is_round(self.slow_interested.load(Relaxed))
            || self.preferred_is_interested()
    }
}

// SAFETY: the same release as `unlock`. The two sides always take turns.
unsafe impl<G: RawLock + RawMutexFair, P: Platform, M: Policy> RawMutexFair
    for AsymmetricLock<G, P, M>
{
    unsafe fn unlock_fair(&self, token: Token<P>) {
        // SAFETY: the token says how the caller holds the lock.
        unsafe {
            match token.idle {
                THROUGH_GENERAL => self.leave_as_other(G::unlock_fair),
                _ => self.unlock(token),
            }
        }
    }
}

// SAFETY: a side that gives up lowers its flag without entering.
unsafe impl<G, P, M> RawMutexTimed for AsymmetricLock<G, P, M>
where
    G: RawLock + RawMutexTimed<Instant = P::Instant>,
    P: Platform,
    M: Policy,
{
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    fn try_lock_for(&self, timeout: Duration) -> Option<Token<P>> {
        self.enter_fast::<true>(|| None)
            .or_else(|| match P::now().after(timeout) {
                Some(deadline) => self.try_lock_until(deadline),
                None => Some(self.lock()),
            })
    }

    fn try_lock_until(&self, deadline: P::Instant) -> Option<Token<P>> {
        self.enter_fast::<false>(|| Some(Some(deadline)))
            .or_else(|| {
                self.enter_as_other(
                    self.general.try_lock_until(deadline)?,
                    Some(Some(deadline)),
                    false,
                )
            })
    }
}

impl<G: RawLock, P: Platform, M: Policy> RawLock for AsymmetricLock<G, P, M> {
    const NAME: &'static str = if M::ADAPTS {
        "asymmetric"
    } else {
        "asymmetric-fixed"
    };
    const FAIRNESS: Fairness = Fairness::Alternating;

    fn is_contended(&self) -> bool {
        self.general.is_contended()
            || (is_round(self.slow_interested.load(Relaxed)) && self.preferred_is_interested())
    }

    fn label_fields(&self) {
        self.preferred.label("preferred");
        self.slow_interested.label("slow_interested");
        self.seats.label();
        self.ledger.label();
        self.general.label_fields();
    }
}
