//! The locks that one thread may hold.

use super::change::{Change, Role};
use super::words::{Votes, Write, word_of};
use crate::record::Stack;

const KEPT: usize = 16;

/// A change that may have taken a lock, or only have put the thread in line for it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Hold {
    pub(crate) address: usize,
    pub(crate) stack: Stack,
    pub(super) role: Role,
    /// Its place among all writes.
    pub(crate) number: u64,
    /// What it added to the word. Readers all add the same.
    pub(crate) added: u64,
    pub(crate) was_zero: bool,
    pub(crate) is_typical: bool,
    /// Whether the same code has since tried the word in vain.
    pub(crate) is_retried: bool,
}

impl Hold {
    #[inline(always)]
    pub(super) fn of(change: Change, write: &Write) -> Self {
        Self {
            address: change.address,
            stack: write.stack,
            role: change.role,
            number: write.number,
            added: change.new.wrapping_sub(change.old),
            was_zero: change.old == 0,
            is_typical: change.is_typical,
            is_retried: false,
        }
    }

    /// Whether the thread has the word for it. Only in a queue does one that has not taken it come to.
    #[inline(always)]
    pub(super) fn is_held(&self, votes: Votes) -> bool {
        self.role == Role::Lock || votes.is_queue()
    }
}

#[derive(Default)]
pub(super) struct Holds {
    /// The first `count` of them, with the latest last.
    list: [Hold; KEPT],
    count: usize,
}

impl Holds {
    pub(super) fn all(&self) -> &[Hold] {
        &self.list[..self.count]
    }

    #[inline(always)]
    pub(super) fn add(&mut self, hold: Hold) {
        let is_same = |it: &Hold| (it.address, it.stack) == (hold.address, hold.stack);
        if self.remove(is_same).is_none()
            && self.count == KEPT
            && self.remove(|it| !it.is_typical).is_none()
        {
            self.list.rotate_left(1);
            self.count -= 1;
        }
        self.list[self.count] = hold;
        self.count += 1;
    }

    /// Returns the hold that `change` ends. Only a reader can have others left, which are like it.
    #[inline(always)]
    pub(super) fn unlock(&mut self, change: Change) -> Option<Hold> {
        let is_on_it = |it: &Hold| it.address == change.address;
        let hold: Hold = self.remove(is_on_it)?;
        while (self.remove(|it| is_on_it(it) && (change.new == 0 || it.added != hold.added)))
            .is_some()
        {}
        Some(hold)
    }

    pub(super) fn forget(&mut self, word: usize) {
        while self.remove(|it| word_of(it.address) == word).is_some() {}
    }

    /// A read-modify-write has left the word as it was.
    pub(super) fn try_in_vain(&mut self, address: usize, stack: Stack) {
        for hold in &mut self.list[..self.count] {
            hold.is_retried |= (hold.address, hold.stack) == (address, stack);
        }
    }

    /// Removes the latest that `is_it`.
    #[inline(always)]
    fn remove(&mut self, is_it: impl Fn(&Hold) -> bool) -> Option<Hold> {
        let index: usize = self.all().iter().rposition(is_it)?;
        let hold: Hold = self.list[index];
        self.count -= 1;
        (index..self.count).for_each(|index| self.list[index] = self.list[index + 1]);
        Some(hold)
    }
}
