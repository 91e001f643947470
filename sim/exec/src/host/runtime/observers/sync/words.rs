//! The latest write to each atomic, and the evidence that it is a lock.

use std::cell::Cell;

use sim_model::time::Time;

use crate::record::Stack;

const WORDS: usize = 1 << 14;

/// Some locks are used in halves and bytes too.
#[inline(always)]
pub(crate) fn word_of(address: usize) -> usize {
    address & !3
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Write {
    pub(super) word: usize,
    /// Counts all writes.
    pub(super) number: u64,
    /// The writer's number and its serial.
    pub(super) writer: u32,
    pub(crate) thread: u32,
    /// Its [`previous`](crate::record::Sample::previous), and how many moments there had been.
    pub(super) previous: u32,
    pub(super) moments: u32,
    pub(super) place: u32,
    pub(super) stack: Stack,
    pub(crate) time: Time,
    pub(super) is_first: bool,
    pub(super) takes: bool,
    pub(super) votes: Votes,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Votes {
    /// Whether any write has looked like taking it. That is all there is to go by at a lock's first use.
    pub(super) was_taken: bool,
    /// One thread has taken it and given it back.
    pub(super) pairs: Count,
    /// A wait has been ended by the thread that updated it just before.
    pub(super) turns: Count,
}

/// A vote against weighs two in favour, and old votes are soon outweighed.
#[derive(Clone, Copy, Default)]
pub(super) struct Count(pub(super) i8);

impl Count {
    pub(super) fn vote(&mut self, is_for: bool) {
        const MOST: i8 = 8;
        self.0 = (self.0 + if is_for { 1 } else { -2 }).clamp(-MOST, MOST);
    }
}

impl Votes {
    pub(super) fn is_paired(self) -> bool {
        self.pairs.0 > 0
    }

    /// One turn can be chance.
    pub(super) fn is_queue(self) -> bool {
        self.turns.0 > 1
    }
}

/// Words that collide push each other out, and are soon learned again.
pub(crate) struct Words(Box<[Cell<Write>]>);

impl Default for Words {
    fn default() -> Self {
        Self((0..WORDS).map(|_| Cell::default()).collect())
    }
}

impl Words {
    #[inline(always)]
    fn slot(&self, word: usize) -> &Cell<Write> {
        &self.0[word.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (usize::BITS - WORDS.ilog2())]
    }

    #[inline(always)]
    pub(crate) fn latest(&self, word: usize) -> Option<Write> {
        Some(self.slot(word).get()).filter(|write| write.word == word)
    }

    #[inline(always)]
    pub(super) fn put(&self, write: Write) {
        self.slot(write.word).set(write);
    }

    #[inline(always)]
    pub(super) fn votes(&self, word: usize) -> Votes {
        self.latest(word).map(|it| it.votes).unwrap_or_default()
    }

    pub(super) fn vote_on_turn(&self, word: usize, is_for: bool) {
        if let Some(mut write) = self.latest(word) {
            write.votes.turns.vote(is_for);
            self.put(write);
        }
    }

    pub(crate) fn is_lock(&self, word: usize) -> bool {
        self.votes(word).is_paired() || self.votes(word).is_queue()
    }
}
