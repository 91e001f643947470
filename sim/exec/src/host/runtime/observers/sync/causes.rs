//! Works out what has ended a wait: a lock's holder, the thread ahead in a queue, or a signal.

use super::change::Role;
use super::uses::{Use, Uses};
use super::words::{Words, Write};
use crate::record::{Holder, Stack};

/// A thread waits in a queue no more than so many changes after it has joined.
const MOST_CHANGES_IN_QUEUE: u32 = 4;

/// A queue that a waiter may have joined.
#[derive(Clone, Copy)]
pub(super) struct Turn {
    pub(super) word: usize,
    /// Where the thread ahead joined, if it is the one that ended the wait.
    pub(super) locked: Option<Stack>,
}

#[derive(Clone, Copy)]
pub(crate) enum Cause {
    Unlock {
        word: usize,
        holder: Option<Holder>,
    },
    Signal(Write),
    /// A loop of compare-and-swaps has got through.
    Update {
        word: usize,
    },
    Unknown,
}

impl Uses {
    /// The locks that a thread which waits on `word` has tried in vain.
    pub(super) fn attempts<'a>(
        &'a self,
        word: usize,
        words: &'a Words,
    ) -> impl Iterator<Item = usize> + 'a {
        let tried =
            (self.recent.iter()).filter(|it| it.role != Some(Role::Lock) && it.locked.is_none());
        ([word].into_iter().chain(tried.map(Use::word)))
            .filter(|&word| word != 0 && words.is_lock(word))
    }

    /// In a ticket lock or a queue, the thread that ends a wait by `write` has joined just ahead. At a barrier
    /// it has come later.
    pub(super) fn turn(&self, awaited: usize, write: &Write, words: &Words) -> Option<Turn> {
        let turn = |used: &Use| {
            let (ahead, latest) = used.predecessor.zip(words.latest(used.word()))?;
            let is_turn: bool = ahead.thread == write.thread
                && (latest.thread != ahead.thread || latest.number > write.number);
            Some(Turn {
                word: used.word(),
                locked: is_turn.then_some(ahead.stack),
            })
        };
        // A wait on a lock's own word says nothing of any other.
        let is_lock: bool = words.votes(awaited).is_paired();
        let may_be_it = |used: &&Use| {
            self.changes.wrapping_sub(used.changed_at) <= MOST_CHANGES_IN_QUEUE
                && (!is_lock || used.word() == awaited)
        };
        (self.recent.iter().filter(may_be_it).filter_map(turn))
            .min_by_key(|turn| turn.locked.is_none())
    }

    /// How this thread's wait on `word` ends, given the `write` or the wake that ends it.
    pub(super) fn cause(
        &self,
        word: usize,
        write: &Write,
        turn: Option<Turn>,
        waker: &Self,
        words: &Words,
    ) -> Cause {
        let unlock = |word: usize, locked: Option<Stack>| Cause::Unlock {
            word,
            holder: locked.map(|_| Holder {
                locked,
                unlocked: write.stack,
                place: write.place,
            }),
        };
        let is_ended_by = |lock: usize| {
            // Waiters in a queue also wake each other, and have then given nothing back.
            let used: Option<&Use> = waker.recent.iter().find(|it| it.word() == lock);
            (used.is_some() || lock == word).then(|| unlock(lock, used.and_then(|it| it.locked)))
        };
        let by_lock: Option<Cause> = self.attempts(word, words).find_map(is_ended_by);
        let with_holder: Option<Cause> = by_lock.filter(|it| {
            matches!(
                it,
                Cause::Unlock {
                    holder: Some(_),
                    ..
                }
            )
        });
        let by_turn: Option<Cause> = (turn
            .filter(|it| it.locked.is_some() && words.votes(it.word).turns.0 >= 0))
        .map(|it| unlock(it.word, it.locked));
        (with_holder.or(by_turn).or(by_lock)).unwrap_or(Cause::Signal(*write))
    }
}
