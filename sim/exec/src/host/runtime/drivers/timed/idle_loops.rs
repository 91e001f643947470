//! Finds loops that do nothing but read one atomic, so that the engine can wait in their place.
//!
//! An *iteration* runs from one atomic load to the next. It is *idle* if all that it leaves behind follows
//! from the value loaded. After two idle iterations along one path from one value, the thread is in the
//! same state after each further iteration, until the value changes. So those iterations can be left out.

use crate::host::x86::Path;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Iteration {
    /// Those of the load that began it.
    address: usize,
    pub(super) value: u64,
    /// A hash of its edges.
    path: u64,
    pub(super) pauses: u32,
    is_idle: bool,
}

#[derive(Default)]
pub(super) struct Iterations {
    current: Iteration,
    last: Iteration,
}

impl Iterations {
    #[inline(always)]
    pub(super) fn begin(&mut self, address: usize, value: u64) {
        let iteration: Iteration = Iteration {
            address,
            value,
            path: 0,
            pauses: 0,
            is_idle: true,
        };
        self.last = std::mem::replace(&mut self.current, iteration);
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

    /// The iteration that repeats, if the load of `address` is part of such a loop.
    #[inline(always)]
    pub(super) fn idle_loop_on(&self, address: usize) -> Option<Iteration> {
        Some(self.current).filter(|it| it.is_idle && it.address == address && *it == self.last)
    }
}
