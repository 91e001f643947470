//! All the state of one schedule.

use std::panic::Location;
use std::time::Duration;

use fastrand::Rng;
use sim_model::pct::{Chance, Pct};
use sim_seam::Memory;

use super::names::Names;
use super::requests::{Monitor, Rules};
use super::threads::{Set, Thread};
use super::words::Words;
use crate::report::{Coverage, Fault};

/// How the machine of one schedule behaves.
pub(crate) struct Machine {
    /// That a buffered store drains, at each step.
    pub(crate) drain: Chance,
    /// That a poll with a limit gives up after a failed read.
    pub(crate) poll_gives_up: Chance,
    /// Whether stores are buffered at all.
    pub(crate) buffers: bool,
    /// Whether the system refuses the handshake, so that both of the pair are plain fences.
    pub(crate) refuses_handshake: bool,
    /// Whether all addresses hash alike.
    pub(crate) collides: bool,
}

pub(crate) struct Entry {
    pub(crate) thread: usize,
    /// `$w` stands for the word at `address`, `$o` for its object, and `$a` and `$b` for `values`.
    pub(crate) text: String,
    pub(crate) address: usize,
    pub(crate) values: Vec<u64>,
    pub(crate) location: Option<&'static Location<'static>>,
}

#[derive(Default)]
pub(crate) struct Timeline {
    pub(crate) entries: Vec<Entry>,
    /// How many entries there were when a call last returned.
    pub(crate) progress: usize,
    pub(crate) names: Names,
}

pub(crate) struct World {
    pub(crate) random: Rng,
    pub(crate) pct: Pct,
    pub(crate) machine: Machine,
    pub(crate) threads: Vec<Thread>,
    pub(crate) current: usize,
    pub(crate) runnable: Set,
    pub(crate) waiting: Set,
    /// The threads whose store buffers are not empty.
    pub(crate) buffering: Set,
    /// Steps since a call last returned.
    pub(crate) idle_steps: u32,
    pub(crate) clock: Duration,
    pub(crate) words: Words,
    pub(crate) memory: Memory,
    pub(crate) monitor: Monitor,
    pub(crate) coverage: Coverage,
    /// Kept only when a failing schedule is run again.
    pub(crate) timeline: Option<Timeline>,
    /// Once set, no thread runs again.
    pub(crate) fault: Option<(Fault, String)>,
}

impl World {
    pub(crate) fn new<P: raw_lock::Platform>(
        mut random: Rng,
        threads: usize,
        rules: Rules,
        traced: bool,
    ) -> Self {
        // With rows to spare, a thread that looks for one while others move always finds one.
        let mut memory: Memory = Memory::new::<P>(2 * threads);
        if random.bool() {
            memory.start_all_at_first_row();
        }
        let mut pct: Pct = Pct::draw(&mut random);
        (0..threads).for_each(|thread| pct.add(thread, &mut random));
        Self {
            threads: (0..threads).map(|_| Thread::default()).collect(),
            pct,
            machine: Machine {
                drain: Chance::draw(&mut random, &[0, 0, 2, 8, 64]),
                poll_gives_up: Chance::draw(&mut random, &[1, 1, 2, 8]),
                buffers: random.u8(..4) != 0,
                refuses_handshake: random.u8(..8) == 0,
                collides: random.u8(..4) == 0,
            },
            random,
            current: 0,
            runnable: Set::MAX >> (Set::BITS as usize - threads),
            waiting: 0,
            buffering: 0,
            idle_steps: 0,
            clock: Duration::ZERO,
            words: Words::default(),
            memory,
            monitor: Monitor::new(threads, rules),
            coverage: Coverage::default(),
            timeline: traced.then(Timeline::default),
            fault: None,
        }
    }

    #[inline]
    pub(crate) fn thread(&mut self) -> &mut Thread {
        &mut self.threads[self.current]
    }

    /// Ends the schedule. The first fault stands.
    #[cold]
    pub(crate) fn fail(&mut self, fault: Fault, cause: impl Into<String>) {
        self.fault.get_or_insert((fault, cause.into()));
    }

    /// The thread to resume, or `None` once the schedule is over.
    pub(crate) fn running(&self) -> Option<usize> {
        (self.fault.is_none() && self.runnable != 0).then_some(self.current)
    }
}
