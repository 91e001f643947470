//! What the engine keeps for each line.

use std::collections::VecDeque;

use crate::engine::observer::Access;
use crate::time::Time;

#[derive(Default)]
pub(crate) struct Line {
    pub(crate) queue: VecDeque<Request>,
    /// How the head of the queue is served, and when it arrives.
    pub(crate) supplier: Option<usize>,
    pub(crate) cross_socket: bool,
    pub(crate) arrives: Time,
    /// When the latest request was made.
    pub(crate) asked_at: Time,
    /// When the next request can start.
    pub(crate) free_at: Time,
    /// Until when a core is still waiting for its copy.
    pub(crate) promised_until: Time,
    /// Until when its holder is in the middle of an atomic.
    pub(crate) locked_until: Time,
    /// The threads that poll it.
    pub(crate) watchers: Vec<usize>,
    pub(crate) hidden: Vec<Hidden>,
    pub(crate) uncounted: bool,
    /// For `shortcuts`.
    pub(crate) changed_hands: Option<Time>,
    pub(crate) hot_until: Time,
    pub(crate) was_fought_for: bool,
}

impl Line {
    /// Whether no request or store to it is under way, and no one polls it.
    pub(crate) fn is_idle(&self) -> bool {
        self.queue.is_empty() && self.hidden.is_empty() && self.watchers.is_empty()
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) thread: usize,
    pub(crate) access: Access,
    pub(crate) issued: Time,
}

/// A word with stores in one thread's buffer.
pub(crate) struct Hidden {
    pub(crate) address: usize,
    pub(crate) size: u32,
    pub(crate) thread: usize,
    pub(crate) stores: usize,
    /// What the other threads see.
    pub(crate) visible: u64,
}
