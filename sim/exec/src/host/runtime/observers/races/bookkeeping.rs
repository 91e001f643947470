//! std lists its threads under one lock, for the message of a stack overflow. That would order each thread's
//! end before all that start later, and hide their races. So the lock and its data are left out.

use std::cell::Cell;

use crate::host::runtime::events::Event;
use crate::host::runtime::process::{Process, Thread, Wait};

pub(super) struct Bookkeeping {
    /// 0 if this std has none.
    lock: usize,
    holder: Cell<Option<usize>>,
}

impl Bookkeeping {
    pub(super) fn new(process: &Process) -> Self {
        let lock: Option<u64> = process.image.static_named("thread_info4LOCK");
        Self {
            lock: lock.map_or(0, |it| process.base + it as usize),
            holder: Cell::new(None),
        }
    }

    #[inline]
    fn is_done_by(&self, thread: &Thread) -> bool {
        self.holder.get() == Some(thread.serial)
    }

    /// Whether the thread's atomic at `address` is a part of it.
    #[inline]
    pub(super) fn includes(&self, thread: &Thread, address: usize) -> bool {
        address == self.lock || self.is_done_by(thread)
    }

    /// Returns whether the event is a part of it.
    #[inline]
    pub(super) fn observe(&self, thread: &Thread, event: &Event<'_>) -> bool {
        match *event {
            Event::Atomic(effect) if effect.atomic.address == self.lock => {
                match (effect.old, effect.change()) {
                    (0, Some(_)) => self.holder.set(Some(thread.serial)),
                    (_, Some(0)) => self.holder.set(None),
                    _ => {}
                }
                true
            }
            Event::Waking { address } | Event::WaitEnded(Wait { address, .. }) => {
                address == self.lock
            }
            Event::Access(_) | Event::Atomic(_) => self.is_done_by(thread),
            _ => false,
        }
    }
}
