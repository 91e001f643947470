//! A reader-writer lock's word, and who may enter at each value.
//!
//! | Value | Holders |
//! |---|---|
//! | 0 | none |
//! | `WRITER` | a writer. No one else changes the word then, so it leaves by a plain store |
//! | n × `READER` | n readers |
//! | the same + `UPGRADABLE` | one of them may upgrade |
//! | the same + `UPGRADING` | and waits for the others to leave |

use raw_lock::abort::abort;

pub(super) const FREE: u32 = 0;
pub(super) const WRITER: u32 = 1;
pub(super) const UPGRADABLE: u32 = 2;
pub(super) const UPGRADING: u32 = 4;
pub(super) const READER: u32 = 8;

/// What an upgradable reader adds to the word.
pub(super) const UPGRADER: u32 = READER + UPGRADABLE;

/// The ways to hold the lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    /// A read that passes those who wait, as long as there are other readers.
    Reread,
    Upgradable,
    Write,
}

impl Access {
    /// Whether the holders that `state` names leave room for this access.
    #[inline(always)]
    pub(super) fn fits(self, state: u32) -> bool {
        match self {
            Self::Read => state & (WRITER | UPGRADING) == 0,
            Self::Reread => state & WRITER == 0,
            Self::Upgradable => state & (WRITER | UPGRADABLE) == 0,
            Self::Write => state == FREE,
        }
    }

    /// Whether it may pass the queue.
    #[inline(always)]
    pub(super) fn passes(self, state: u32) -> bool {
        self == Self::Reread && state >= READER
    }

    /// The word once this access has entered.
    #[inline(always)]
    pub(super) fn added_to(self, state: u32) -> u32 {
        let share: u32 = match self {
            Self::Read | Self::Reread => READER,
            Self::Upgradable => UPGRADER,
            Self::Write => return WRITER,
        };
        (state.checked_add(share)).unwrap_or_else(|| abort("qspinlock: too many read guards"))
    }
}
