//! The table that says which locks have sleepers.
//!
//! A lock is released by a plain store, after which its memory may be gone. So the releaser cannot
//! learn from the lock that someone sleeps, and looks its address up here.
//!
//! ```text
//! releaser                    sleeper
//!   store to the lock           enter the address in the table
//!   look the address up         read the lock
//! ```
//!
//! With no fence on the releaser's side each can miss the other, but only while that store is in
//! flight. So a sleeper reads the lock once more after [`RECHECK`], and then sleeps with no timer.
//!
//! The table is open-addressed, and entries never move. As in folly's F14, each slot counts the
//! entries that had to go past it, so a search ends at the first slot that none did. It takes no
//! lock, and so suits signal handlers and the child of a `fork`.

use core::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use super::deadline::{Deadline, expired, nap, within};
use super::policy::{PATIENCE, RECHECK};
use super::spin;
pub use crate::seam::state::Slot;
use crate::seam::{Atomic, Platform, Wait, Word};

/// In `Slot::awaited`. No lock lives at either address.
const FREE: usize = 0;
const CHANGING: usize = usize::MAX;

/// Fibonacci hashing, whose high bits spread out locks at any stride.
#[inline(always)]
pub(super) fn hash<P: Platform>(address: usize) -> u32 {
    (P::stable_address(address) as u32).wrapping_mul(0x9E37_79B9)
}

#[inline(always)]
pub(super) fn index_of(hash: u32, length: usize) -> usize {
    ((u64::from(hash) * length as u64) >> u32::BITS) as usize
}

/// The slot in which an entry for `address` belongs.
#[inline(always)]
pub fn home<P: Platform>(address: usize) -> &'static Slot<P> {
    &P::sleepers()[index_of(hash::<P>(address), P::sleepers().len())]
}

/// Every slot, starting at that one.
fn probe<P: Platform>(address: usize) -> impl Iterator<Item = &'static Slot<P>> {
    let slots: &[Slot<P>] = P::sleepers();
    let start: usize = index_of(hash::<P>(address), slots.len());
    (start..start + slots.len()).map(|index| &slots[index % slots.len()])
}

/// Stores `value`, which is the last access to `word`, and wakes the word's sleepers. Returns
/// whether there were any.
#[inline(always)]
#[track_caller]
pub fn publish<W: Wait, T: Word, P: Platform>(
    word: &Atomic<T, P>,
    value: T,
    order: Ordering,
) -> bool {
    let address: usize = word.address();
    word.store(value, order);
    W::SLEEPS && wake::<P>(address)
}

/// Follows every store that a sleeper at `address` may be waiting for. Returns whether it woke any.
#[inline(always)]
pub fn wake<P: Platform>(address: usize) -> bool {
    // Pairs with the recheck in `sleep`: by then our store is in sight, or we see the entry.
    P::before_looking_for_sleepers();
    let home: &Slot<P> = home(address);
    (home.awaited.load(Relaxed) == address || home.passed.load(Relaxed) != 0)
        && search_and_wake::<P>(address)
}

#[cold]
#[inline(never)]
extern "C" fn search_and_wake<P: Platform>(address: usize) -> bool {
    let mut has_woken: bool = false;
    for slot in probe::<P>(address) {
        let is_last: bool = slot.passed.load(Relaxed) == 0;
        has_woken |= slot.awaited.load(Relaxed) == address && slot.remove_and_wake(address);
        if is_last {
            break;
        }
    }
    has_woken
}

/// Leaves a [`Platform::wake`] of `target` to the next release of `lock`. One by another thread
/// may miss it, so the caller holds that lock, or the sleepers have timers.
pub fn wake_at_release<P: Platform>(lock: usize, target: usize) {
    if !probe::<P>(lock).any(|slot| slot.insert(lock, target).is_some()) {
        P::wake(target);
    }
}

