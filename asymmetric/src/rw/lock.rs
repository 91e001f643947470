//! A reader-writer lock whose readers announce themselves in their own seats, after BRAVO (Dice and
//! Kogan, 2019) and Linux's `percpu_rw_semaphore`.
//!
//! ```text
//! reader                                writer, holding the general lock
//!   seat.reading = the lock's name        bias = off
//!   light fence ◄─────── pairs ───────►   handshake
//!   if the bias is off: withdraw,         wait until no seat shows the name
//!     and read the general lock
//! ```
//!
//! The name is a number and not the address, so a forgotten guard holds this lock wherever it
//! moves, and no later one in its place.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use qspinlock::QRwLock;
use raw_lock::lock_api::RawRwLock;
use raw_lock::waiting::{Patience, policy};
use raw_lock::{Atomic, Pairing, Park, Platform};

use crate::roster::Roster;
use crate::seat::{EMPTY, Seat, announce};
use crate::tenancy;

/// In `bias`. By itself, it says that there has never been one.
const OFF: usize = 1;

/// A slot of the caller's own seat that shows a lock.
pub(super) struct Slot<P: 'static> {
    seat: &'static Seat<P>,
    word: &'static Atomic<usize, P>,
}

/// The raw asymmetric reader-writer lock, on platform `P`. `STREAK` reads with no write bias it.
///
/// The default makes the handshake that ends a bias cheap beside the reads that earned it.
#[repr(C)]
pub struct AsymmetricRwLock<P, const STREAK: u32 = { policy::READ_STREAK }> {
    pub(super) general: QRwLock<Park, P>,
    /// The address of the roster whose threads may read by their seats, perhaps plus `OFF`. The first
    /// bias settles which. Only a holder of the general lock changes it.
    bias: Atomic<usize, P>,
    /// Set once, before the first bias.
    name: Atomic<usize, P>,
    /// Reads since the last write. Readers that race lose a few.
    streak: Atomic<usize, P>,
}

impl<P: Platform, const STREAK: u32> AsymmetricRwLock<P, STREAK> {
    pub(super) const fn new() -> Self {
        Self {
            general: QRwLock::INIT,
            bias: Atomic::new(OFF),
            name: Atomic::new(EMPTY),
            streak: Atomic::new(0),
        }
    }

    /// Whether a thread waits in the general lock's line. A snapshot.
    #[doc(hidden)]
    pub fn is_contended(&self) -> bool {
        self.general.is_contended()
    }

    /// Calls [`Atomic::label`] on each of the lock's words.
    #[doc(hidden)]
    pub fn label_fields(&self) {
        self.general.label_fields();
        self.bias.label("bias");
        self.name.label("name");
        self.streak.label("streak");
    }

    #[inline(always)]
    pub(super) fn address(&self) -> usize {
        self.bias.address()
    }

    /// A look that orders nothing.
    #[inline(always)]
    pub(super) fn is_biased(&self) -> bool {
        self.bias.load(Relaxed) & OFF == 0
    }

    /// [`read_biased`](Self::read_biased), for a thread that reads no other lock.
    #[inline(always)]
    pub(super) fn read_at_once(&self) -> Option<Slot<P>> {
        let roster: usize = tenancy::current::<P>().prepared_roster.get();
        if self.is_biased_to(roster) {
            // SAFETY: the bias is never 0, so the thread is prepared, and this is its seat's address.
            let seat: &Seat<P> = unsafe { Seat::at(tenancy::current::<P>().prepared_seat.get()) };
            if seat.reading[0].load(Relaxed) == EMPTY {
                return self.read_in::<true>(seat, &seat.reading[0], roster);
            }
        }
        core::hint::cold_path();
        None
    }

    /// Returns `None` if there is no bias, or the thread has no slot to spare.
    pub(super) fn read_biased(&self) -> Option<Slot<P>> {
        let roster: usize = Roster::<P>::own().address();
        if !self.is_biased_to(roster) {
            return None;
        }
        // Whoever set the bias has registered, so a seat is soon had.
        let seat: &Seat<P> = tenancy::seat().or_else(tenancy::begin)?;
        let word: &Atomic<usize, P> = (seat.reading.iter()).find(|it| it.load(Relaxed) == EMPTY)?;
        self.read_in::<false>(seat, word, roster)
    }

