//! Tells locks from other atomics by how they are used, so that any kind of lock is known.
//!
//! A word is a *lock* once a thread has changed it with acquire ordering, and then with release
//! ordering. So is one whose updates put threads in the order in which they then wake each other, as a
//! ticket lock's or a queue's tail does. Each time that a word is used otherwise counts against it.
//!
//! Nothing here allocates, as it runs in every atomic's hook.

use std::cell::Cell;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Release, SeqCst};

use sim_model::time::Time;

use crate::host::runtime::events::{Atomic, Effect};
use crate::record::{Holder, Stack};

const RECENT: usize = 16;
/// A thread waits in a queue no more than so many changes after it has joined.
const MOST_CHANGES_IN_QUEUE: u32 = 4;
const WRITES: usize = 1 << 14;

/// A write that gives an atomic another value.
#[derive(Clone, Copy)]
pub(crate) struct Change {
    pub(crate) ordering: Ordering,
    pub(crate) is_rmw: bool,
    /// Whether it is a swap, or a compare-and-swap from zero, and so no count.
    pub(crate) can_exclude: bool,
    pub(crate) old: u64,
    pub(crate) new: u64,
}

impl Change {
    #[inline(always)]
    pub(crate) fn of(effect: Effect) -> Option<Self> {
        let (new, atomic): (u64, Atomic) = (effect.change()?, effect.atomic);
        Some(Self {
            ordering: effect.ordering(),
            is_rmw: atomic.is_exchange(),
            can_exclude: atomic.is_exchange()
                && atomic
                    .apply(new)
                    .map_or(effect.old == 0, |again| again == new),
            old: effect.old,
            new,
        })
    }

    pub(crate) fn acquires(self) -> bool {
        matches!(self.ordering, Acquire | AcqRel | SeqCst)
    }

    pub(crate) fn releases(self) -> bool {
        matches!(self.ordering, Release | AcqRel | SeqCst)
    }

    /// With an ordering that goes both ways, only the value tells a lock from a counter.
    fn may_lock(self) -> bool {
        self.is_rmw && (self.ordering == Acquire || (self.acquires() && self.old == 0))
    }

    fn may_unlock(self) -> bool {
        self.ordering == Release || (self.releases() && self.new == 0)
    }
}

/// Some locks are used in halves and bytes too.
#[inline(always)]
pub(crate) fn word_of(address: usize) -> usize {
    address & !3
}

/// The latest change of a word.
#[derive(Clone, Copy, Default)]
pub(crate) struct Write {
    pub(crate) word: usize,
    /// Counts all writes.
    pub(crate) number: u64,
    /// The writer's numbers in the engine and in the profile.
    pub(crate) writer: u32,
    pub(crate) thread: u32,
    /// Its [`previous`](crate::record::Sample::previous), and how many moments there had been.
    pub(crate) previous: u32,
    pub(crate) moments: u32,
    pub(crate) place: u32,
    pub(crate) stack: Stack,
    pub(crate) time: Time,
    pub(crate) is_first: bool,
    pub(crate) may_lock: bool,
    pub(crate) votes: Votes,
}

/// The evidence that a word is a lock, of each sort.
#[derive(Clone, Copy, Default)]
pub(crate) struct Votes {
    pairs: i8,
    turns: i8,
}

fn vote(votes: &mut i8, is_for: bool) {
    const MOST: i8 = 8;
    *votes = (*votes + if is_for { 1 } else { -2 }).clamp(-MOST, MOST);
}

impl Votes {
    /// One turn can be chance.
    fn is_queue(self) -> bool {
        self.turns > 1
    }
}

/// Words that collide push each other out, and are soon learned again.
pub(crate) struct Writes {
    latest: Box<[Cell<Write>]>,
    pub(crate) count: Cell<u64>,
    /// Unlike the profile's, this count of moments never goes down.
    pub(crate) moments: Cell<u32>,
}

impl Writes {
    pub(crate) fn new() -> Self {
        Self {
            latest: (0..WRITES).map(|_| Cell::default()).collect(),
            count: Cell::new(0),
            moments: Cell::new(0),
        }
    }

    #[inline(always)]
    fn slot(&self, word: usize) -> &Cell<Write> {
        &self.latest[word.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (usize::BITS - WRITES.ilog2())]
    }

    #[inline(always)]
    pub(crate) fn of(&self, word: usize) -> Option<Write> {
        Some(self.slot(word).get()).filter(|write| write.word == word)
    }

    #[inline(always)]
    pub(crate) fn put(&self, write: Write) {
        self.slot(write.word).set(write);
    }

