//! Who holds and awaits each lock, and the promises that apply.

use raw_lock::Fairness;

use super::threads::Set;

/// With two, nodes move between locks, and threads hold one while they wait for the other.
pub(crate) const LOCKS: usize = 2;

/// Which of the two events about order a lock emits.
#[derive(Clone, Copy, Default)]
pub(crate) struct Emits {
    pub(crate) queued: bool,
    pub(crate) head: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub(crate) fairness: Fairness,
    pub(crate) emits: Emits,
}

#[derive(Clone, Copy)]
pub(crate) struct Place {
    /// Lower for an earlier one.
    pub(crate) rank: u64,
    /// The place counts once this many of the thread's stores have drained.
    pub(crate) stores: usize,
}

/// A call that is trying to get a lock.
#[derive(Default)]
pub(crate) struct Request {
    pub(crate) lock: usize,
    /// The threads that had their places when it began, and still wait in them.
    pub(crate) ahead: Set,
    pub(crate) place: Option<Place>,
    pub(crate) passed_by: Option<usize>,
    pub(crate) is_head: bool,
    /// How often each thread has passed it as the head.
    pub(crate) overtakes: Vec<u32>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Holders {
    pub(crate) readers: Set,
    pub(crate) writers: Set,
}

pub(crate) struct Monitor {
    pub(crate) rules: Rules,
    pub(crate) seen: Emits,
    pub(crate) requests: Vec<Request>,
    pub(crate) requesting: Set,
    pub(crate) holders: [Holders; LOCKS],
}

impl Monitor {
    pub(crate) fn new(threads: usize, rules: Rules) -> Self {
        Self {
            rules,
            seen: Emits::default(),
            requests: (0..threads).map(|_| Request::default()).collect(),
            requesting: 0,
            holders: Default::default(),
        }
    }

    pub(crate) fn vacate_place(&mut self, thread: usize) {
        for request in &mut self.requests {
            request.ahead &= !(1 << thread);
        }
    }
}
