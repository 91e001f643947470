//! What one thread has lately done with atomics, and the votes that follow from it.

use super::change::{Change, Role};
use super::holds::{Hold, Holds};
use super::recent::Recent;
use super::words::{Votes, Write, word_of};
use crate::record::Stack;

/// What a thread did last with a word.
#[derive(Clone, Copy, Default)]
pub(crate) struct Use {
    pub(crate) address: usize,
    /// `None` for a look.
    pub(crate) role: Option<Role>,
    /// Where that was, if the word may be a lock.
    pub(crate) stack: Option<Stack>,
    /// Where it took the lock that it has given back.
    pub(super) locked: Option<Stack>,
    pub(super) predecessor: Option<Predecessor>,
    /// The thread's count of changes when it last changed this word.
    pub(super) changed_at: u32,
    /// Since it last changed the word: what it saw last, how often it has looked, and how often that was new.
    value: u64,
    looks: u32,
    news: u32,
}

/// The thread that ran the same read-modify-write on a word just before.
#[derive(Clone, Copy)]
pub(super) struct Predecessor {
    pub(super) thread: u32,
    pub(super) stack: Stack,
}

#[derive(Default)]
pub(super) struct Uses {
    /// By their words.
    pub(super) recent: Recent<Use>,
    pub(super) holds: Holds,
    /// The queue that it is in, which it leaves by a write to another word, or 0.
    queue: usize,
    /// How it joined the latest.
    joined: Hold,
    pub(super) changes: u32,
}

impl Use {
    #[inline(always)]
    pub(super) fn word(&self) -> usize {
        word_of(self.address)
    }
}

impl Uses {
    /// Returns whether the word may be a flag that has just changed.
    #[inline(always)]
    pub(super) fn look(
        &mut self,
        address: usize,
        value: u64,
        stack: Option<Stack>,
        is_set_once: bool,
    ) -> bool {
        /// A flag is looked at far more often than it changes.
        const LOOKS_PER_CHANGE: u32 = 4;
        let used: &mut Use = self.recent.entry(word_of(address));
        let is_new: bool = used.looks != 0 && used.value != value;
        let is_flag: bool = is_set_once || used.looks / LOOKS_PER_CHANGE > used.news;
        (used.address, used.role, used.stack, used.locked) = (address, None, stack, None);
        (used.value, used.looks) = (value, used.looks.saturating_add(1));
        used.news = used.news.saturating_add(is_new.into());
        is_new && is_flag
    }

    /// Follows `write`, which replaces `before`, and votes on its word.
    #[inline(always)]
    pub(super) fn change(&mut self, change: Change, write: &mut Write, before: Option<Write>) {
        write.votes = before.map(|it| it.votes).unwrap_or_default();
        (write.is_first, write.takes) = (before.is_none(), change.role == Role::Lock);
        write.votes.was_taken |= write.takes;
        let mut locked: Option<Stack> = None;
        if change.role == Role::Unlock {
            let was_anothers: bool = before.is_some_and(|it| it.takes && it.thread != write.thread);
            locked = self.unlock(change, &mut write.votes, was_anothers);
        } else if change.may_enter() && write.votes.is_queue() {
            (self.queue, self.joined) = (write.word, Hold::of(change, write));
            self.holds.add(self.joined);
        } else if change.new == 0 {
            // A word that is zero is free, whatever the ordering.
            self.holds.unlock(change);
        } else if let Role::Lock | Role::Join = change.role {
            self.holds.add(Hold::of(change, write));
        }
        self.changes = self.changes.wrapping_add(1);
        let ahead: Option<Write> =
            before.filter(|it| change.may_enter() && it.place == write.place);
        *self.recent.entry(write.word) = Use {
            address: change.address,
            role: Some(change.role),
            stack: Some(write.stack),
            locked,
            predecessor: ahead.map(|Write { thread, stack, .. }| Predecessor { thread, stack }),
            changed_at: self.changes,
            ..Use::default()
        };
    }

    /// Returns where the thread took the word, if it did.
    #[inline(always)]
    fn unlock(&mut self, change: Change, votes: &mut Votes, was_anothers: bool) -> Option<Stack> {
        let locked: Option<Stack> =
            (self.holds.unlock(change).filter(|it| it.is_held(*votes))).map(|it| it.stack);
        // Tickets and tails are never counted down, but references are.
        if change.counts_down && !votes.is_paired() {
            votes.turns.vote(false);
        }
        if locked.is_some() && word_of(change.address) == self.queue {
            self.queue = 0;
        } else if locked.is_some() || was_anothers {
            // What one thread takes and another gives back is a signal.
            votes.pairs.vote(locked.is_some());
        }
        if locked.is_none() && self.queue != 0 {
            self.holds.forget(std::mem::take(&mut self.queue));
        }
        locked
    }

    /// A wait in this queue has ended. The writes since the thread joined it have only linked it in.
    pub(super) fn reach_head(&mut self, word: usize) {
        self.queue = word;
        self.holds.add(Hold {
            address: if word_of(self.joined.address) == word {
                self.joined.address
            } else {
                word
            },
            ..self.joined
        });
    }
}