    /// Once for each wait.
    pub(crate) fn vote_on(&self, turn: Turn) {
        if let Some(mut write) = self.of(turn.word) {
            vote(&mut write.votes.turns, turn.locked.is_some());
            self.put(write);
        }
    }

    pub(crate) fn is_lock(&self, word: usize) -> bool {
        self.of(word)
            .is_some_and(|write| write.votes.pairs > 0 || write.votes.is_queue())
    }
}

/// What a thread did last with a word.
#[derive(Clone, Copy, Default, PartialEq)]
enum Kind {
    /// It looked, or changed it in a way that neither locks nor unlocks.
    #[default]
    Attempt,
    Lock,
    Unlock,
}

#[derive(Clone, Copy, Default)]
struct Use {
    word: usize,
    kind: Kind,
    /// Where it took the lock that it has unlocked.
    locked: Option<Stack>,
    /// The thread that ran the same read-modify-write on the word just before it did, and from where.
    predecessor: Option<(u32, Stack)>,
    /// The thread's count of changes when it last changed this word.
    changed_at: u32,
    /// Since it last changed the word: what it saw last, how often it has looked, and how often that was new.
    value: u64,
    looks: u32,
    news: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Turn {
    word: usize,
    /// Where the thread ahead joined, if it is the one that ended the wait.
    locked: Option<Stack>,
}

/// What ends a wait.
#[derive(Clone, Copy)]
pub(crate) enum End {
    Unlock {
        word: usize,
        holder: Option<Holder>,
    },
    /// With the waker's [`previous`](crate::record::Sample::previous), if that is still of use.
    Signal {
        waker: u32,
        previous: Option<u32>,
    },
    /// A loop of compare-and-swaps has got through.
    Update,
    Unknown,
}

/// One thread's, each list with the latest first.
#[derive(Default)]
pub(crate) struct Uses {
    recent: [Use; RECENT],
    /// The words that it may have locked, or 0.
    held: [(usize, Stack); RECENT],
    /// The one of them that is a queue, which it leaves by a write to another word.
    queue: usize,
    joined_at: Stack,
    changes: u32,
    /// A write to a word that it kept looking at, and has not looked at since: perhaps a flag to stop.
    pub(crate) last_news: Option<Write>,
}

/// Moves the first entry that `is_it` to the front, or else the last.
#[inline(always)]
fn to_front<T: Copy>(list: &mut [T; RECENT], is_it: impl Fn(&T) -> bool) -> &mut T {
    if !is_it(&list[0]) {
        let index: usize = list.iter().position(is_it).unwrap_or(RECENT - 1);
        (0..index)
            .rev()
            .for_each(|index| list.swap(index, index + 1));
    }
    &mut list[0]
}

impl Uses {
    /// Returns whether the word may be a flag that has just changed.
    #[inline(always)]
    pub(crate) fn look(&mut self, word: usize, value: u64, is_set_once: bool) -> bool {
        /// A flag is looked at far more often than it changes.
        const LOOKS_PER_CHANGE: u32 = 4;
        let latest: &mut Use = to_front(&mut self.recent, |it| it.word == word);
        let before: Use = Some(*latest)
            .filter(|it| it.word == word)
            .unwrap_or_default();
        let is_new: bool = before.looks != 0 && before.value != value;
        *latest = Use {
            word,
            kind: Kind::Attempt,
            locked: None,
            value,
            looks: before.looks.saturating_add(1),
            news: before.news.saturating_add(is_new.into()),
            ..before
        };
        self.last_news.take_if(|news| news.word == word);
        is_new && (is_set_once || before.looks / LOOKS_PER_CHANGE > before.news)
    }

    /// Follows `write`, which replaces `before`, and votes on its word.
    #[inline(always)]
    pub(crate) fn change(&mut self, change: Change, write: &mut Write, before: Option<Write>) {
        let word: usize = write.word;
        write.votes = before.map(|it| it.votes).unwrap_or_default();
        (write.is_first, write.may_lock) = (before.is_none(), change.may_lock());
        let mut locked: Option<Stack> = None;
        if change.may_unlock() {
            locked = self
                .held
                .iter_mut()
                .find(|it| it.0 == word)
                .map(|held| std::mem::take(held).1);
            if locked.is_some() && word == self.queue {
                // No pair, or a reference count that once looked like a queue would stay a lock.
                self.queue = 0;
            } else if locked.is_some()
                || before.is_some_and(|it| it.may_lock && it.thread != write.thread)
            {
                // What one thread takes and another gives back is a signal.
                vote(&mut write.votes.pairs, locked.is_some());
            }
            if locked.is_none() {
                let queue: usize = std::mem::take(&mut self.queue);
                self.forget(queue);
            }
        }
        let queues: bool = change.is_rmw && !change.may_unlock();
        if locked.is_none() && (change.may_lock() || (queues && write.votes.is_queue())) {
            *to_front(&mut self.held, |it| it.0 == word || it.0 == 0) = (word, write.stack);
            if write.votes.is_queue() {
                (self.queue, self.joined_at) = (word, write.stack);
            }
        }
        self.changes = self.changes.wrapping_add(1);
        *to_front(&mut self.recent, |it| it.word == word) = Use {
            word,
            kind: match locked {
                Some(_) => Kind::Unlock,
                None if change.may_lock() => Kind::Lock,
                None => Kind::Attempt,
            },
            locked,
            predecessor: (before.filter(|it| queues && it.place == write.place))
                .map(|it| (it.thread, it.stack)),
            changed_at: self.changes,
            ..Use::default()
        };
    }