/// Sleeps until the next [`wake`] of `address`, unless `is_ready`. It may return early.
#[cold]
pub fn sleep<P: Platform>(address: usize, deadline: Deadline<P>, is_ready: impl Fn() -> bool) {
    let enter = |slot: &'static Slot<P>| {
        let round: Option<u32> = slot.join(address);
        Some((
            slot,
            round.or_else(|| slot.insert(address, slot.round.address()))?,
        ))
    };
    let Some((slot, round)) = probe::<P>(address).find_map(enter) else {
        // The table is full, which leaves only polling.
        return nap::<P>(PATIENCE, deadline);
    };
    let mut limit: Deadline<P> = within::<P>(RECHECK, deadline);
    while !is_ready() {
        slot.round.sleep(round, limit);
        if slot.round.load(Relaxed) != round {
            return;
        }
        if expired::<P>(limit) {
            if limit == deadline {
                break;
            }
            // Pairs with the hook in `wake`.
            P::before_recheck();
            limit = deadline;
        }
    }
    // There may never be another release to remove it.
    slot.remove_and_wake(address);
}

/// Sleeps until `is_ready`. Returns `false` at the deadline.
pub fn sleep_until<P: Platform>(
    address: usize,
    deadline: Deadline<P>,
    is_ready: impl Fn() -> bool,
) -> bool {
    while !is_ready() {
        if expired::<P>(deadline) {
            return false;
        }
        sleep::<P>(address, deadline, &is_ready);
    }
    true
}

/// Spins and then sleeps until `done` accepts the word. Returns `false` at the deadline. A [`wake`]
/// of `address` follows every store that `done` may accept.
#[inline]
#[track_caller]
pub fn wait_until<T: Word, P: Platform>(
    address: usize,
    word: &Atomic<T, P>,
    deadline: Deadline<P>,
    done: impl Fn(T) -> bool,
) -> bool {
    spin::until(word, &done) || sleep_until::<P>(address, deadline, || done(word.load(Relaxed)))
}

impl<P: Platform> Slot<P> {
    /// Makes an entry, if the slot is free. Returns its round.
    fn insert(&self, address: usize, target: usize) -> Option<u32> {
        if !self.take(FREE) {
            return None;
        }
        let round: u32 = self.round.load(Relaxed);
        self.target.store(target, Relaxed);
        self.count_passes(address, 1);
        // Release pairs with the Acquires in `take` and `join`. An exchange leaves the recheck
        // less to do than a store would: on x86 it is in sight before the sleeper reads its lock.
        self.awaited.swap(address, Release);
        Some(round)
    }

    /// The round of this entry, if it is that of other sleepers at `address`.
    fn join(&self, address: usize) -> Option<u32> {
        // The first Acquire pairs with the Release of the round in `remove_and_wake`, so a round that
        // has ended shows no entry. The second pairs with the Release in `insert`.
        let round: u32 = self.round.load(Acquire);
        (self.awaited.load(Acquire) == address && self.target.load(Relaxed) == self.round.address())
            .then_some(round)
    }

    /// Returns `false` if the slot has no entry for `address`.
    fn remove_and_wake(&self, address: usize) -> bool {
        if !self.take(address) {
            return false;
        }
        let target: usize = self.target.load(Relaxed);
        // Release pairs with the Acquire of the round in `join`.
        self.round.fetch_add(1, Release);
        self.count_passes(address, 1u32.wrapping_neg());
        // Release pairs with the Acquire in `take`.
        self.awaited.swap(FREE, Release);
        P::wake(target);
        true
    }

    /// Gives the caller the slot to itself, if it shows `awaited`.
    fn take(&self, awaited: usize) -> bool {
        // Acquire pairs with the Releases of `awaited` in `insert` and `remove_and_wake`.
        (self
            .awaited
            .compare_exchange(awaited, CHANGING, Acquire, Relaxed))
        .is_ok()
    }

    /// Adds to the count of each slot between the home of `address` and this one.
    fn count_passes(&self, address: usize, change: u32) {
        for earlier in probe::<P>(address).take_while(|&slot| !core::ptr::eq(slot, self)) {
            earlier.passed.fetch_add(change, Relaxed);
        }
    }
}
