//! The word that says whom a mutex prefers.
//!
//! | Value | Meaning |
//! |---|---|
//! | a seat's address | its tenant is preferred |
//! | the same + 1 or 2 | and the general lock's holder is interested. The number names its *round* |
//! | the same + `RESIGNED` | but the tenant has given the preference up |
//! | a thread's mark | no seat is preferred, and that thread is favoured |
//! | the same + `FIRST` | and it was the lock's first user |
//!
//! Only the general lock's holder changes it, except that a thread may give its own preference up,
//! or claim to be the first.

use core::num::NonZeroUsize;

const ROUND: usize = 0b11;
const RESIGNED: usize = 0b100;
const FIRST: usize = 0b1;
/// Set in every mark.
const SEATLESS: usize = 0b1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct State(pub(crate) usize);

impl State {
    /// The mark of no thread.
    pub(crate) const NOBODY: Self = Self(SEATLESS);
    /// No thread has locked yet.
    pub(crate) const FRESH: Self = Self(SEATLESS | FIRST);

    /// Serials leave four bits free.
    pub(crate) fn mark(serial: NonZeroUsize) -> Self {
        Self((serial.get() << 4) | SEATLESS)
    }

    /// The seat's address, even if its tenant has resigned.
    #[inline(always)]
    pub(crate) fn seat(self) -> Option<usize> {
        (self.0 & SEATLESS == 0).then_some(self.0 & !(ROUND | RESIGNED))
    }

    #[inline(always)]
    pub(crate) fn prefers(self, seat: usize) -> bool {
        self.0 & !ROUND == seat
    }

    /// The open round, or 0.
    #[inline(always)]
    pub(crate) fn round(self) -> usize {
        self.seat().map_or(0, |_| self.0 & ROUND)
    }

    pub(crate) fn has_resigned(self) -> bool {
        self.0 & RESIGNED != 0
    }

    #[inline(always)]
    pub(crate) fn are_both_marks(self, other: Self) -> bool {
        self.0 & other.0 & SEATLESS != 0
    }

    /// For a mark.
    #[inline(always)]
    pub(crate) fn is_first(self) -> bool {
        self.0 & FIRST != 0
    }

    /// For a mark. A thread that has none yet gets a value that no lock holds.
    #[inline(always)]
    pub(crate) fn as_first(self) -> Self {
        Self(self.0 | FIRST)
    }

    pub(crate) fn given_up(self) -> Self {
        self.seat()
            .map_or(Self::NOBODY, |_| Self(self.0 | RESIGNED))
    }
}

/// A round that a seat showing `entering` does not yield to.
pub(crate) fn round_after(entering: usize) -> usize {
    if entering & ROUND == 1 { 2 } else { 1 }
}

/// Whether a seat showing `entering` wants the mutex called `name`.
pub(crate) fn wants(entering: usize, name: usize) -> bool {
    entering & !ROUND == name
}

/// Whether it is out of the way of `round` in that mutex.
pub(crate) fn lets_in(entering: usize, name: usize, round: usize) -> bool {
    !wants(entering, name) || entering & ROUND == round
}

/// Anded with the word, it ends the round.
pub(crate) const NO_ROUND: usize = !ROUND;