    /// A wait for the lock has ended. If that is a queue, the writes since the thread joined it have only linked it in.
    pub(crate) fn reach_head(&mut self, word: usize, writes: &Writes) {
        if writes.of(word).is_some_and(|write| write.votes.is_queue()) {
            self.queue = word;
            *to_front(&mut self.held, |it| it.0 == word || it.0 == 0) = (word, self.joined_at);
        }
    }

    fn forget(&mut self, word: usize) {
        (self.held.iter_mut().filter(|it| it.0 == word)).for_each(|it| it.0 = 0);
    }

    /// The latest first, each with where it was taken.
    pub(crate) fn held<'a>(
        &'a self,
        writes: &'a Writes,
    ) -> impl Iterator<Item = (usize, Stack)> + 'a {
        (self.held.iter().copied()).filter(|it| it.0 != 0 && writes.is_lock(it.0))
    }

    /// The lock that it has just unlocked.
    pub(crate) fn unlocked(&self) -> impl Iterator<Item = usize> {
        (self.recent.iter().filter(|it| it.kind == Kind::Unlock)).map(|it| it.word)
    }

    /// The locks that a thread which waits on `word` has tried in vain.
    pub(crate) fn attempts<'a>(
        &'a self,
        word: usize,
        writes: &'a Writes,
    ) -> impl Iterator<Item = usize> + 'a {
        let tried = self.recent.iter().filter(|it| it.kind == Kind::Attempt);
        [word]
            .into_iter()
            .chain(tried.map(|it| it.word))
            .filter(|&word| word != 0 && writes.is_lock(word))
    }

    /// The queue that this thread may have joined. In a ticket lock or a queue, the thread that ends its
    /// wait by `write` has joined just ahead. At a barrier it has come later.
    pub(crate) fn turn(&self, write: &Write, writes: &Writes) -> Option<Turn> {
        let turn = |used: &Use| {
            let ((thread, locked), latest): ((u32, Stack), Write) =
                used.predecessor.zip(writes.of(used.word))?;
            let is_turn: bool =
                thread == write.thread && (latest.thread != thread || latest.number > write.number);
            Some(Turn {
                word: used.word,
                locked: is_turn.then_some(locked),
            })
        };
        let is_fresh =
            |used: &&Use| self.changes.wrapping_sub(used.changed_at) <= MOST_CHANGES_IN_QUEUE;
        (self.recent.iter().filter(is_fresh).filter_map(turn))
            .min_by_key(|turn| turn.locked.is_none())
    }

    /// How this thread's wait on `word` ends, given the `write` or the wake that ends it.
    pub(crate) fn end_of_wait(
        &self,
        word: usize,
        write: &Write,
        turn: Option<Turn>,
        waker: &Self,
        writes: &Writes,
    ) -> End {
        let unlock = |word: usize, locked: Option<Stack>| End::Unlock {
            word,
            holder: Some(Holder {
                locked,
                unlocked: write.stack,
                place: write.place,
            }),
        };
        if let Some(Turn {
            word,
            locked: locked @ Some(_),
        }) = turn
            && writes.of(word).is_some_and(|it| it.votes.turns >= 0)
        {
            return unlock(word, locked);
        }
        for lock in self.attempts(word, writes) {
            match waker.recent.iter().find(|it| it.word == lock) {
                Some(Use {
                    locked: locked @ Some(_),
                    ..
                }) => return unlock(lock, *locked),
                // Waiters in a queue also wake each other.
                used if used.is_some() || lock == word => {
                    return End::Unlock {
                        word: lock,
                        holder: None,
                    };
                }
                _ => {}
            }
        }
        End::Signal {
            waker: write.thread,
            previous: (write.moments == writes.moments.get()).then_some(write.previous),
        }
    }
}
