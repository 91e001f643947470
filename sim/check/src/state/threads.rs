//! A thread, and sets of them.

use std::collections::VecDeque;
use std::panic::Location;
use std::time::Duration;

use super::words::Store;

/// A set of threads, one bit each.
pub(crate) type Set = u64;

pub(crate) fn members(mut set: Set) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let first: Option<usize> = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        first
    })
}

#[derive(Default)]
pub(crate) struct Thread {
    pub(crate) wait: Option<Wait>,
    /// Whether its last wait ran out of time.
    pub(crate) timed_out: bool,
    pub(crate) buffer: VecDeque<Store>,
    /// Stores that have left `buffer`.
    pub(crate) drained: usize,
    /// The deadline of the call that it is in.
    pub(crate) deadline: Option<Duration>,
    pub(crate) location: Option<&'static Location<'static>>,
}

/// Why a thread is not runnable.
#[derive(Clone, Copy)]
pub(crate) enum Wait {
    /// For a word to hold something other than `seen`.
    Poll {
        address: usize,
        seen: u64,
        limit: Option<Duration>,
    },
    Sleep {
        address: usize,
        deadline: Option<Duration>,
        /// Whether it may rightly depend on its timer: see `World::idle`.
        excused: bool,
    },
}

impl Wait {
    pub(crate) fn has_timer(self) -> bool {
        match self {
            Self::Poll { limit: time, .. } | Self::Sleep { deadline: time, .. } => time.is_some(),
        }
    }

    pub(crate) fn is_sleep(self) -> bool {
        matches!(self, Self::Sleep { .. })
    }

    pub(crate) fn may_need_timer(self) -> bool {
        self.has_timer() && !matches!(self, Self::Sleep { excused: false, .. })
    }
}
