//! Follows each thread's spins and sleeps. A function that ends a wait returns its cause.

use super::causes::{Cause, Turn};
use super::state::{OpenWait, Synchronisation, ThreadState};
use super::words::{Write, word_of};
use crate::host::runtime::process::{Reason, Thread, Wait};

impl Synchronisation {
    /// The word that the thread waits on, if it does.
    pub(crate) fn awaited_word(&self, thread: &Thread) -> Option<usize> {
        let wait: OpenWait = self.threads.of(thread).wait.get()?;
        (wait.is_asleep || self.polls.is_spinning(thread)).then_some(wait.word)
    }

    /// Follows a poll, or any look within a wait.
    #[inline(never)]
    pub(super) fn spin(&self, thread: &Thread, word: usize, is_poll: bool) -> Option<Cause> {
        let ended: Option<Cause> = self.close_past_wait(thread);
        if ended.is_none() || is_poll {
            let mut wait: OpenWait = self.wait_of(thread, word);
            if let Some(write) = self.words.latest(word).filter(|it| it.number > wait.since)
                && let Some(Some(writer)) =
                    thread.process.threads.borrow().get(write.writer as usize)
                && writer.serial == write.thread as usize
            {
                self.explain(&mut wait, thread, word, writer, &write);
            }
            wait.word = if is_poll { word } else { wait.word };
            self.threads.of(thread).wait.set(Some(wait));
        }
        ended
    }

    /// Notes how the thread's wait on `word` ends, if `write` ends it.
    fn explain(
        &self,
        wait: &mut OpenWait,
        thread: &Thread,
        word: usize,
        writer: &Thread,
        write: &Write,
    ) {
        let (own, other) = (self.threads.of(thread), self.threads.of(writer));
        let (own, other) = (own.uses.borrow(), other.uses.borrow());
        wait.turn = own.turn(word, write, &self.words);
        wait.cause = Some(own.cause(word, write, wait.turn, &other, &self.words));
    }

    /// The thread's wait, which begins now if there is none.
    fn wait_of(&self, thread: &Thread, word: usize) -> OpenWait {
        self.threads.of(thread).wait.get().unwrap_or(OpenWait {
            word,
            since: self.writes.get(),
            is_asleep: false,
            has_slept: false,
            cause: None,
            turn: None,
        })
    }

    /// Ends a spin that the thread has left without a write.
    pub(crate) fn close_past_wait(&self, thread: &Thread) -> Option<Cause> {
        self.awaited_word(thread)
            .map_or_else(|| self.close_wait(thread, None), |_| None)
    }

    /// `updated` is the word that the thread goes on to read, modify and write.
    #[inline(never)]
    pub(crate) fn close_wait(&self, thread: &Thread, updated: Option<usize>) -> Option<Cause> {
        let own: &ThreadState = &self.threads.of(thread);
        let wait: OpenWait = own.wait.take()?;
        let tried = || {
            Some(Cause::Unlock {
                word: own.uses.borrow().attempts(wait.word, &self.words).next()?,
                holder: None,
            })
        };
        let cause: Cause = match wait.cause.or_else(tried).unwrap_or(Cause::Unknown) {
            Cause::Signal(_) | Cause::Unknown if updated == Some(wait.word) && !wait.has_slept => {
                Cause::Update { word: wait.word }
            }
            cause => cause,
        };
        if let Some(Turn { word, locked }) = wait.turn {
            self.words.vote_on_turn(word, locked.is_some());
        }
        match cause {
            Cause::Unlock {
                word,
                holder: Some(_),
            } if self.words.votes(word).is_queue() => own.uses.borrow_mut().reach_head(word),
            Cause::Signal(write) if write.moments == self.moments.get() => {
                own.previous.set(write.previous)
            }
            _ => {}
        }
        Some(cause)
    }

    /// A sleep for a set time is a wait only within a spin.
    pub(super) fn begin_sleep(
        &self,
        thread: &Thread,
        Wait {
            reason, address, ..
        }: Wait,
    ) -> Option<Cause> {
        let (own, ended): (&ThreadState, Option<Cause>) =
            (&self.threads.of(thread), self.close_past_wait(thread));
        if reason != Reason::Sleep || own.wait.get().is_some() {
            own.wait.set(Some(OpenWait {
                word: word_of(address),
                is_asleep: true,
                has_slept: true,
                cause: None,
                ..self.wait_of(thread, address)
            }));
        }
        ended
    }

    pub(super) fn end_sleep(&self, thread: &Thread, Wait { reason, .. }: Wait) -> Option<Cause> {
        let own: &ThreadState = &self.threads.of(thread);
        if reason == Reason::Sleep {
            return self.close_wait(thread, None);
        }
        // If no wake has ended it, it goes on as a spin until the thread shows otherwise.
        own.wait.set(Some(OpenWait {
            is_asleep: false,
            ..own.wait.get()?
        }));
        self.polls.restart_count(thread);
        None
    }

    pub(super) fn wake(&self, waker: &Thread, sleeper: &Thread) -> Option<Cause> {
        let mut wait @ OpenWait { word, .. } = self.threads.of(sleeper).wait.get()?;
        self.explain(&mut wait, sleeper, word, waker, &self.write_by(waker));
        self.threads.of(sleeper).wait.set(Some(wait));
        self.close_wait(sleeper, None)
    }
}
