//! Follows each thread's spins and sleeps, and finds what ends them.

use std::rc::Rc;

use sim_model::engine::observer::{Happening, Observer};
use sim_model::engine::operations::with;
use sim_model::mesi::Caches;
use sim_model::time::Time;

use super::core::Core;
use super::naming::word_at;
use super::state::{Here, NOWHERE, Runtime, Thread, Wait};
use super::ticks::Since;
use super::uses::{Change, End, Turn, Write, Writes, word_of};
use crate::profile::{Profile, Removal, Sample, Stack, State, Word};

/// A thread that has passed so many hooks since its last poll no longer spins.
const LONGEST_LAP: u64 = 200;

impl Core {
    #[inline(always)]
    pub(super) fn stack(&self) -> Stack {
        let (runtime, thread): (&Runtime, &Thread) = (self.runtime, &self.thread);
        let known: Option<Stack> =
            (runtime.stacks.borrow()).find(&mut thread.frames.borrow_mut(), thread.place.get());
        known.unwrap_or_else(|| self.aside(|| runtime.stack_of(thread)))
    }

    /// Follows an access that left an atomic as it was. It is a poll if the thread has only rested since
    /// the one before.
    #[inline(always)]
    pub(super) fn note_look(&mut self, address: usize, value: u64, is_poll: bool) {
        self.thread.holds.borrow_mut().look(address);
        if self.runtime.settings.has_profile {
            let follows_look: bool = std::mem::replace(&mut self.has_looked, true);
            let write: Option<Write> = self.runtime.writes.of(word_of(address));
            let is_set_once: bool = write.is_some_and(|write| write.is_first);
            let is_news: bool =
                self.thread
                    .uses
                    .borrow_mut()
                    .look(word_of(address), value, is_set_once);
            // What ends a spin is followed as a wait.
            if is_news && !self.thread.is_waiting() {
                self.thread.uses.borrow_mut().last_news = write;
            }
            if (is_poll && follows_look) || self.thread.wait.get().is_some() {
                self.spin(word_of(address), is_poll);
            }
        }
    }

    #[inline(never)]
    fn spin(&mut self, word: usize, is_poll: bool) {
        let (runtime, thread): (&Runtime, &Thread) = (self.runtime, &self.thread);
        if thread.has_left_spin() {
            self.end_spin(None);
            if !is_poll {
                return;
            }
        }
        let mut wait: Wait = runtime.wait_of(thread, word);
        if let Some(write) = runtime.writes.of(word).filter(|it| it.number > wait.since)
            && let Some(Some(writer)) = runtime.threads.borrow().get(write.core as usize)
        {
            let (own, other) = (thread.uses.borrow(), writer.uses.borrow());
            wait.turn = own.turn(&write, &runtime.writes);
            wait.end = Some(own.end_of_wait(word, &write, wait.turn, &other, &runtime.writes));
        }
        wait.word = if is_poll { word } else { wait.word };
        thread.wait.set(Some(wait));
    }

    /// `changed` is the word that the thread goes on to change.
    #[inline(never)]
    fn end_spin(&self, changed: Option<usize>) {
        let (runtime, thread): (&Runtime, &Thread) = (self.runtime, &self.thread);
        let Some(wait) = thread.wait.get() else {
            return;
        };
        let end: End = match runtime.end_of_spin(thread, &wait) {
            End::Signal { .. } | End::Unknown if changed == Some(wait.word) => End::Update,
            end => end,
        };
        match wait.samples {
            0 => runtime.end_wait(thread, end),
            _ => self.aside(|| runtime.end_wait(thread, end)),
        }
    }

    #[inline(never)]
    pub(super) fn note_vain_try(&self, address: usize) {
        let stack: Stack = self.stack();
        self.thread.holds.borrow_mut().try_in_vain(address, stack);
    }

    #[inline(never)]
    pub(super) fn note_write(&mut self, address: usize, change: Change) {
        self.runtime.note_change();
        let (stack, number): (Stack, u64) = (self.stack(), self.runtime.changes.get());
        (self.thread.holds.borrow_mut()).change(address, change, stack, number);
        let panics: bool = address == self.runtime.panic_count && change.new > change.old;
        if panics {
            self.runtime.counters.panics.update(|count| count + 1);
        }
        if self.runtime.settings.has_profile {
            self.record_write(word_of(address), change, stack);
        } else if let Some(search) = self.search {
            self.note_scene(search, stack, panics);
        }
    }

