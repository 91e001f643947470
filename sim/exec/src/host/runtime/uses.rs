//! Tells locks from other atomics by how they are used, so that any kind of lock is known.
//!
//! A word is a *lock* once a thread has changed it with acquire ordering, and then with release
//! ordering. Nothing here allocates, as it runs in every atomic's hook.

use std::cell::Cell;

use crate::profile::{Holder, Stack};

const RECENT: usize = 8;
const WRITES: usize = 1 << 14;

/// LLVM's orderings.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Order(pub(super) u32);

impl Order {
    pub(super) const RELAXED: Self = Self(0);
    pub(super) const ACQUIRE: Self = Self(2);
    pub(super) const RELEASE: Self = Self(3);
    pub(super) const SEQUENTIAL: Self = Self(5);

    pub(super) fn releases(self) -> bool {
        self.0 >= Self::RELEASE.0
    }
}

/// A write that gives an atomic another value.
#[derive(Clone, Copy)]
pub(super) struct Change {
    pub(super) order: Order,
    pub(super) is_rmw: bool,
    pub(super) was_zero: bool,
    pub(super) is_zero: bool,
}

impl Change {
    pub(super) const LOCK: Self = Self::of(Order::ACQUIRE, true, [0, 1]);
    pub(super) const UNLOCK: Self = Self::of(Order::RELEASE, true, [1, 0]);

    #[inline(always)]
    pub(super) const fn of(order: Order, is_rmw: bool, [old, new]: [u64; 2]) -> Self {
        Self {
            order,
            is_rmw,
            was_zero: old == 0,
            is_zero: new == 0,
        }
    }

    /// With an ordering that goes both ways, only the value tells a lock from a counter.
    fn may_lock(self) -> bool {
        self.is_rmw
            && (self.order == Order::ACQUIRE || (self.order.0 > Order::RELEASE.0 && self.was_zero))
    }

    fn may_unlock(self) -> bool {
        self.order == Order::RELEASE || (self.order.releases() && self.is_zero)
    }
}

/// Some locks are used in halves and bytes too.
#[inline(always)]
pub(super) fn word_of(address: usize) -> usize {
    address & !3
}

/// The latest change of a word.
#[derive(Clone, Copy, Default)]
pub(super) struct Write {
    pub(super) word: usize,
    /// Counts all writes.
    pub(super) number: u64,
    /// The writer's numbers in the engine and in the profile.
    pub(super) core: u32,
    pub(super) thread: u32,
    /// Its [`previous`](crate::profile::Sample::previous), and how many moments there had been.
    pub(super) previous: (u32, u32),
    pub(super) place: u32,
    pub(super) stack: Stack,
    pub(super) is_lock: bool,
}

/// Words that collide push each other out, and are soon learned again.
pub(super) struct Writes {
    latest: Box<[Cell<Write>]>,
    pub(super) count: Cell<u64>,
    /// Unlike the profile's, this count of moments never goes down.
    pub(super) moments: Cell<u32>,
}

impl Writes {
    pub(super) fn new() -> Self {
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
    pub(super) fn of(&self, word: usize) -> Option<Write> {
        Some(self.slot(word).get()).filter(|write| write.word == word)
    }

    #[inline(always)]
    pub(super) fn put(&self, write: Write) {
        self.slot(write.word).set(write);
    }

    pub(super) fn is_lock(&self, word: usize) -> bool {
        self.of(word).is_some_and(|write| write.is_lock)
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
}

/// What ends a wait.
#[derive(Clone, Copy)]
pub(super) enum End {
    Unlock {
        word: usize,
        holder: Option<Holder>,
    },
    /// With the waker's [`previous`](crate::profile::Sample::previous), if that is still of use.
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
pub(super) struct Uses {
    recent: [Use; RECENT],
    /// The words that it may have locked, or 0.
    held: [(usize, Stack); RECENT],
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
    #[inline(always)]
    pub(super) fn look(&mut self, word: usize) {
        let latest: &mut Use = to_front(&mut self.recent, |it| it.word == word);
        *latest = Use {
            word,
            predecessor: latest.predecessor.filter(|_| latest.word == word),
            ..Use::default()
        };
    }

    /// Follows `write`, which replaces `before`. Returns whether it unlocks.
    #[inline(always)]
    pub(super) fn change(&mut self, change: Change, write: &Write, before: Option<Write>) -> bool {
        let word: usize = write.word;
        let held: Option<&mut (usize, Stack)> = (change.may_unlock())
            .then(|| self.held.iter_mut().find(|it| it.0 == word))
            .flatten();
        let locked: Option<Stack> = held.map(|held| std::mem::take(held).1);
        let kind: Kind = match locked {
            Some(_) => Kind::Unlock,
            None if change.may_lock() => {
                *to_front(&mut self.held, |it| it.0 == word || it.0 == 0) = (word, write.stack);
                Kind::Lock
            }
            None => Kind::Attempt,
        };
        let queues = |it: &Write| change.is_rmw && !change.may_unlock() && it.place == write.place;
        *to_front(&mut self.recent, |it| it.word == word) = Use {
            word,
            kind,
            locked,
            predecessor: before.filter(queues).map(|it| (it.thread, it.stack)),
        };
        locked.is_some()
    }

    /// It waits for the word, so its attempt has failed.
    pub(super) fn forget(&mut self, word: usize) {
        (self.held.iter_mut().filter(|it| it.0 == word)).for_each(|it| it.0 = 0);
    }

    /// The latest first, each with where it was taken.
    pub(super) fn held<'a>(
        &'a self,
        writes: &'a Writes,
    ) -> impl Iterator<Item = (usize, Stack)> + 'a {
        (self.held.iter().copied()).filter(|it| it.0 != 0 && writes.is_lock(it.0))
    }

    /// The lock that it has just unlocked.
    pub(super) fn unlocked(&self) -> impl Iterator<Item = usize> {
        (self.recent.iter().filter(|it| it.kind == Kind::Unlock)).map(|it| it.word)
    }

    /// The locks that a thread which waits on `word` has tried in vain.
    pub(super) fn attempts<'a>(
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

    /// How this thread's wait on `word` ends, given the `write` or the wake that ends it.
    pub(super) fn end_of_wait(
        &self,
        word: usize,
        write: &Write,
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
        // In a ticket lock or a queue, the waker has joined just ahead. At a barrier it has come later.
        for used in &self.recent[..RECENT / 2] {
            if let Some((thread, locked)) = used.predecessor
                && let Some(latest) = writes.of(used.word)
                && thread == write.thread
                && (latest.thread != thread || latest.number > write.number)
            {
                writes.put(Write {
                    is_lock: true,
                    ..latest
                });
                return unlock(used.word, Some(locked));
            }
        }
        End::Signal {
            waker: write.thread,
            previous: (write.previous.1 == writes.moments.get()).then_some(write.previous.0),
        }
    }
}
