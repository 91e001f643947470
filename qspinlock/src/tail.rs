//! The 16-bit name of a queue node: `(thread + 1) << 2 | level`, or 0 for none.

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::nodes::Node;
use raw_lock::nodes::table::{self, LEVELS};
use raw_lock::waiting::policy::OVERDUE;
use raw_lock::{Atomic, Platform};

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
        let position: usize = usize::from(code).checked_sub(LEVELS)?;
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

/// # Safety
///
/// The caller has just swapped `code` out of a tail.
#[inline]
pub(crate) unsafe fn node_of<P: Platform>(code: u16) -> Option<&'static Node<P>> {
    // SAFETY: that makes the caller its successor.
    usize::from(code)
        .checked_sub(LEVELS)
        .map(|position| unsafe { table::node_at(position) })
}

/// The queue's clock, for which the lock has no room. It is in the last node, and is only a hint.
fn clock<P: Platform>(code: u16) -> Option<&'static Atomic<usize, P>> {
    table::clock_at(usize::from(code).checked_sub(LEVELS)?)
}

/// Notes that the queue which ends in `code` has a new waiter or a new head.
pub(crate) fn restart_clock<P: Platform>(code: u16) {
    if let Some((clock, now)) = clock::<P>(code).zip(P::nanos()) {
        clock.store(now, Relaxed);
    }
}

/// Whether that queue has since stood still for [`OVERDUE`].
pub(crate) fn is_overdue<P: Platform>(code: u16) -> bool {
    clock::<P>(code)
        .zip(P::nanos())
        .is_some_and(|(clock, now)| {
            now.wrapping_sub(clock.load(Relaxed)) as u128 > OVERDUE.as_nanos()
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_span_the_whole_table() {
        assert_eq!(Tail::decode(EMPTY), None);
        assert_eq!(
            Tail::decode(0b100),
            Some(Tail {
                thread: 0,
                level: 0
            })
        );
        assert_eq!(
            Tail::decode(0b1011),
            Some(Tail {
                thread: 1,
                level: 3
            })
        );
        let last = Tail {
            thread: table::MAX_ROWS as u16 - 1,
            level: 3,
        };
        assert_eq!(Tail::decode(u16::MAX), Some(last));
    }
}