    #[inline(always)]
    fn record_write(&mut self, word: usize, change: Change, stack: Stack) {
        self.has_looked = false;
        if self.thread.wait.get().is_some() {
            self.end_spin(change.is_rmw.then_some(word));
        }
        let writes: &Writes = &self.runtime.writes;
        writes.count.update(|count| count + 1);
        let before: Option<Write> = writes.of(word);
        let mut write: Write = Write {
            word,
            time: self.time(),
            ..self.runtime.write_by(self.number, &self.thread, stack)
        };
        self.thread
            .uses
            .borrow_mut()
            .change(change, &mut write, before);
        writes.put(write);
    }
}

impl Thread {
    pub(super) fn is_waiting(&self) -> bool {
        self.wait.get().is_some() && !self.has_left_spin()
    }

    pub(super) fn has_left_spin(&self) -> bool {
        self.wait.get().is_some_and(|wait| !wait.is_asleep)
            && self.hooks_since_poll.get() > LONGEST_LAP
    }
}

impl Runtime {
    #[inline(always)]
    fn write_by(&self, core: usize, thread: &Thread, stack: Stack) -> Write {
        Write {
            number: self.writes.count.get(),
            core: core as u32,
            thread: thread.serial as u32,
            previous: (thread.previous.get(), self.writes.moments.get()),
            place: thread.place.get(),
            stack,
            ..Write::default()
        }
    }

    /// The thread's wait, which begins now if there is none.
    fn wait_of(&self, thread: &Thread, word: usize) -> Wait {
        thread.wait.get().unwrap_or(Wait {
            word,
            since: self.writes.count.get(),
            is_asleep: false,
            end: None,
            turn: None,
            samples: 0,
        })
    }

    /// For a wait that no wake has ended.
    fn end_of_spin(&self, thread: &Thread, wait: &Wait) -> End {
        let lock: Option<usize> = thread
            .uses
            .borrow()
            .attempts(wait.word, &self.writes)
            .next();
        (wait.end).unwrap_or(lock.map_or(End::Unknown, |word| End::Unlock { word, holder: None }))
    }

    pub(super) fn close_wait(&self, thread: &Thread) {
        if let Some(wait) = thread.wait.get() {
            self.end_wait(thread, self.end_of_spin(thread, &wait));
        }
    }

    /// A thread that ends soon after it has seen a flag change was only waiting for that.
    pub(super) fn note_end(&self, thread: &Thread, now: Time) {
        /// As a part of the run so far.
        const SOON: Time = 20;
        self.close_wait(thread);
        let news: Option<Write> = thread.uses.borrow().last_news;
        self.profile.borrow_mut().threads[thread.serial].stopped_by = news
            .filter(|news| {
                news.thread as usize != thread.serial && now.saturating_sub(news.time) < now / SOON
            })
            .map(|news| (news.thread, news.time));
    }

    /// It allocates only if samples have fallen into the wait.
    fn end_wait(&self, thread: &Thread, end: End) {
        let Some(wait) = thread.wait.take() else {
            return;
        };
        wait.turn.inspect(|&turn| self.writes.vote_on(turn));
        if let End::Unlock {
            word,
            holder: Some(_),
        } = end
        {
            thread.uses.borrow_mut().reach_head(word, &self.writes);
        }
        if let End::Signal {
            previous: Some(previous),
            ..
        } = end
        {
            thread.previous.set(previous);
        }
        if wait.samples != 0 {
            let state: State = match end {
                End::Unlock { word, holder } => State::Locking {
                    word: self.number_of(word),
                    holder,
                },
                End::Signal { waker, .. } => State::Waiting { waker: Some(waker) },
                End::Update => State::Stalled {
                    word: self.number_of(wait.word),
                    is_atomic: true,
                },
                End::Unknown => State::Waiting { waker: None },
            };
            let mut profile = self.profile.borrow_mut();
            let samples: &mut [Sample] = &mut profile.threads[thread.serial].samples;
            (samples.iter_mut().rev().take(wait.samples)).for_each(|sample| sample.state = state);
        }
    }

