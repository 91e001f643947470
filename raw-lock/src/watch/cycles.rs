//! Finds threads of which each waits for the next.
//!
//! A waiter's obstacles are those that it cannot get past in any order of events: the holders that leave it no
//! room, and a writer that has shut the lock to new readers. A writer that is still in the queue is none,
//! since the reader may be ahead of it, or may pass it.

use std::collections::{BTreeMap, VecDeque};
use std::vec::Vec;

use super::access::Access;
use super::sample::{Party, Sample, Wait};

/// A wait counts once it has been the same in so many samples. Two would show that the waits of a cycle
/// overlap, and the rest spare a busy program the search.
pub(super) const SAMPLES_OF_A_DEADLOCK: u32 = 20;

/// One step of a cycle.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub(super) waiter: Party,
    pub(super) obstacle: Party,
    /// If not, the obstacle is a writer that waits for the lock's readers.
    pub(super) is_held: bool,
}

impl Wait {
    fn may_be_deadlocked(&self) -> bool {
        self.samples >= SAMPLES_OF_A_DEADLOCK
            && !self.waiter.entry.access.is_timed()
            && !self.is_reported_as_deadlock
    }
}

impl Sample {
    /// Each is found once, in the sample in which the last of its waits comes to count.
    pub(super) fn new_deadlocks(&mut self) -> Vec<Vec<Edge>> {
        let is_due = |it: &&Wait| it.samples == SAMPLES_OF_A_DEADLOCK;
        let starts: Vec<usize> = self
            .waits
            .values()
            .filter(is_due)
            .map(|it| it.waiter.key())
            .collect();
        let mark = |start: usize| {
            let cycle: Vec<Edge> = self.cycle_through(start)?;
            for edge in &cycle {
                self.waits
                    .get_mut(&edge.waiter.key())?
                    .is_reported_as_deadlock = true;
            }
            Some(cycle)
        };
        starts.into_iter().filter_map(mark).collect()
    }

    /// The shortest, by a search in breadth.
    fn cycle_through(&self, start: usize) -> Option<Vec<Edge>> {
        let (mut reached_by, mut queue): (BTreeMap<usize, Edge>, VecDeque<usize>) =
            (BTreeMap::new(), [start].into());
        while !reached_by.contains_key(&start) {
            let wait: Option<&Wait> = self
                .waits
                .get(&queue.pop_front()?)
                .filter(|it| it.may_be_deadlocked());
            for edge in wait.iter().flat_map(|it| self.edges_from(it)) {
                reached_by.entry(edge.obstacle.key()).or_insert_with(|| {
                    queue.push_back(edge.obstacle.key());
                    edge
                });
            }
        }
        let earlier =
            |edge: &Edge| (edge.waiter.key() != start).then(|| reached_by[&edge.waiter.key()]);
        let mut cycle: Vec<Edge> =
            core::iter::successors(Some(reached_by[&start]), earlier).collect();
        cycle.reverse();
        Some(cycle)
    }

    fn edges_from(&self, &Wait { waiter, .. }: &Wait) -> impl Iterator<Item = Edge> {
        let (lock, access): (usize, Access) = (waiter.entry.lock, waiter.entry.access);
        let holders = self.holders(waiter).filter(move |it| {
            self.is_sure_of(lock)
                && access.conflicts_with(it.entry.access)
                && !it.entry.access.is_sendable()
        });
        let writers = (self.waits.values())
            .take_while(move |_| access.waits_behind_writers())
            .map(|it| it.waiter)
            .filter(move |it| it.entry.lock == lock && it.entry.access.is_draining());
        let edge = move |is_held: bool| {
            move |obstacle: Party| Edge {
                waiter,
                obstacle,
                is_held,
            }
        };
        holders.map(edge(true)).chain(writers.map(edge(false)))
    }
}
