//! Follows each thread's spins and sleeps, and finds what ends them.

use sim_model::engine::Activity;
use sim_model::engine::operations::with;
use sim_model::time::Time;

use super::state::{OpenWait, Profiler, Watched};
use crate::host::runtime::observers::locks::uses::{Change, End, Turn, Write, word_of};
use crate::host::runtime::process::{Reason, Thread, Wait};
use crate::record::{Sample, State, Stopped};

/// A thread that has taken so many steps since its last poll no longer spins.
const LONGEST_ITERATION: u64 = 200;

impl Profiler {
    #[inline(always)]
    pub(super) fn note_look(&self, thread: &Thread, word: usize, value: u64) {
        let (own, is_poll): (&Watched, bool) =
            (&self.threads.of(thread), self.polls.has_polled(thread));
        let follows_look: bool = own.has_looked.replace(true);
        let write: Option<Write> = self.writes.of(word);
        let is_set_once: bool = write.is_some_and(|write| write.is_first);
        let is_news: bool = own.uses.borrow_mut().look(word, value, is_set_once);
        // What ends a spin is followed as a wait.
        if is_news && !self.is_waiting(thread) {
            own.uses.borrow_mut().last_news = write;
        }
        if (is_poll && follows_look) || own.wait.get().is_some() {
            self.spin(thread, word, is_poll);
        }
    }

    #[inline(never)]
    pub(super) fn note_write(&self, thread: &Thread, word: usize, change: Change, time: Time) {
        let own: &Watched = &self.threads.of(thread);
        own.has_looked.set(false);
        if own.wait.get().is_some() {
            self.end_spin(thread, change.is_rmw.then_some(word));
        }
        self.writes.count.update(|count| count + 1);
        let before: Option<Write> = self.writes.of(word);
        let mut write: Write = Write {
            word,
            time,
            ..self.write_by(thread)
        };
        own.uses.borrow_mut().change(change, &mut write, before);
        self.writes.put(write);
    }

    #[inline(always)]
    fn write_by(&self, thread: &Thread) -> Write {
        Write {
            number: self.writes.count.get(),
            writer: thread.number.get() as u32,
            thread: thread.serial as u32,
            previous: self.threads.of(thread).previous.get(),
            moments: self.writes.moments.get(),
            place: thread.place.get(),
            stack: thread.call_stack(),
            ..Write::default()
        }
    }

    #[inline(never)]
    fn spin(&self, thread: &Thread, word: usize, is_poll: bool) {
        if self.has_left_spin(thread) {
            self.end_spin(thread, None);
            if !is_poll {
                return;
            }
        }
        let mut wait: OpenWait = self.wait_of(thread, word);
        if let Some(write) = self.writes.of(word).filter(|it| it.number > wait.since)
            && let Some(Some(writer)) = self.process.threads.borrow().get(write.writer as usize)
        {
            let (turn, end): (Option<Turn>, End) = self.end_by(thread, word, writer, &write);
            (wait.turn, wait.end) = (turn, Some(end));
        }
        wait.word = if is_poll { word } else { wait.word };
        self.threads.of(thread).wait.set(Some(wait));
    }

    /// How the thread's wait on `word` ends, if `write` ends it.
    fn end_by(
        &self,
        thread: &Thread,
        word: usize,
        writer: &Thread,
        write: &Write,
    ) -> (Option<Turn>, End) {
        let (own, other) = (self.threads.of(thread), self.threads.of(writer));
        let (own, other) = (own.uses.borrow(), other.uses.borrow());
        let turn: Option<Turn> = own.turn(write, &self.writes);
        (
            turn,
            own.end_of_wait(word, write, turn, &other, &self.writes),
        )
    }

    /// `changed` is the word that the thread goes on to change.
    #[inline(never)]
    fn end_spin(&self, thread: &Thread, changed: Option<usize>) {
        let Some(wait) = self.threads.of(thread).wait.get() else {
            return;
        };
        let end: End = match self.end_of_spin(thread, &wait) {
            End::Signal { .. } | End::Unknown if changed == Some(wait.word) => End::Update,
            end => end,
        };
        match wait.samples {
            0 => self.end_wait(thread, end),
            _ => thread.aside(|| self.end_wait(thread, end)),
        }
    }

    pub(crate) fn is_waiting(&self, thread: &Thread) -> bool {
        self.threads.of(thread).wait.get().is_some() && !self.has_left_spin(thread)
    }

    /// Whether the thread needs its CPU, or would once it has got its lock.
    pub(crate) fn is_busy(&self, thread: &Thread) -> bool {
        let own: &Watched = &self.threads.of(thread);
        match own.wait.get() {
            Some(wait) if !self.has_left_spin(thread) => self.writes.is_lock(wait.word),
            _ if own.in_kernel.get() == Some(State::Asleep) => thread.serial != 0,
            _ => !matches!(
                with(|engine| engine.activity(thread.number.get())),
                Activity::Asleep
            ),
        }
    }

