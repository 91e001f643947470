//! Says what is a lock and what is a wait, for findings, removals and deadlocks alike. It goes by how
//! atomics are used, so it knows the locks of any crate.
//!
//! A word is a *lock* once a thread has taken it and given it back. So is one whose updates put threads in
//! the order in which they then wake each other, as a ticket lock's or a queue's tail does. Each time that
//! a word is used otherwise counts against it. A thread *waits* while it polls, or sleeps for no set time.
//!
//! Following an event allocates nothing, except at a thread's start and end.

mod causes;
mod change;
mod holds;
mod polls;
mod recent;
mod state;
mod uses;
mod waits;
mod words;

use sim_model::time::Time;

use crate::host::runtime::events::Event;
use crate::host::runtime::process::Thread;
use crate::record::Stack;
pub(crate) use causes::Cause;
pub(crate) use change::{Change, Role};
pub(crate) use holds::Hold;
pub(crate) use polls::{Polls, StillSince};
pub(crate) use state::Synchronisation;
use state::{Abandoned, ThreadState};
pub(crate) use uses::Use;
use uses::Uses;
use words::Write;
pub(crate) use words::word_of;

impl Synchronisation {
    /// Returns the cause of the wait that the event ends: the sleeper's after a wake, and else the thread's own.
    #[inline(always)]
    pub(super) fn observe(&self, thread: &Thread, event: Event<'_>) -> Option<Cause> {
        self.threads.observe(event);
        self.polls.observe(thread, event);
        match event {
            Event::Atomic(effect) if let Some(change) = Change::of(effect) => {
                self.write(thread, change, effect.time)
            }
            Event::Atomic(effect) if effect.is_look() => self.look(
                thread,
                effect.atomic.address,
                effect.old,
                effect.atomic.is_exchange(),
            ),
            Event::Wait(wait) => self.begin_sleep(thread, wait),
            Event::WaitEnded(wait) => self.end_sleep(thread, wait),
            Event::Woke(sleeper) => self.wake(thread, sleeper),
            Event::Spawned(child) => {
                self.threads.of(child).previous.set(self.previous(thread));
                None
            }
            Event::Exit => {
                let mut abandoned = self.abandoned.borrow_mut();
                for hold in self.holds(thread).into_iter().filter(|it| it.is_typical) {
                    let thread: usize = thread.serial;
                    abandoned.insert(hold.address, Abandoned { thread, hold });
                }
                self.close_wait(thread, None)
            }
            _ => None,
        }
    }

    #[inline(never)]
    fn look(
        &self,
        thread: &Thread,
        address: usize,
        value: u64,
        is_exchange: bool,
    ) -> Option<Cause> {
        let (own, word): (&ThreadState, usize) = (&self.threads.of(thread), word_of(address));
        let write: Option<Write> = self.words.latest(word);
        let stack: Option<Stack> = (is_exchange || write.is_some_and(|it| it.votes.was_taken))
            .then(|| thread.call_stack());
        if let Some(stack) = stack.filter(|_| is_exchange) {
            own.uses.borrow_mut().holds.try_in_vain(address, stack);
        }
        let is_news: bool = (own.uses.borrow_mut()).look(
            address,
            value,
            stack,
            write.is_some_and(|it| it.is_first),
        );
        // What ends a spin is followed as a wait.
        if is_news && self.awaited_word(thread).is_none() {
            own.last_news.set(write);
        } else if own.last_news.get().is_some_and(|it| it.word == word) {
            own.last_news.set(None);
        }
        let is_poll: bool = self.polls.look(thread);
        let spins: bool = (own.has_looked.replace(true) && is_poll) || own.wait.get().is_some();
        let ended: Option<Cause> = if spins {
            self.spin(thread, word, is_poll)
        } else {
            None
        };
        if is_poll {
            self.polls.restart_count(thread);
        }
        ended
    }

    #[inline(never)]
    fn write(&self, thread: &Thread, change: Change, time: Time) -> Option<Cause> {
        let (own, word): (&ThreadState, usize) =
            (&self.threads.of(thread), word_of(change.address));
        own.has_looked.set(false);
        let ended: Option<Cause> = (own.wait.get())
            .and_then(|_| self.close_wait(thread, change.is_exchange.then_some(word)));
        self.writes.update(|count| count + 1);
        let mut write: Write = Write {
            word,
            time,
            ..self.write_by(thread)
        };
        (own.uses.borrow_mut()).change(change, &mut write, self.words.latest(word));
        self.words.put(write);
        ended
    }

    fn with_uses<T>(&self, thread: &Thread, action: impl FnOnce(&Uses) -> T) -> T {
        action(&self.threads.of(thread).uses.borrow())
    }

    /// All that may be locks, the latest last.
    pub(crate) fn holds(&self, thread: &Thread) -> Vec<Hold> {
        self.with_uses(thread, |it| it.holds.all().to_vec())
    }

    /// The latest of them that is known to be one.
    pub(super) fn innermost_lock(&self, thread: &Thread) -> Option<Hold> {
        let is_lock = |hold: &Hold| {
            self.words.is_lock(word_of(hold.address))
                && hold.is_held(self.words.votes(word_of(hold.address)))
        };
        self.with_uses(thread, |it| it.holds.all().iter().copied().rfind(is_lock))
    }

    /// The latest first.
    pub(crate) fn uses(&self, thread: &Thread) -> Vec<Use> {
        self.with_uses(thread, |it| it.recent.iter().copied().collect())
    }

    /// Whether the thread has just unlocked a lock at `address`.
    pub(crate) fn has_unlocked(&self, thread: &Thread, address: usize) -> bool {
        let is_it = |it: &Use| it.locked.is_some() && it.word() == word_of(address);
        self.with_uses(thread, |it| it.recent.iter().any(is_it))
    }

    pub(super) fn last_news(&self, thread: &Thread) -> Option<Write> {
        self.threads.of(thread).last_news.get()
    }

    /// See [`Sample::previous`](crate::record::Sample::previous).
    pub(super) fn previous(&self, thread: &Thread) -> u32 {
        self.threads.of(thread).previous.get()
    }

    /// The same, for a sample. The next one starts from the thread itself.
    pub(super) fn take_previous(&self, thread: &Thread) -> u32 {
        self.threads
            .of(thread)
            .previous
            .replace(thread.serial as u32)
    }
}
