//! The locks that a thread may hold or be trying to take, for the report of a deadlock.
//!
//! A deadlock can come at a lock's first use, so this cannot learn which words are locks, as `uses` does.
//! It keeps whatever looks like taking one. Nothing here allocates, as it runs in every atomic's hook.

use std::sync::atomic::Ordering::{Acquire, Release};

use super::uses::Change;
use crate::record::Stack;

const KEPT: usize = 16;

/// A change that may have taken a lock, or only have put the thread in line for it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Hold {
    pub(crate) address: usize,
    pub(crate) stack: Stack,
    /// Its place among all changes.
    pub(crate) number: u64,
    /// What it added to the word. Readers all add the same.
    pub(crate) added: u64,
    pub(crate) was_zero: bool,
    /// Whether its ordering was Acquire and no more, which little but a lock has.
    pub(crate) is_typical: bool,
    /// Whether the same code has since tried the word in vain.
    pub(crate) is_retried: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Holds {
    /// The first `count` of them, with the latest last.
    taken: [Hold; KEPT],
    count: usize,
    /// Read-modify-writes that released nothing, and words that were looked at or slept on.
    tries: Recent<(usize, Stack)>,
    looks: Recent<usize>,
}

#[derive(Clone, Default)]
struct Recent<T> {
    entries: [T; KEPT],
    latest: usize,
}

impl<T: Copy + PartialEq> Recent<T> {
    #[inline(always)]
    fn add(&mut self, entry: T) {
        if self.entries[self.latest % KEPT] != entry {
            self.latest = self.latest.wrapping_add(1);
            self.entries[self.latest % KEPT] = entry;
        }
    }

    fn latest_first(&self) -> impl Iterator<Item = T> {
        (0..KEPT).map(|age| self.entries[self.latest.wrapping_sub(age) % KEPT])
    }
}

impl Change {
    fn may_take(self) -> bool {
        let is_like_a_lock: bool = match self.ordering {
            Acquire => true,
            _ => self.acquires() && self.can_exclude,
        };
        self.is_rmw && self.new != 0 && is_like_a_lock
    }

    fn may_give_back(self) -> bool {
        self.ordering == Release
            || self.new == 0
            || (self.releases() && self.new < self.old && !self.can_exclude)
    }
}

impl Holds {
    #[inline(always)]
    pub(crate) fn look(&mut self, address: usize) {
        self.looks.add(address);
    }

    /// A read-modify-write has left the word as it was.
    pub(crate) fn try_in_vain(&mut self, address: usize, stack: Stack) {
        self.tries.add((address, stack));
        for hold in &mut self.taken[..self.count] {
            hold.is_retried |= (hold.address, hold.stack) == (address, stack);
        }
    }

    #[inline(always)]
    pub(crate) fn change(&mut self, address: usize, change: Change, stack: Stack, number: u64) {
        if change.may_give_back() {
            // A word that is zero is free, however often it was taken.
            while self.remove(|it| it.address == address) && change.new == 0 {}
            return;
        }
        if change.is_rmw {
            self.tries.add((address, stack));
        }
        if change.may_take() {
            let is_same = |it: &Hold| (it.address, it.stack) == (address, stack);
            if !self.remove(is_same) && self.count == KEPT && !self.remove(|it| !it.is_typical) {
                self.taken.rotate_left(1);
                self.count -= 1;
            }
            self.taken[self.count] = Hold {
                address,
                stack,
                number,
                added: change.new.wrapping_sub(change.old),
                was_zero: change.old == 0,
                is_typical: change.ordering == Acquire,
                is_retried: false,
            };
            self.count += 1;
        }
    }

    /// Removes the latest that `is_it`, and returns whether there was one.
    #[inline(always)]
    fn remove(&mut self, is_it: impl Fn(&Hold) -> bool) -> bool {
        let index: Option<usize> = self.taken().iter().rposition(is_it);
        if let Some(index) = index {
            self.count -= 1;
            (index..self.count).for_each(|index| self.taken[index] = self.taken[index + 1]);
        }
        index.is_some()
    }

    pub(crate) fn taken(&self) -> &[Hold] {
        &self.taken[..self.count]
    }

    /// The latest first, as below.
    pub(crate) fn tries(&self) -> impl Iterator<Item = (usize, Stack)> {
        self.tries.latest_first().filter(|it| it.0 != 0)
    }

    pub(crate) fn looks(&self) -> impl Iterator<Item = usize> {
        self.looks.latest_first().filter(|&it| it != 0)
    }
}
