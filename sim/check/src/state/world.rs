//! All the state of one schedule.

use std::time::Duration;

use fastrand::Rng;
use sim_model::pct::Pct;
use sim_seam::Memory;

use super::entries::Timeline;
use super::requests::{Monitor, Rules};
use super::temperament::Temperament;
use super::threads::{Set, Thread};
use super::words::Words;
use crate::report::{Coverage, Fault};

pub(crate) struct World {
    pub(crate) random: Rng,
    pub(crate) pct: Pct,
    pub(crate) temperament: Temperament,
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
        }
    }

    #[inline]
    pub(crate) fn thread(&mut self) -> &mut Thread {
        &mut self.threads[self.current]
    }

    /// Ends the schedule. The first fault stands.
    #[cold]
    pub(crate) fn fail(&mut self, fault: Fault, cause: String) {
        self.fault.get_or_insert((fault, cause));
    }

    /// The thread to resume, or `None` once the schedule is over.
    pub(crate) fn running(&self) -> Option<usize> {
        (self.fault.is_none() && self.runnable != 0).then_some(self.current)
    }
}
