//! Each thread's clocks, and its slot in them.

use std::rc::Rc;

use super::clock::{Clock, Epoch};

/// Past so many, a new thread takes the slot of the ended one whose end its parent is closest to.
/// It then seems to follow that one, which can only hide a race.
const MOST_SLOTS: usize = 64;

#[derive(Default)]
pub(super) struct Thread {
    slot: u32,
    pub(super) clock: Clock,
    /// What its relaxed loads have seen released, which an acquire fence gives it.
    pub(super) unacquired: Clock,
    /// Its clock at its latest release fence, which its relaxed stores pass on.
    pub(super) fenced: Option<Rc<Clock>>,
    /// Whether its latest atomic was a `SeqCst` read-modify-write.
    pub(super) has_just_exchanged: bool,
}

impl Thread {
    #[inline]
    pub(super) fn epoch(&self) -> Epoch {
        Epoch {
            slot: self.slot,
            time: self.clock.time(self.slot),
        }
    }

    /// What it does from here on is no part of what it has released.
    pub(super) fn tick(&mut self) {
        let now: Epoch = self.epoch();
        self.clock.set(Epoch {
            time: now.time + 1,
            ..now
        });
    }
}

pub(super) struct Threads {
    all: Vec<Thread>,
    /// For each slot, the threads that have had it, each with its first time.
    owners: Vec<Vec<(u32, u32)>>,
    /// The last epochs of the threads that have ended, and whose slots are free.
    ended: Vec<Epoch>,
}

impl Default for Threads {
    fn default() -> Self {
        let mut first: Thread = Thread::default();
        first.tick();
        Self {
            all: vec![first],
            owners: vec![vec![(0, 1)]],
            ended: Vec::new(),
        }
    }
}

impl Threads {
    #[inline]
    pub(super) fn get(&mut self, thread: u32) -> &mut Thread {
        &mut self.all[thread as usize]
    }

    pub(super) fn spawn(&mut self, parent: u32, child: u32) {
        let mut clock: Clock = self.get(parent).clock.clone();
        self.get(parent).tick();
        let lag = |&index: &usize| {
            let last: Epoch = self.ended[index];
            last.time.saturating_sub(clock.time(last.slot))
        };
        let free: Option<usize> = ((0..self.ended.len()).min_by_key(lag))
            .filter(|index| lag(index) == 0 || self.owners.len() >= MOST_SLOTS);
        let before: Epoch = free.map(|it| self.ended.remove(it)).unwrap_or_else(|| {
            self.owners.push(Vec::new());
            let slot: u32 = self.owners.len() as u32 - 1;
            Epoch { slot, time: 0 }
        });
        clock.set(before);
        self.owners[before.slot as usize].push((child, before.time + 1));
        (self.all).resize_with(self.all.len().max(child as usize + 1), Thread::default);
        (self.get(child).slot, self.get(child).clock) = (before.slot, clock);
        self.get(child).tick();
    }

    pub(super) fn exit(&mut self, thread: u32) {
        let last: Epoch = self.get(thread).epoch();
        self.ended.push(last);
    }

    pub(super) fn live(&self) -> Vec<u32> {
        let is_free = |slot: u32| self.ended.iter().any(|it| it.slot == slot);
        let taken = (0..).zip(&self.owners).filter(|&(slot, _)| !is_free(slot));
        taken
            .filter_map(|(_, owners)| Some(owners.last()?.0))
            .collect()
    }

    pub(super) fn owner_of(&self, epoch: Epoch) -> u32 {
        let mut owners = self.owners[epoch.slot as usize].iter();
        owners.rfind(|it| it.1 <= epoch.time).map_or(0, |it| it.0)
    }
}
