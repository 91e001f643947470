//! Notices a queue whose head gets no processor, because those who pass it have them all.
//!
//! Such a head cannot claim the lock, and would wait for a time slice. A tail that moves means that some
//! thread has given up its processor, so only one that stands still counts. It is a hint, and orders nothing.

use super::policy::{PASSES_PER_CLOCK_READ, STALL};
use crate::seam::{Local, Platform};
use crate::thread::local;

/// Counts a pass of the queue that ends at `tail`. Returns whether that has stood still for [`STALL`].
#[inline]
pub fn finds_stall<P: Platform>(tail: usize) -> bool {
    let local: &Local = local::<P>();
    let passes: usize = local.passes.get().wrapping_add(1);
    local.passes.set(passes);
    let Some(now) = (passes.is_multiple_of(PASSES_PER_CLOCK_READ).then(P::nanos)).flatten() else {
        return false;
    };
    let is_same: bool = local.passed_tail.get() == tail;
    let has_stalled: bool =
        is_same && now.wrapping_sub(local.passed_at.get()) as u128 >= STALL.as_nanos();
    if has_stalled || !is_same {
        local.passed_tail.set(if has_stalled { 0 } else { tail });
        local.passed_at.set(now);
    }
    has_stalled
}
