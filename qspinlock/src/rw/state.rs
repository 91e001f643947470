//! A reader-writer lock's word, and who may enter at each value.
//!
//! | Bits | Field | Meaning |
//! |---|---|---|
//! | 0 | `WRITER` | A writer holds the lock, or waits only for the readers inside to leave |
//! | 1 | `UPGRADABLE` | One of the readers may upgrade |
//! | 2 | `CLAIMED` | No writer or upgradable reader passes the queue |
//! | 3 | `HANDOFF` | Nor does a reader: a holder has left the next turn to the queue's head |
//! | 4 | `HEAD_ASLEEP` | The end of `WRITER` or `UPGRADABLE` wakes the lock's `sleeper` |
//! | 5 | `WRITER_ASLEEP` | The last reader wakes the writer, which sleeps on this word |
//! | 6 to 31 | readers | How many are inside |
//!
//! A spinning lock uses none of bits 2 to 5. So no one changes the word while a writer is inside, and
//! that leaves by a plain store.

use raw_lock::abort::abort;
use raw_lock::watch;

pub(super) const FREE: u32 = 0;
pub(super) const WRITER: u32 = 1;
pub(super) const UPGRADABLE: u32 = 1 << 1;
pub(super) const CLAIMED: u32 = 1 << 2;
pub(super) const HANDOFF: u32 = 1 << 3;
pub(super) const HEAD_ASLEEP: u32 = 1 << 4;
pub(super) const WRITER_ASLEEP: u32 = 1 << 5;
pub(super) const READER: u32 = 1 << 6;

pub(super) const RESERVED: u32 = CLAIMED | HANDOFF;
pub(super) const READERS: u32 = !(READER - 1);

/// What an upgradable reader adds to the word.
pub(super) const UPGRADER: u32 = READER + UPGRADABLE;

#[inline(always)]
pub(super) fn has_no_readers(state: u32) -> bool {
    state < READER
}

/// The ways to hold the lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    /// A read that passes a waiting writer, as long as there are other readers.
    Reread,
    Upgradable,
    Write,
}

impl Access {
    /// What `diagnostics` calls it.
    #[inline(always)]
    pub(super) fn watched(self) -> watch::Access {
        match self {
            Self::Read => watch::Access::READ,
            Self::Reread => watch::Access::REREAD,
            Self::Upgradable => watch::Access::UPGRADABLE,
            Self::Write => watch::Access::WRITE,
        }
    }

    #[inline(always)]
    pub(super) fn is_plain_read(self) -> bool {
        matches!(self, Self::Read | Self::Reread)
    }

    /// Whether `state` has room for this access. A writer may then still have to wait for readers.
    #[inline(always)]
    pub(super) fn fits(self, state: u32) -> bool {
        match self {
            Self::Read => state & WRITER == 0,
            Self::Reread => state & WRITER == 0 || !has_no_readers(state),
            Self::Upgradable | Self::Write => state & (WRITER | UPGRADABLE) == 0,
        }
    }

    /// Whether it may enter whoever waits. Those in the queue then wait for a reader who is inside, and
    /// that reader may be waiting for this one.
    #[inline(always)]
    pub(super) fn passes_queue(self, state: u32) -> bool {
        match self {
            Self::Read => state & UPGRADABLE != 0,
            Self::Reread => !has_no_readers(state),
            Self::Upgradable | Self::Write => false,
        }
    }

    /// The word once this access has entered.
    #[inline(always)]
    pub(super) fn added_to(self, state: u32) -> u32 {
        let share: u32 = match self {
            Self::Read | Self::Reread => READER,
            Self::Upgradable => UPGRADER,
            Self::Write => return state | WRITER,
        };
        with_share(state, share)
    }
}

#[inline(always)]
pub(super) fn with_share(state: u32, share: u32) -> u32 {
    (state.checked_add(share)).unwrap_or_else(|| abort("qspinlock: too many read guards"))
}
