//! How long ordinary instructions take on an out-of-order core.
//!
//! Instructions enter at a steady rate, and each result is ready a latency after its inputs. Entry
//! stalls when too many are unfinished, and after a branch that was not foreseen.

use std::cell::Cell;

use super::engine::Prices;
use super::predictor::Predictor;
use crate::spread::spread;
use crate::time::Time;

/// A register or a spilled value. The source of instructions gives them their meaning.
pub type Slot = u8;

/// The unfinished instructions that a core can hold, in so many marks so far apart.
const MARKS: usize = 8;
const INSTRUCTIONS_PER_MARK: u32 = 24;

/// A hit in the level 1 cache.
pub const LOAD_CYCLES: u64 = 4;
const FIRST_LEVEL_LINES: usize = 512;

/// The most results of a stretch that are followed.
pub const MOST_RESULTS: usize = 12;

/// A value that is ready so long after the stretch's start, and after each input.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Formula {
    pub after_start: u32,
    /// The slowest few. The rest of the array repeats one.
    pub inputs: [(Slot, u32); 3],
}

/// A run of instructions with no memory access, summed up. Times are in picoseconds.
#[derive(Default)]
pub struct Stretch {
    pub instructions: u32,
    pub results: Box<[(Slot, Formula)]>,
    /// The address and outcome of each branch. A conditional one's is 0 or 1.
    pub branches: Box<[(u32, u16)]>,
    /// When they are decided.
    pub decision: Formula,
    /// The cost of any instructions that first wait for all earlier ones.
    pub barrier: Option<Time>,
}

/// What all threads' pipelines have in common.
pub struct FrontEnd {
    predictor: Predictor,
    instruction: Time,
    mispredict: Time,
}

impl FrontEnd {
    pub fn new(prices: &Prices) -> Self {
        Self {
            predictor: Predictor::new(),
            instruction: prices.instruction,
            mispredict: prices.spin_exit,
        }
    }
}

/// The lines that a core has used lately.
pub struct FirstLevel([Cell<usize>; FIRST_LEVEL_LINES]);

impl Default for FirstLevel {
    fn default() -> Self {
        Self([const { Cell::new(0) }; _])
    }
}

impl FirstLevel {
    /// Whether `line` is there, or is prefetched as part of a stream.
    #[inline(always)]
    pub fn has(&self, line: usize) -> bool {
        [line, line.wrapping_sub(1), line + 1]
            .iter()
            .any(|&line| self.0[spread::<FIRST_LEVEL_LINES>(line)].get() == line)
    }

    #[inline(always)]
    pub fn add(&self, line: usize) {
        self.0[spread::<FIRST_LEVEL_LINES>(line)].set(line);
    }
}

pub struct Pipeline {
    /// When the next instruction enters.
    pub clock: Time,
    /// When all that have entered are finished.
    pub horizon: Time,
    pub ready: [Time; 1 << Slot::BITS],
    /// Earlier horizons, of which the oldest holds up entry.
    marks: [Time; MARKS],
    /// All that have entered. It wraps.
    pub instructions: u32,
    history: u64,
}

impl Default for Pipeline {
    fn default() -> Self {
        Self {
            clock: 0,
            horizon: 0,
            ready: [0; _],
            marks: [0; _],
            instructions: 0,
            history: 0,
        }
    }
}

impl Pipeline {
    #[inline(always)]
    fn time_of(&self, formula: &Formula) -> Time {
        let inputs = formula
            .inputs
            .map(|(slot, delay)| self.ready[usize::from(slot)] + Time::from(delay));
        inputs
            .into_iter()
            .fold(self.clock + Time::from(formula.after_start), Time::max)
    }

    #[inline(always)]
    pub fn run(&mut self, stretch: &Stretch, front: &mut FrontEnd) {
        if let Some(cost) = stretch.barrier {
            self.settle();
            self.clock += cost;
        }
        let mut restart: Time = 0;
        for &(branch, outcome) in &stretch.branches {
            if !front.predictor.foresees(branch, outcome, self.history) {
                restart = self.time_of(&stretch.decision) + front.mispredict;
            }
            self.history = self.history << 1 ^ u64::from(outcome);
        }
        match &*stretch.results {
            [] => {}
            [(slot, formula)] => self.finish(*slot, self.time_of(formula)),
            results => {
                // Each formula is in terms of the values before the stretch.
                let mut times: [Time; MOST_RESULTS] = [0; _];
                for (time, (_, formula)) in times.iter_mut().zip(results) {
                    *time = self.time_of(formula);
                }
                for (time, (slot, _)) in times.into_iter().zip(results) {
                    self.finish(*slot, time);
                }
            }
        }
        self.enter(stretch.instructions, front);
        self.clock = self.clock.max(restart);
    }

    /// Lets in instructions whose results no one follows.
    #[inline(always)]
    pub fn enter(&mut self, instructions: u32, front: &FrontEnd) {
        self.clock += Time::from(instructions) * front.instruction;
        let before: u32 = self.instructions / INSTRUCTIONS_PER_MARK;
        self.instructions = self.instructions.wrapping_add(instructions);
        let after: u32 = self.instructions / INSTRUCTIONS_PER_MARK;
        for mark in before..after.min(before + MARKS as u32) {
            let oldest: Time =
                std::mem::replace(&mut self.marks[mark as usize % MARKS], self.horizon);
            self.clock = self.clock.max(oldest);
        }
    }

    #[inline(always)]
    pub fn finish(&mut self, slot: Slot, time: Time) {
        self.ready[usize::from(slot)] = time;
        self.horizon = self.horizon.max(time);
    }

    /// Makes all that has not finished, and all that follows, so much later.
    pub fn shift(&mut self, time: Time) {
        if self.horizon > self.clock {
            let times = self.ready.iter_mut().chain(&mut self.marks);
            times.for_each(|it| *it += time);
        }
        self.clock += time;
        self.horizon += time;
    }

    /// Waits for every instruction so far.
    #[inline(always)]
    pub fn settle(&mut self) {
        self.clock = self.clock.max(self.horizon);
    }
}
