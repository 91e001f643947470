//! Polling, retry loops, and the stand-in for a futex. None of them orders memory.

use std::sync::atomic::Ordering::{self, Relaxed};
use std::time::Duration;

use raw_lock::Limit;

use super::memory::Backing;
use super::threads::{State, Thread, Threads, await_turn, give_way};
use super::{Caller, Variant, access, is_on, is_running, machine, note, thread};
use crate::search::Effect;

/// The time that a poll takes to use up a number of reads. A loop of them must reach a deadline.
const READS_TAKE: Duration = Duration::from_micros(30);

/// A poll of this many reads is no brief spin, but the pause in a retry loop.
const MANY_READS: u32 = 256;

/// What a thread has done since it last changed a word, to tell when it is going round in circles.
#[derive(Default)]
pub(super) struct Watch {
    rests: Vec<Caller>,
    read: Vec<usize>,
    /// One of those reads would now return another value.
    outdated: bool,
    /// A retry loop's loads become fresh, since a store is visible in the end.
    pub(super) has_waited: bool,
}

impl Watch {
    pub(super) fn saw(&mut self, address: usize, is_stale: bool) {
        self.read.push(address);
        self.outdated |= is_stale;
    }

    /// Returns whether another iteration would be the same as the last.
    fn end_iteration(&mut self, caller: Caller, free_iterations: usize) -> bool {
        let iterations: usize = self.rests.iter().filter(|&&rest| rest == caller).count();
        if iterations < free_iterations {
            self.rests.push(caller);
            return false;
        }
        self.has_waited = true;
        !self.outdated
    }

    fn start_iteration(&mut self) {
        self.read.clear();
        self.outdated = false;
    }
}

impl State {
    fn sleeps_on(self, address: usize) -> bool {
        self == Self::Asleep(address) || self == Self::Napping(address)
    }
}

impl Threads {
    /// The current thread has given the word a new value.
    pub(super) fn saw_change(&mut self, address: usize) {
        let own: &mut Watch = &mut self.current().watch;
        own.rests.clear();
        own.has_waited = false;
        own.start_iteration();
        for thread in &mut self.all {
            thread.watch.outdated |= thread.watch.read.contains(&address);
            if thread.state == State::Polling(address)
                || (thread.state == State::Resting && thread.watch.outdated)
            {
                thread.state = State::Ready;
            }
        }
    }
}

/// A pause or a yield. After `free_iterations` it blocks a thread that is getting nowhere, and says so.
pub(super) fn rest(caller: Caller, free_iterations: usize) -> bool {
    let blocks: bool = is_running() && thread(|it| it.watch.end_iteration(caller, free_iterations));
    if blocks {
        give_way(State::Resting);
    }
    thread(|thread| thread.watch.start_iteration());
    blocks
}

/// A poll with a limit looks once. One without blocks between changes of its word.
pub(super) fn poll(
    word: &dyn Backing,
    order: Ordering,
    limit: Limit,
    done: &dyn Fn(u64) -> bool,
    caller: Caller,
) -> Result<u64, u64> {
    let (mut value, is_stale): (u64, bool) = access::load(word, order, caller);
    if done(value) {
        return Ok(value);
    }
    let spent: Duration = match limit {
        Limit::Reads(reads) => {
            if reads >= MANY_READS {
                rest(caller, 1);
            }
            READS_TAKE
        }
        Limit::Time(time) => time,
        Limit::Never => {
            if is_stale {
                machine(|machine| machine.abandon_branch());
                value = access::reload(word, order, caller, Effect::Read);
            }
            while !done(value) {
                note("spins");
                give_way(State::Polling(word.address()));
                value = access::reload(word, order, caller, Effect::Read);
            }
            return Ok(value);
        }
    };
    thread(|thread| thread.clock += spent);
    Err(value)
}

/// Only a wake ends an untimed sleep, so a lost one is a deadlock. A timer may fire at any moment,
/// even at once, so a nap cannot make up for one.
pub(super) fn sleep(word: &dyn Backing, expected: u32, deadline: Option<Duration>, caller: Caller) {
    if access::reload(word, Relaxed, caller, Effect::Sleep) != u64::from(expected) {
        return;
    }
    let is_there = |thread: &Thread| thread.state.sleeps_on(word.address());
    if machine(|machine| machine.now.threads.all.iter().any(is_there)) {
        note("sleeps beside another");
    }
    let Some(deadline) = deadline else {
        let has_slept: bool = thread(|thread| std::mem::replace(&mut thread.has_slept, true));
        if !has_slept && is_on(Variant::SpuriousWakes) {
            return note("wakes spuriously");
        }
        note("sleeps");
        return give_way(State::Asleep(word.address()));
    };
    let rested: bool = rest(caller, 1);
    if !rested {
        give_way(State::Napping(word.address()));
    }
    thread(|thread| {
        if rested || thread.state != State::Ready {
            thread.state = State::Ready;
            thread.clock = thread.clock.max(deadline);
        }
    });
}

pub(super) fn wake(address: usize, caller: Caller) {
    if !is_running() {
        return;
    }
    await_turn();
    machine(|machine| {
        machine.record(caller, "wake", address);
        machine.touch(address, Effect::Wake);
        for thread in &mut machine.now.threads.all {
            if thread.state.sleeps_on(address) {
                thread.state = State::Ready;
            }
        }
    });
}