    #[inline(always)]
    fn is_biased_to(&self, roster: usize) -> bool {
        // Acquire pairs with the Release in `set_bias`: the name and the last write are in sight.
        self.bias.load(Acquire) == roster
    }

    #[inline(always)]
    fn read_in<const PREPARED: bool>(
        &self,
        seat: &'static Seat<P>,
        word: &'static Atomic<usize, P>,
        roster: usize,
    ) -> Option<Slot<P>> {
        let slot: Slot<P> = Slot { seat, word };
        announce::<P, PREPARED>(word, self.name.load(Relaxed));
        if self.is_biased_to(roster) {
            return Some(slot);
        }
        slot.withdraw();
        None
    }

    /// Follows each read of the general lock.
    #[inline(always)]
    pub(super) fn count_read(&self) {
        let streak: usize = self.streak.load(Relaxed).wrapping_add(1);
        self.streak.store(streak, Relaxed);
        if streak >= STREAK as usize {
            self.offer_bias();
        }
    }

    #[cold]
    #[inline(never)]
    fn offer_bias(&self) {
        let roster: Roster<P> = Roster::own();
        let off: usize = roster.address() | OFF;
        if tenancy::seat_or_request::<P>(self.address()).is_none() {
            return;
        }
        self.streak.store(0, Relaxed);
        let (Ok(bias) | Err(bias)) = self.bias.compare_exchange(OFF, off, Relaxed, Relaxed);
        if bias == OFF || bias == off {
            if self.name.load(Relaxed) == EMPTY {
                let _ = (self.name).compare_exchange(EMPTY, roster.fresh_name(), Relaxed, Relaxed);
            }
            self.set_bias(roster.address());
        }
    }

    fn set_bias(&self, roster: usize) {
        // Release pairs with the Acquire in `is_biased_to`.
        self.bias.swap(roster, Release);
    }

    /// Finishes a write for the general lock's writer. Returns `false` if patience runs out.
    #[inline(always)]
    pub(super) fn exclude_readers(&self, patience: Patience<P>) -> bool {
        self.streak.store(0, Relaxed);
        let bias: usize = self.bias.load(Relaxed);
        bias & OFF != 0 || self.revoke_bias(bias, patience)
    }

    #[cold]
    #[inline(never)]
    fn revoke_bias(&self, roster: usize, patience: Patience<P>) -> bool {
        if patience.is_none() && self.has_biased_reader() {
            return false;
        }
        self.bias.store(roster | OFF, Relaxed);
        // Pairs with the light fences in `announce`.
        let pairing: Pairing = P::heavy_fence();
        let name: usize = self.name.load(Relaxed);
        let has_left = |seat: &Seat<P>| {
            seat.require_reached(pairing);
            (seat.reading.iter()).all(|slot| seat.wait_for(slot, patience, |shown| shown != name))
        };
        // SAFETY: a bias that is on is a roster's address.
        let is_alone: bool = unsafe { Roster::<P>::at(roster) }.seats().all(has_left);
        if !is_alone {
            // The next writer must wait for them too.
            self.set_bias(roster);
        }
        is_alone
    }

    /// A snapshot. It reads a line for each seat.
    pub(super) fn has_biased_reader(&self) -> bool {
        let bias: usize = self.bias.load(Relaxed);
        let name: usize = self.name.load(Relaxed);
        let shows_name = |seat: &Seat<P>| seat.reading.iter().any(|it| it.load(Relaxed) == name);
        // SAFETY: a bias that is on is a roster's address.
        bias & OFF == 0 && unsafe { Roster::<P>::at(bias) }.seats().any(shows_name)
    }
}

impl<P: Platform> Slot<P> {
    #[inline(always)]
    pub(super) fn leave(self, has_writer: impl FnOnce() -> bool) {
        self.seat.leave_slot(self.word, has_writer);
    }

    #[cold]
    #[inline(never)]
    fn withdraw(self) {
        self.leave(|| true);
    }
}
