//! What the profiler keeps.

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashMap;
use sim_model::bottleneck::Bottleneck;
use sim_model::time::Time;

use crate::host::runtime::observers::memory::Memory;
use crate::host::runtime::observers::per_thread::PerThread;
use crate::host::runtime::observers::sync::Synchronisation;
use crate::host::runtime::process::Process;
use crate::record::{Life, Profile, Stack, State, Word};

pub(crate) struct Profiler {
    pub(super) process: &'static Process,
    memory: &'static Memory,
    pub(super) sync: &'static Synchronisation,
    pub(super) profile: RefCell<Profile>,
    word_numbers: RefCell<FxHashMap<Word, u32>>,
    pub(super) threads: PerThread<ThreadState>,
    pub(super) clock: RefCell<Clock>,
    /// The latest call that has changed the memory map.
    pub(super) last_mapping: Cell<Option<Stack>>,
}

/// Chooses the moments: one at random in each interval, so that they fall in step with no program.
pub(super) struct Clock {
    pub(super) doublings: u32,
    pub(super) end_of_interval: Time,
    pub(super) random: fastrand::Rng,
}

/// One thread's.
#[derive(Default)]
pub(super) struct ThreadState {
    /// How many of its latest samples have fallen into a wait that has not ended.
    pub(super) waiting_samples: Cell<usize>,
    /// What it counts as until it leaves the engine.
    pub(super) in_kernel: Cell<Option<State>>,
    /// The one before. The thread may have run on past moments that fall in it.
    pub(super) last_call: Cell<Option<Until<State>>>,
    /// Its latest plain read from another cache, with the address.
    pub(super) last_miss: Cell<Option<Until<usize>>>,
    pub(super) failed_exchange: Cell<Option<FailedExchange>>,
    pub(super) debts: [Cell<Debt>; Bottleneck::ALL.len()],
}

/// Time that a thread has lost to one bottleneck, and that no sample shows yet.
#[derive(Clone, Copy, Default)]
pub(super) struct Debt {
    /// It is negative if the samples show more.
    pub(super) time: i64,
    /// Where it has lost a part of that, chosen by the parts' sizes.
    pub(super) stack: Stack,
}

#[derive(Clone, Copy)]
pub(super) struct Until<T> {
    pub(super) end: Time,
    pub(super) stack: Stack,
    pub(super) what: T,
}

#[derive(Clone, Copy)]
pub(super) struct FailedExchange {
    pub(super) address: usize,
    pub(super) expected: u64,
    pub(super) time: Time,
    /// How many samples had been taken of each thread.
    pub(super) moments: u32,
}

impl Profiler {
    pub(crate) fn new(
        process: &'static Process,
        memory: &'static Memory,
        sync: &'static Synchronisation,
    ) -> Self {
        Self {
            process,
            memory,
            sync,
            profile: RefCell::new(Profile {
                threads: vec![Life::default()],
                ..Profile::default()
            }),
            word_numbers: RefCell::default(),
            threads: PerThread::default(),
            last_mapping: Cell::new(None),
            clock: RefCell::new(Clock {
                doublings: 0,
                end_of_interval: 0,
                random: fastrand::Rng::with_seed(0),
            }),
        }
    }

    /// The word's place in the profile's list.
    pub(super) fn number_of(&self, address: usize) -> u32 {
        let word: Word = self.memory.word_at(address);
        *(self.word_numbers.borrow_mut().entry(word)).or_insert_with(|| {
            let profile: &mut Profile = &mut self.profile.borrow_mut();
            profile.words.push(word);
            profile.words.len() as u32 - 1
        })
    }
}
