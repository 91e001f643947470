//! Finds loops that do nothing but read one atomic, so that the engine can wait in their place.
//!
//! A *lap* runs from one atomic load to the next. It is *idle* if all that it leaves behind follows
//! from the value loaded. After two idle laps along one path from one value, the thread is in the
//! same state after each further lap, until the value changes. So those laps can be left out.

use crate::host::code::Path;

#[derive(Clone, Copy, Default, PartialEq)]
struct Lap {
    /// The address and value of the load that began it.
    load: (usize, u64),
    /// A hash of its edges.
    path: u64,
    pauses: u32,
    is_idle: bool,
}

#[derive(Default)]
pub(super) struct Laps {
    current: Lap,
    last: Lap,
}

impl Laps {
    #[inline(always)]
    pub(super) fn begin(&mut self, address: usize, value: u64) {
        let lap: Lap = Lap {
            load: (address, value),
            path: 0,
            pauses: 0,
            is_idle: true,
        };
        self.last = std::mem::replace(&mut self.current, lap);
    }

    #[inline(always)]
    pub(super) fn pass(&mut self, path: &Path, to: u32) {
        self.current.is_idle &= path.is_idle;
        if self.current.is_idle {
            self.current.path =
                (self.current.path ^ u64::from(to)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            self.current.pauses = self.current.pauses.saturating_add(path.pauses);
        }
    }

    /// The thread does something else.
    #[inline(always)]
    pub(super) fn spoil(&mut self) {
        self.current.is_idle = false;
    }

    /// If the load of `address` is part of such a loop: the value that keeps it going, and its pauses.
    #[inline(always)]
    pub(super) fn spins_on(&self, address: usize) -> Option<(u64, u32)> {
        let Lap {
            load,
            pauses,
            is_idle,
            ..
        } = self.current;
        (is_idle && load.0 == address && self.current == self.last).then_some((load.1, pauses))
    }
}
