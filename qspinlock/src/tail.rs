//! The 16-bit name of a queue node: `(thread + 1) << 2 | level`, or 0 for none.

use raw_lock::Platform;
use raw_lock::nodes::Node;
use raw_lock::nodes::table::{self, LEVELS};

pub(crate) const EMPTY: u16 = 0;

/// The last waiter in a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tail {
    /// The thread's row in the node table, below 16,383.
    pub thread: u16,
    /// 0 for the thread itself, and 1 to 3 for handlers nested in its waits.
    pub level: u8,
}

impl Tail {
    pub(crate) fn decode(code: u16) -> Option<Self> {
        let position: usize = position_of(code)?;
        Some(Self {
            thread: (position / LEVELS) as u16,
            level: (position % LEVELS) as u8,
        })
    }
}

#[inline]
pub(crate) fn code_of<P: Platform>(node: *const Node<P>) -> u16 {
    (table::position_of(node) + LEVELS) as u16
}

/// Where in the node table it is.
#[inline]
pub(crate) fn position_of(code: u16) -> Option<usize> {
    usize::from(code).checked_sub(LEVELS)
}

/// # Safety
///
/// The caller has just swapped `code` out of a tail.
#[inline]
pub(crate) unsafe fn node_of<P: Platform>(code: u16) -> Option<&'static Node<P>> {
    // SAFETY: that makes the caller its successor.
    position_of(code).map(|position| unsafe { table::node_at(position) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_span_the_whole_table() {
        let place = |code| Tail::decode(code).map(|tail| (usize::from(tail.thread), tail.level));
        let places = [
            None,
            Some((0, 0)),
            Some((1, 3)),
            Some((table::MAX_ROWS - 1, 3)),
        ];
        assert_eq!([EMPTY, 0b100, 0b1011, u16::MAX].map(place), places);
    }
}
