//! The hooks that stand for atomic instructions.

use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

use raw_lock::{Hardware, Word};

use crate::host::runtime::drivers::{ThreadDriver, natively, with_current};
use crate::host::runtime::events::{Atomic, AtomicOperation, Event};

/// Those that have one operand and one ordering, by the ends of their hooks' names.
pub(super) const UPDATES: [(&str, AtomicOperation); 8] = [
    ("store", AtomicOperation::Store),
    ("exchange", AtomicOperation::Swap),
    ("fetch_add", AtomicOperation::Add),
    ("fetch_sub", AtomicOperation::Subtract),
    ("fetch_and", AtomicOperation::And),
    ("fetch_or", AtomicOperation::Or),
    ("fetch_xor", AtomicOperation::Xor),
    ("fetch_nand", AtomicOperation::Nand),
];

/// A word's operand, with whatever the caller left in the rest of the register.
type Bits = u64;

/// From LLVM's number.
#[inline(always)]
fn ordering_of(number: u32) -> Ordering {
    match number {
        0 => Relaxed,
        1 | 2 => Acquire,
        3 => Release,
        4 => AcqRel,
        _ => SeqCst,
    }
}

/// Returns the old value.
///
/// # Safety
///
/// The program is making this access.
#[inline(always)]
unsafe fn make<T: Word>(
    word: *const Hardware<T>,
    operation: AtomicOperation,
    operand: Bits,
    orderings: [u32; 2],
    place: usize,
) -> Bits {
    let atomic: Atomic = Atomic {
        operation,
        address: word.addr(),
        bytes: size_of::<T>(),
        operand: T::from_bits(operand).to_bits(),
        ordering: ordering_of(orderings[0]),
        failure_ordering: ordering_of(orderings[1]),
    };
    // SAFETY: the caller's promise. A driver does not use it after the access, when another thread may free it.
    let cell: &Hardware<T> = unsafe { &*word };
    (with_current(
        #[inline(always)]
        |current| current.atomic(cell, atomic, place),
    )
    .unwrap_or_else(|| natively(cell, atomic)))
    .to_bits()
}

pub(super) unsafe extern "C" fn load<T: Word>(
    word: *const Hardware<T>,
    ordering: u32,
    place: usize,
) -> Bits {
    // SAFETY: the program's own access.
    unsafe { make(word, AtomicOperation::Load, 0, [ordering; 2], place) }
}

/// `INDEX` is into [`UPDATES`].
pub(super) unsafe extern "C" fn update<T: Word, const INDEX: usize>(
    word: *const Hardware<T>,
    operand: Bits,
    ordering: u32,
    place: usize,
) -> Bits {
    // SAFETY: the program's own access.
    unsafe { make(word, UPDATES[INDEX].1, operand, [ordering; 2], place) }
}

pub(super) unsafe extern "C" fn compare_exchange<T: Word>(
    word: *const Hardware<T>,
    expected: Bits,
    new: Bits,
    success: u32,
    failure: u32,
    place: usize,
) -> Bits {
    let expected: u64 = T::from_bits(expected).to_bits();
    // SAFETY: the program's own access.
    unsafe {
        make(
            word,
            AtomicOperation::CompareExchange { expected },
            new,
            [success, failure],
            place,
        )
    }
}

pub(super) extern "C" fn fence(ordering: u32, place: usize) {
    with_current(|current| current.fence(ordering_of(ordering), place))
        .unwrap_or_else(|| std::sync::atomic::fence(SeqCst));
}

pub(super) extern "C" fn compiler_fence(ordering: u32, place: usize) {
    with_current(|current| {
        current.pass(place);
        if ordering_of(ordering) == SeqCst {
            current.context().observe(Event::CompilerFence);
        }
    });
}
