//! Counts the releases of the C library's locks, whose words are the library's own business.

use std::cell::Cell;

const SLOTS: usize = 1024;

/// Objects that share a slot only wake each other's waiters for no reason.
#[derive(Default)]
pub(super) struct Slot {
    /// Changes whenever an object is released.
    pub(super) count: Cell<u32>,
    pub(super) waiters: Cell<u32>,
}

pub(super) struct Releases(Box<[Slot]>);

impl Releases {
    pub(super) fn new() -> Self {
        Self((0..SLOTS).map(|_| Slot::default()).collect())
    }

    pub(super) fn of(&self, address: usize) -> &Slot {
        &self.0[address / size_of::<usize>() % SLOTS]
    }

    /// Any object may have been released.
    pub(super) fn note_all(&self) {
        (self.0.iter()).for_each(|slot| slot.count.update(|count| count.wrapping_add(1)));
    }
}
