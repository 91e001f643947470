//! What is kept of locks and waits.

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashMap;

use super::causes::{Cause, Turn};
use super::holds::Hold;
use super::polls::Polls;
use super::uses::Uses;
use super::words::{Words, Write};
use crate::host::runtime::observers::per_thread::PerThread;
use crate::host::runtime::process::Thread;

#[derive(Default)]
pub(crate) struct Synchronisation {
    pub(crate) polls: Polls,
    pub(crate) words: Words,
    pub(super) writes: Cell<u64>,
    /// How often the threads have been sampled. Unlike the profile's count, it never goes down.
    pub(crate) moments: Cell<u32>,
    /// The locks that threads held at their ends, by address.
    pub(crate) abandoned: RefCell<FxHashMap<usize, Abandoned>>,
    pub(super) threads: PerThread<ThreadState>,
}

#[derive(Clone, Copy)]
pub(crate) struct Abandoned {
    /// Its serial.
    pub(crate) thread: usize,
    pub(crate) hold: Hold,
}

/// One thread's.
#[derive(Default)]
pub(super) struct ThreadState {
    pub(super) uses: RefCell<Uses>,
    pub(super) wait: Cell<Option<OpenWait>>,
    /// Whether its last use of an atomic was a look.
    pub(super) has_looked: Cell<bool>,
    /// A write to a word that it kept looking at, and has not looked at since: perhaps a flag to stop.
    pub(super) last_news: Cell<Option<Write>>,
    /// See [`Sample::previous`](crate::record::Sample::previous).
    pub(super) previous: Cell<u32>,
}

/// A spin or a sleep that has not ended.
#[derive(Clone, Copy)]
pub(super) struct OpenWait {
    /// What it looked at last, or sleeps on.
    pub(super) word: usize,
    /// The count of all writes when it began.
    pub(super) since: u64,
    pub(super) is_asleep: bool,
    pub(super) has_slept: bool,
    /// What has ended it, if the spinner goes on.
    pub(super) cause: Option<Cause>,
    pub(super) turn: Option<Turn>,
}

impl Synchronisation {
    /// The thread's next write, or a wake that stands for one.
    #[inline(always)]
    pub(super) fn write_by(&self, thread: &Thread) -> Write {
        Write {
            number: self.writes.get(),
            writer: thread.number.get() as u32,
            thread: thread.serial as u32,
            previous: self.threads.of(thread).previous.get(),
            moments: self.moments.get(),
            place: thread.place.get(),
            stack: thread.call_stack(),
            ..Write::default()
        }
    }
}
