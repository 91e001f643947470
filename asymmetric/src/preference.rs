//! Moving the preference. Only a thread that holds the lock through the general lock does so, and
//! only to itself or to no one.

use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::{Relaxed, Release};

use raw_lock::lock_api::{Mutex, RawMutex};
use raw_lock::waiting::Patience;
use raw_lock::{Platform, RawLock};

use crate::lock::{THROUGH_GENERAL, is_round};
use crate::seat::{Seat, flag};
use crate::{AsymmetricLock, Policy, Token};

impl<G: RawLock, P: Platform, M: Policy> AsymmetricLock<G, P, M> {
    /// Finishes an acquisition for a thread that has just taken the general lock.
    #[inline]
    pub(crate) fn enter_as_other(
        &self,
        general: G::Guard,
        patience: Patience<P>,
        claim: bool,
    ) -> Option<Token<P>> {
        // SAFETY: holding the general lock makes the cell ours.
        unsafe { (*self.general_token.get()).write(general) };
        if !claim && self.preferred.load(Relaxed).is_null() && self.ledger.extends_streak::<M>() {
            return Some(Token::THROUGH_GENERAL);
        }
        self.review_preference(patience, claim)
    }

    #[cold]
    #[inline(never)]
    fn review_preference(&self, patience: Patience<P>, claim: bool) -> Option<Token<P>> {
        let (mut is_first_user, mut by_streak): (bool, bool) = (false, false);
        match self.preferred_seat() {
            Some(seat) => self.pass_preferred(seat, patience)?,
            None if self.seats.is_empty() => {
                is_first_user = patience.is_some() || self.ledger.count_early_try();
            }
            None => by_streak = self.ledger.restart_streak::<M>(),
        }
        if claim || is_first_user || by_streak {
            if let Some(token) = self.prefer_me(by_streak && !claim) {
                return Some(token);
            } else if is_first_user {
                // No seat is to be had, so ask again only after a streak.
                self.ledger.restart_streak::<M>();
            }
        }
        Some(Token::THROUGH_GENERAL)
    }

    /// Wins Peterson's contest and settles the accounts, or releases the general lock.
    #[cold]
    fn pass_preferred(&self, seat: &Seat<P>, patience: Patience<P>) -> Option<()> {
        let Some(idle) = self.enter_slow(seat, patience) else {
            // SAFETY: `enter_as_other` stored the token. Any open round is not ours to end.
            unsafe { self.general.unlock(self.take_general_token()) };
            return None;
        };
        if seat.is_vacant() || !self.ledger.charge::<M>(idle) {
            self.preferred.store(null_mut(), Relaxed);
            self.ledger.close();
            Self::end_round(&self.slow_interested, self.slow_interested.load(Relaxed));
        }
        Some(())
    }

    /// Turns a hold through the general lock into a preferred one, so that a second `lock` on this
    /// thread finds its flag raised.
    #[cold]
    fn prefer_me(&self, by_streak: bool) -> Option<Token<P>> {
        let seat: NonNull<Seat<P>> = self.seats.take()?;
        // SAFETY: seats live as long as the lock.
        let own: &Seat<P> = unsafe { seat.as_ref() };
        let idle: usize = own.fast_interested.load(Relaxed);
        own.fast_interested.store(flag::interested(idle), Relaxed);
        self.ledger.open::<M>(idle, by_streak);
        // Release pairs with the Acquire in `preferred_seat`.
        self.preferred.store(seat.as_ptr(), Release);
        // SAFETY: `enter_as_other` stored the token. Our flag now keeps others out.
        unsafe { self.leave_as_other(G::unlock) };
        Some(Token {
            prepared_seat: None,
            idle,
        })
    }

    /// Ends the round last, since both the preferred thread and the general lock's next holder wait
    /// for that. Either may then move or free the lock.
    ///
    /// # Safety
    ///
    /// The caller holds the lock through the general lock, with its token in `general_token`.
    #[inline(always)]
    pub(crate) unsafe fn leave_as_other(&self, unlock: unsafe fn(&G, G::Guard)) {
        let round: usize = self.slow_interested.load(Relaxed);
        // SAFETY: the caller's promise.
        unsafe { unlock(&self.general, self.take_general_token()) };
        if is_round(round) {
            Self::end_round(&self.slow_interested, round);
        }
    }

    /// # Safety
    ///
    /// The caller holds the general lock, with its token in `general_token`.
    #[inline(always)]
    unsafe fn take_general_token(&self) -> G::Guard {
        // SAFETY: the caller's promise.
        unsafe { (*self.general_token.get()).assume_init_read() }
    }
}

/// Lets a thread ask for, and about, an asymmetric lock's preference.
pub trait PreferenceExt: sealed::Sealed {
    /// Whether the calling thread is preferred. Another thread's lock may change that at once.
    fn is_preferred(&self) -> bool;

    /// Makes the calling thread preferred. It takes the lock for a moment, so a thread that holds
    /// the lock and is not preferred would wait for ever.
    ///
    /// Returns `false` only in a thread that is ending, or past 16,383 live threads that have been
    /// preferred by some lock.
    fn claim_preference(&self) -> bool;

    /// Ends the calling thread's preference, and returns whether it had it. Never waits.
    fn give_up_preference(&self) -> bool;
}

impl<G: RawLock, P: Platform, M: Policy> PreferenceExt for AsymmetricLock<G, P, M> {
    fn is_preferred(&self) -> bool {
        self.preferred_seat().is_some_and(Seat::is_mine)
    }

    fn claim_preference(&self) -> bool {
        self.is_preferred()
            || self
                .enter_as_other(self.general.lock(), Some(None), true)
                .is_some_and(|token| {
                    let claimed: bool = token.idle != THROUGH_GENERAL;
                    // SAFETY: the token is this lock's.
                    unsafe { self.unlock(token) };
                    claimed
                })
    }

    fn give_up_preference(&self) -> bool {
        self.preferred_seat()
            .filter(|seat| seat.is_mine())
            .map(Seat::give_up)
            .is_some()
    }
}

impl<G: RawLock, P: Platform, M: Policy, T: ?Sized> PreferenceExt
    for Mutex<AsymmetricLock<G, P, M>, T>
{
    fn is_preferred(&self) -> bool {
        // SAFETY: none of these three ends a hold that it did not begin.
        unsafe { self.raw() }.is_preferred()
    }

    fn claim_preference(&self) -> bool {
        // SAFETY: as above.
        unsafe { self.raw() }.claim_preference()
    }

    fn give_up_preference(&self) -> bool {
        // SAFETY: as above.
        unsafe { self.raw() }.give_up_preference()
    }
}

mod sealed {
    use super::{AsymmetricLock, Mutex, Platform, RawLock};

    pub trait Sealed {}
    impl<G: RawLock, P: Platform, M> Sealed for AsymmetricLock<G, P, M> {}
    impl<G: RawLock, P: Platform, M, T: ?Sized> Sealed for Mutex<AsymmetricLock<G, P, M>, T> {}
}
