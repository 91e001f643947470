//! Counts the releases of the C library's locks, whose words are the library's own business.

use std::cell::Cell;

const SLOTS: usize = 1024;

/// Objects that share a slot only wake each other's waiters for no reason.
#[derive(Default)]
pub(crate) struct Slot {
    /// Changes whenever an object is released.
    count: Cell<u32>,
    pub(super) waiters: Cell<u32>,
}

impl Slot {
    pub(crate) fn count(&self) -> u32 {
        self.count.get()
    }

    /// Counts a release. Returns whether a thread may be waiting for it.
    pub(crate) fn add(&self) -> bool {
        self.count.update(|count| count.wrapping_add(1));
        self.waiters.get() != 0
    }
}

pub(super) struct Releases(Box<[Slot]>);

impl Default for Releases {
    fn default() -> Self {
        Self((0..SLOTS).map(|_| Slot::default()).collect())
    }
}

impl Releases {
    pub(super) fn of(&self, address: usize) -> &Slot {
        &self.0[address / size_of::<usize>() % SLOTS]
    }

    /// Any object may have been released.
    pub(super) fn note_all(&self) {
        self.0.iter().for_each(|slot| _ = slot.add());
    }
}
