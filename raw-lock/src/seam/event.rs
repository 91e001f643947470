//! What a lock says about itself.

/// What a lock tells a tool through [`Platform::observe`](crate::Platform::observe).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A word has a name.
    Field {
        /// Where the word lives.
        address: usize,
        /// What reports call it.
        name: &'static str,
    },
    /// The thread is about to queue with this node, which is its own until another takes it.
    Node {
        /// Where the node lives.
        address: usize,
        /// The offset and name of each word in it.
        fields: &'static [(usize, &'static str)],
    },
    /// Words on the thread's stack are about to go out of scope.
    Gone {
        /// Where they start.
        address: usize,
        /// How many bytes they cover.
        size: usize,
    },
    /// The thread has its place in line: a FIFO lock serves it before any call that starts later.
    Queued,
    /// The thread is first in the queue, and from now on [the lock's bound](crate::Fairness::Bounded) protects it.
    Head,
}
