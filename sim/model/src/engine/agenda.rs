//! What is due, earliest first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    /// A line reaches the thread that asked for it.
    Deliver { thread: u32, line: u32 },
    /// A thread goes on, unless its epoch has changed.
    Resume { thread: u32, epoch: u32 },
    /// The request at the head of this line's queue takes effect.
    Serve(u32),
    /// This CPU looks whether its thread's turn is over.
    Tick(u32),
    /// The engine stops, for its caller to send a signal.
    Interrupt,
}

/// Tasks that are due at the same time go in the order of [`Task`].
#[derive(Default)]
pub(crate) struct Agenda {
    /// The earliest tasks, sorted with the very earliest last. Most runs never need the heap.
    soon: Vec<u128>,
    later: BinaryHeap<Reverse<u128>>,
}

/// The most threads at once, as the agenda has 16 bits for one.
pub const MOST_THREADS: usize = 1 << 16;

const MOST_SOON: usize = 128;

// A task and its time are packed in one number, since comparing them is most of a run's work.
const KIND_SHIFT: u32 = 62;

impl Agenda {
    #[inline]
    pub(super) fn push(&mut self, time: Time, task: Task) {
        let (kind, thread, other): (u128, u32, u32) = match task {
            Task::Deliver { thread, line } => (0, thread, line),
            Task::Resume { thread, epoch } => (1, thread, epoch),
            Task::Serve(line) => (2, 0, line),
            Task::Tick(cpu) => (3, 0, cpu),
            Task::Interrupt => (2, 1, 0),
        };
        let task: u128 = kind << KIND_SHIFT | u128::from(thread) << 32 | u128::from(other);
        let entry: u128 = u128::from(time) << 64 | task;
        if self.later.peek().is_some_and(|first| first.0 < entry) {
            return self.later.push(Reverse(entry));
        }
        match self.soon.last() {
            Some(&first) if first < entry => {
                let place: usize = self.soon.partition_point(|&other| other > entry);
                self.soon.insert(place, entry);
            }
            _ => self.soon.push(entry),
        }
        if self.soon.len() > MOST_SOON {
            self.later
                .extend(self.soon.drain(..MOST_SOON / 2).map(Reverse));
        }
    }

    pub(super) fn remove_interrupt(&mut self) {
        let is_other = |entry: u128| entry as u64 != 2 << KIND_SHIFT | 1 << 32;
        self.soon.retain(|&entry| is_other(entry));
        self.later.retain(|entry| is_other(entry.0));
    }

    pub(super) fn has_only_ticks(&self) -> bool {
        let is_tick = |entry: u128| entry as u64 >> KIND_SHIFT == 3;
        self.soon.iter().all(|&it| is_tick(it)) && self.later.iter().all(|it| is_tick(it.0))
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<(Time, Task)> {
        let entry: u128 = self.soon.pop().or_else(|| Some(self.later.pop()?.0))?;
        let (thread, other): (u32, u32) = ((entry >> 32) as u16 as u32, entry as u32);
        let task: Task = match entry as u64 >> KIND_SHIFT {
            0 => Task::Deliver {
                thread,
                line: other,
            },
            1 => Task::Resume {
                thread,
                epoch: other,
            },
            2 if thread != 0 => Task::Interrupt,
            2 => Task::Serve(other),
            _ => Task::Tick(other),
        };
        Some(((entry >> 64) as Time, task))
    }

    #[inline]
    pub(super) fn next_time(&self) -> Option<Time> {
        let entry: &u128 = self.soon.last().or_else(|| Some(&self.later.peek()?.0))?;
        Some((entry >> 64) as Time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tasks_come_out_in_order_however_many_there_are() {
        let (mut agenda, mut model) = (Agenda::default(), BinaryHeap::new());
        let mut random = fastrand::Rng::with_seed(1);
        for step in 0..6000 {
            if random.u32(..10) < if step < 2000 { 8 } else { 3 } {
                let (thread, line) = (random.u32(..4096), random.u32(..));
                let tasks = [
                    Task::Deliver { thread, line },
                    Task::Resume {
                        thread,
                        epoch: line,
                    },
                    Task::Serve(line),
                ];
                let (time, task) = (random.u64(..500), tasks[step % 3]);
                agenda.push(time, task);
                model.push(Reverse((time, task)));
            } else {
                assert_eq!(agenda.next_time(), model.peek().map(|entry| entry.0.0));
                assert_eq!(agenda.pop(), model.pop().map(|entry| entry.0));
            }
        }
    }
}