    /// The word's place in the profile's list.
    pub(super) fn number_of(&self, address: usize) -> u32 {
        let word: Word = word_at(address);
        *(self.word_numbers.borrow_mut().entry(word)).or_insert_with(|| {
            let profile: &mut Profile = &mut self.profile.borrow_mut();
            profile.words.push(word);
            profile.words.len() as u32 - 1
        })
    }

    fn note_wake(&self, core: usize, sleeper: usize) {
        let threads = self.threads.borrow();
        let (Some(waker), Some(sleeper)): (&Option<Rc<Thread>>, &Option<Rc<Thread>>) =
            (&threads[core], &threads[sleeper])
        else {
            return;
        };
        let Some(wait) = sleeper.wait.get() else {
            return;
        };
        let write: Write = self.write_by(core, waker, self.stack_of(waker));
        let (own, other) = (sleeper.uses.borrow(), waker.uses.borrow());
        let turn: Option<Turn> = own.turn(&write, &self.writes);
        let end: End = own.end_of_wait(wait.word, &write, turn, &other, &self.writes);
        drop((own, other));
        sleeper.wait.set(Some(Wait { turn, ..wait }));
        self.end_wait(sleeper, end);
        let state: State = match end {
            End::Unlock { word, holder } => State::Locking {
                word: self.number_of(word),
                holder,
            },
            _ => State::Waking,
        };
        sleeper.errand.set(Some(state));
        waker.errand.set(Some(state));
    }
}

impl Here<'_> {
    /// Runs something that may sleep on `address`, under a name for a diagnosis.
    pub(super) fn block<T>(
        &self,
        doing: &'static str,
        address: usize,
        sleep: impl FnOnce() -> T,
    ) -> T {
        let (runtime, thread): (&Runtime, &Thread) = (self.runtime, self.thread);
        thread.children.borrow_mut().clear();
        thread.holds.borrow_mut().look(address);
        if thread.has_left_spin() {
            runtime.close_wait(thread);
        }
        if address == NOWHERE && thread.wait.get().is_none() {
            thread.errand.set(Some(State::Asleep));
        } else if runtime.settings.has_profile {
            thread.wait.set(Some(Wait {
                word: word_of(address),
                is_asleep: true,
                end: None,
                ..runtime.wait_of(thread, address)
            }));
        }
        thread.failed_exchange.set(None);
        thread.waits_since.set(Since {
            ticks: runtime.counters.ticks.get(),
            time: with(|engine| engine.time()),
        });
        thread.doing.set(doing);
        let result: T = sleep();
        thread.doing.set("running");
        if address == NOWHERE {
            runtime.close_wait(thread);
        } else if let Some(wait) = thread.wait.get() {
            // No wake has ended it, so it goes on as a spin until the thread shows otherwise.
            thread.hooks_since_poll.set(0);
            thread.wait.set(Some(Wait {
                is_asleep: false,
                ..wait
            }));
        }
        result
    }

    /// The thread is about to wake those who sleep on `address`, if there are any.
    pub(super) fn note_waking(&self, address: usize) {
        let (runtime, uses) = (self.runtime, self.thread.uses.borrow());
        if runtime.settings.has_profile {
            let lock: Option<usize> = uses.unlocked().find(|&word| word == word_of(address));
            let is_free: bool =
                lock.is_none() && matches!(runtime.settings.removal, Some(Removal::WakeUps));
            with(|engine| engine.set_free_wakes(is_free));
            self.thread
                .errand
                .set(Some(lock.map_or(State::Waking, |word| State::Locking {
                    word: runtime.number_of(word),
                    holder: None,
                })));
        }
    }
}

/// Passes what happens on to the reporter.
pub(super) struct Watcher(pub(super) &'static Runtime);

impl Observer for Watcher {
    #[inline]
    fn observe(&mut self, core: usize, time: Time, happening: Happening, caches: &Caches) {
        if let Happening::Woke { sleeper } = happening {
            self.0.note_wake(core, sleeper);
        }
        (self.0.reporter.borrow_mut()).observe(core, time, happening, caches);
    }
}
