//! The state of one schedule.

use std::collections::VecDeque;
use std::panic::Location;
use std::time::Duration;

use fastrand::Rng;

use super::memory::{Store, Words};
use super::monitor::{Monitor, Rules};
use super::platform::Checked;
use super::scheduler::{Temperament, Wait};
use super::timeline::Timeline;
use super::{Coverage, Fault};
use crate::threads::Memory;

/// A set of threads, one bit each.
pub(super) type Set = u64;

pub(super) fn members(mut set: Set) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let first: Option<usize> = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        first
    })
}

#[derive(Default)]
pub(super) struct Thread {
    pub(super) priority: i64,
    pub(super) wait: Option<Wait>,
    /// Whether its last wait ran out of time.
    pub(super) timed_out: bool,
    pub(super) buffer: VecDeque<Store>,
    /// Stores that have left `buffer`.
    pub(super) drained: usize,
    /// Whether it has missed a buffered store, or had one missed, since it last slept.
    pub(super) raced: bool,
    /// The deadline of the call that it is in.
    pub(super) deadline: Option<Duration>,
    pub(super) location: Option<&'static Location<'static>>,
}

pub(super) struct World {
    pub(super) random: Rng,
    pub(super) temperament: Temperament,
    pub(super) threads: Vec<Thread>,
    pub(super) current: usize,
    pub(super) runnable: Set,
    pub(super) waiting: Set,
    /// The threads whose store buffers are not empty.
    pub(super) buffering: Set,
    /// Steps since a call last returned.
    pub(super) idle_steps: u32,
    pub(super) clock: Duration,
    pub(super) words: Words,
    pub(super) memory: Memory<Checked>,
    pub(super) monitor: Monitor,
    pub(super) coverage: Coverage,
    /// Kept only when a failing schedule is run again.
    pub(super) timeline: Option<Timeline>,
    /// Once set, no thread runs again.
    pub(super) fault: Option<(Fault, String)>,
}

impl World {
    pub(super) fn new(mut random: Rng, threads: usize, rules: Rules, traced: bool) -> Self {
        // With rows to spare, a thread that looks for one while others move always finds one.
        let mut memory: Memory<Checked> = Memory::new(2 * threads);
        if random.bool() {
            memory.start_all_at_first_row();
        }
        let thread = |_| Thread {
            priority: random.i64(0..1 << 20),
            ..Thread::default()
        };
        let mut world: Self = Self {
            threads: (0..threads).map(thread).collect(),
            temperament: Temperament::draw(&mut random),
            random,
            current: 0,
            runnable: Set::MAX >> (Set::BITS as usize - threads),
            waiting: 0,
            buffering: 0,
            idle_steps: 0,
            clock: Duration::ZERO,
            words: Words::new(),
            memory,
            monitor: Monitor::new(threads, rules),
            coverage: Coverage::default(),
            timeline: traced.then(Timeline::default),
            fault: None,
        };
        world.choose();
        world
    }

    #[inline]
    pub(super) fn thread(&mut self) -> &mut Thread {
        &mut self.threads[self.current]
    }

    /// Ends the schedule. The first fault stands.
    #[cold]
    pub(super) fn fail(&mut self, fault: Fault, cause: String) {
        self.fault.get_or_insert((fault, cause));
    }

    /// The thread to resume, or `None` once the schedule is over.
    pub(super) fn running(&self) -> Option<usize> {
        (self.fault.is_none() && self.runnable != 0).then_some(self.current)
    }
}