    pub(super) fn has_left_spin(&self, thread: &Thread) -> bool {
        (self.threads.of(thread).wait.get()).is_some_and(|wait| !wait.is_asleep)
            && self.polls.steps_since_poll(thread) > LONGEST_ITERATION
    }

    /// The thread's wait, which begins now if there is none.
    fn wait_of(&self, thread: &Thread, word: usize) -> OpenWait {
        self.threads.of(thread).wait.get().unwrap_or(OpenWait {
            word,
            since: self.writes.count.get(),
            is_asleep: false,
            end: None,
            turn: None,
            samples: 0,
        })
    }

    /// For a wait that no wake has ended.
    fn end_of_spin(&self, thread: &Thread, wait: &OpenWait) -> End {
        let own: &Watched = &self.threads.of(thread);
        let lock: Option<usize> = own.uses.borrow().attempts(wait.word, &self.writes).next();
        (wait.end).unwrap_or(lock.map_or(End::Unknown, |word| End::Unlock { word, holder: None }))
    }

    pub(super) fn close_wait(&self, thread: &Thread) {
        self.end_spin(thread, None);
    }

    /// A thread that ends soon after it has seen a flag change was only waiting for that.
    pub(super) fn note_exit(&self, thread: &Thread) {
        /// As a part of the run so far.
        const SOON: Time = 20;
        self.close_wait(thread);
        let now: Time = with(|engine| engine.time());
        let news: Option<Write> = self.threads.of(thread).uses.borrow().last_news;
        self.profile.borrow_mut().threads[thread.serial].stopped = news
            .filter(|news| {
                news.thread as usize != thread.serial && now.saturating_sub(news.time) < now / SOON
            })
            .map(|news| Stopped {
                by: news.thread,
                time: news.time,
            });
    }

    /// It allocates only if samples have fallen into the wait.
    fn end_wait(&self, thread: &Thread, end: End) {
        let own: &Watched = &self.threads.of(thread);
        let Some(wait) = own.wait.take() else {
            return;
        };
        wait.turn.inspect(|&turn| self.writes.vote_on(turn));
        match end {
            End::Unlock {
                word,
                holder: Some(_),
            } => own.uses.borrow_mut().reach_head(word, &self.writes),
            End::Signal {
                previous: Some(previous),
                ..
            } => own.previous.set(previous),
            _ => {}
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

    pub(super) fn begin_sleep(
        &self,
        thread: &Thread,
        Wait {
            reason, address, ..
        }: Wait,
    ) {
        let own: &Watched = &self.threads.of(thread);
        if self.has_left_spin(thread) {
            self.close_wait(thread);
        }
        own.failed_exchange.set(None);
        if reason == Reason::Sleep && own.wait.get().is_none() {
            own.in_kernel.set(Some(State::Asleep));
        } else {
            own.wait.set(Some(OpenWait {
                word: word_of(address),
                is_asleep: true,
                end: None,
                ..self.wait_of(thread, address)
            }));
        }
    }

    pub(super) fn end_sleep(&self, thread: &Thread, Wait { reason, .. }: Wait) {
        let own: &Watched = &self.threads.of(thread);
        if reason == Reason::Sleep {
            self.close_wait(thread);
        } else if let Some(wait) = own.wait.get() {
            // No wake has ended it, so it goes on as a spin until the thread shows otherwise.
            self.polls.restart_count(thread);
            own.wait.set(Some(OpenWait {
                is_asleep: false,
                ..wait
            }));
        }
    }

    /// Whether the thread has just unlocked a lock at `address`.
    pub(crate) fn has_unlocked(&self, thread: &Thread, address: usize) -> bool {
        (self.threads.of(thread).uses.borrow().unlocked()).any(|word| word == word_of(address))
    }

    pub(super) fn note_waking(&self, thread: &Thread, address: usize) {
        let state: State = match self.has_unlocked(thread, address) {
            true => State::Locking {
                word: self.number_of(word_of(address)),
                holder: None,
            },
            false => State::Waking,
        };
        self.threads.of(thread).in_kernel.set(Some(state));
    }

    pub(super) fn note_wake(&self, waker: &Thread, sleeper: &Thread) {
        let woken: &Watched = &self.threads.of(sleeper);
        let Some(wait) = woken.wait.get() else {
            return;
        };
        let (turn, end): (Option<Turn>, End) =
            self.end_by(sleeper, wait.word, waker, &self.write_by(waker));
        woken.wait.set(Some(OpenWait { turn, ..wait }));
        self.end_wait(sleeper, end);
        let state: State = match end {
            End::Unlock { word, holder } => State::Locking {
                word: self.number_of(word),
                holder,
            },
            _ => State::Waking,
        };
        woken.in_kernel.set(Some(state));
        self.threads.of(waker).in_kernel.set(Some(state));
    }
}
