//! Tells by its ordering and its values what a change of an atomic may be to a lock.

use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Release, SeqCst};

use crate::host::runtime::events::{Atomic, AtomicOperation, Effect};

#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub(crate) enum Role {
    /// It takes a lock, or tries to.
    Lock,
    /// A swap that finds a word in use, as when a thread joins a queue.
    Join,
    Unlock,
    /// Any other read-modify-write, which may put the thread in a queue.
    #[default]
    Update,
    Store,
}

/// A write that gives an atomic another value.
#[derive(Clone, Copy)]
pub(crate) struct Change {
    pub(crate) role: Role,
    pub(crate) address: usize,
    pub(super) old: u64,
    pub(super) new: u64,
    pub(super) is_exchange: bool,
    /// Whether its ordering is Acquire and no more, which little but a lock has.
    pub(super) is_typical: bool,
    pub(super) counts_down: bool,
}

impl Change {
    #[inline(always)]
    pub(crate) fn of(effect: Effect) -> Option<Self> {
        let (atomic, old, new): (Atomic, u64, u64) = (effect.atomic, effect.old, effect.change()?);
        // A swap, or a compare-and-swap from zero, is no count.
        let can_exclude: bool = atomic.apply(new).map_or(old == 0, |again| again == new);
        let ordering: Ordering = effect.ordering();
        // With an ordering that goes both ways, only the values tell a lock from a counter.
        let role: Role = match ordering {
            AcqRel | SeqCst if new == 0 => Role::Unlock,
            Release => Role::Unlock,
            _ if !atomic.is_exchange() => Role::Store,
            Acquire => Role::Lock,
            AcqRel | SeqCst if can_exclude && old == 0 => Role::Lock,
            AcqRel | SeqCst if can_exclude => Role::Join,
            AcqRel | SeqCst if new < old => Role::Unlock,
            _ => Role::Update,
        };
        Some(Self {
            role,
            address: atomic.address,
            old,
            new,
            is_exchange: atomic.is_exchange(),
            is_typical: ordering == Acquire,
            counts_down: atomic.operation == AtomicOperation::Subtract,
        })
    }

    /// Whether a thread can come to hold a lock by it, at once or in its turn.
    #[inline(always)]
    pub(crate) fn may_enter(self) -> bool {
        matches!(self.role, Role::Lock | Role::Join | Role::Update)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;

    #[test]
    fn roles_follow_from_orderings_and_values() {
        use AtomicOperation::{Add, CompareExchange, Store, Subtract, Swap};
        for (operation, operand, ordering, old, role) in [
            (CompareExchange { expected: 0 }, 1, SeqCst, 0, Role::Lock),
            (CompareExchange { expected: 4 }, 5, SeqCst, 4, Role::Update),
            (Swap, 64, AcqRel, 128, Role::Join),
            (Add, 1, Acquire, 3, Role::Lock),
            (Add, 1, SeqCst, 0, Role::Update),
            (Add, 1, Relaxed, 1, Role::Update),
            (Subtract, 1, SeqCst, 2, Role::Unlock),
            (Store, 7, Release, 6, Role::Unlock),
            (Store, 0, SeqCst, 1, Role::Unlock),
            (Store, 1, Relaxed, 0, Role::Store),
        ] {
            let atomic = Atomic {
                operation,
                address: 64,
                bytes: 8,
                operand,
                ordering,
                failure_ordering: Relaxed,
            };
            let change = Change::of(Effect {
                atomic,
                old,
                time: 0,
            })
            .unwrap();
            assert_eq!(change.role, role, "{ordering:?} from {old} by {operand}");
        }
    }
}
