//! Thread identities that no other copy of this crate can give out.
//!
//! An identity is an address in a range that this copy has reserved and never gives back, not even
//! when its library is unloaded. Each range is twice the last, so a thread costs at most two bytes
//! of address space, which is never touched.

use core::num::NonZeroUsize;
use core::ptr::null_mut;
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::Relaxed;

const FIRST_RANGE: usize = 4096;

/// By the logarithm of their size. Relaxed, since nothing is stored in a range.
static RANGES: [AtomicPtr<u8>; usize::BITS as usize] = [const { AtomicPtr::new(null_mut()) }; _];

pub(super) fn of(serial: NonZeroUsize) -> NonZeroUsize {
    let number: usize = serial.get() + FIRST_RANGE;
    let (range, size): (&AtomicPtr<u8>, usize) =
        (&RANGES[number.ilog2() as usize], 1 << number.ilog2());
    let mut start: *mut u8 = range.load(Relaxed);
    if start.is_null() {
        start = addresses::reserve(size);
        if let Err(winner) = range.compare_exchange(null_mut(), start, Relaxed, Relaxed) {
            // SAFETY: it was reserved just now, and no one has seen it.
            unsafe { addresses::release(start, size) };
            start = winner;
        }
    }
    NonZeroUsize::MIN.saturating_add(start.addr() - 1 + (number - size))
}

/// Not from `malloc`, which a reentrant mutex may be guarding.
#[cfg(all(futex, not(miri)))]
mod addresses {
    use libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, PROT_NONE, c_int, c_void};

    pub(super) fn reserve(size: usize) -> *mut u8 {
        const FLAGS: c_int = MAP_PRIVATE | MAP_ANONYMOUS;
        // SAFETY: a new mapping, at a place of the kernel's choosing.
        let start: *mut c_void =
            unsafe { libc::mmap(super::null_mut(), size, PROT_NONE, FLAGS, -1, 0) };
        if start == MAP_FAILED {
            crate::abort::abort("raw-lock: no address space is left for thread identities");
        }
        start.cast()
    }

    /// # Safety
    ///
    /// The range is a whole one from [`reserve`], and unused.
    pub(super) unsafe fn release(start: *mut u8, size: usize) {
        // SAFETY: the caller's promise.
        unsafe { libc::munmap(start.cast(), size) };
    }
}

#[cfg(not(all(futex, not(miri))))]
mod addresses {
    use core::alloc::Layout;
    use core::ptr::NonNull;

    use crate::{Native, Platform};

    fn layout(size: usize) -> Layout {
        Layout::array::<u8>(size)
            .unwrap_or_else(|_| crate::abort::abort("raw-lock: out of thread identities"))
    }

    pub(super) fn reserve(size: usize) -> *mut u8 {
        Native::allocate(layout(size)).as_ptr()
    }

    /// # Safety
    ///
    /// The range is a whole one from [`reserve`], and unused.
    pub(super) unsafe fn release(start: *mut u8, size: usize) {
        // SAFETY: the caller's promise.
        unsafe { Native::deallocate(NonNull::new_unchecked(start), layout(size)) };
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn identities_are_distinct_and_repeatable_across_ranges() {
        let all = || (1..10 * FIRST_RANGE).map(|serial| of(serial.try_into().unwrap()));
        assert_eq!(all().collect::<HashSet<_>>().len(), all().count());
        assert!(all().eq(all()));
    }
}
