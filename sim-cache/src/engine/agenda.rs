//! What is due, earliest first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    /// A line reaches the core that asked for it.
    Deliver { core: u32, line: u32 },
    /// A core goes on, unless its epoch has changed.
    Resume { core: u32, epoch: u32 },
    /// The request at the head of a line's queue takes effect.
    Serve { line: u32 },
}

/// Tasks that are due at the same time go in the order of [`Task`].
#[derive(Default)]
pub(super) struct Agenda(BinaryHeap<Reverse<u128>>);

// A task and its time are packed in one number, since comparing them is most of a run's work.
const KIND_SHIFT: u32 = 62;

impl Agenda {
    #[inline]
    pub(super) fn push(&mut self, time: Time, task: Task) {
        let (kind, core, other): (u128, u32, u32) = match task {
            Task::Deliver { core, line } => (0, core, line),
            Task::Resume { core, epoch } => (1, core, epoch),
            Task::Serve { line } => (2, 0, line),
        };
        let task: u128 = kind << KIND_SHIFT | u128::from(core) << 32 | u128::from(other);
        self.0.push(Reverse(u128::from(time) << 64 | task));
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<(Time, Task)> {
        let Reverse(entry) = self.0.pop()?;
        let (core, other): (u32, u32) = ((entry >> 32) as u16 as u32, entry as u32);
        let task: Task = match entry as u64 >> KIND_SHIFT {
            0 => Task::Deliver { core, line: other },
            1 => Task::Resume { core, epoch: other },
            _ => Task::Serve { line: other },
        };
        Some(((entry >> 64) as Time, task))
    }

    #[inline]
    pub(super) fn next_time(&self) -> Option<Time> {
        self.0.peek().map(|entry| (entry.0 >> 64) as Time)
    }
}
