//! Sleeping on a word that is released by a plain store.
//!
//! The releaser stores, does a light fence, and reads a bucket outside the lock, so it touches no
//! freed memory. The sleeper marks that bucket and pays for the heavy fence.
//!
//! A heavy fence interrupts every core running the process, and a store misses the mark only if
//! it is in flight at that very moment. So a sleeper first looks again and naps; only if nothing
//! has happened by then does it fence and sleep for good.

use core::sync::atomic::Ordering::{self, Acquire, Relaxed, Release, SeqCst};
use core::sync::atomic::compiler_fence;
use core::time::Duration;

use super::aside;
use super::deadline::{BRIEFLY, Deadline, expired, within};
use crate::seam::state::BUCKET_BITS;
pub use crate::seam::state::Bucket;
use crate::seam::{Atomic, Limit, Local, Pace, Pairing, Platform, Spin, Wait, Word};
use crate::thread::local;

/// In `Bucket::awaited`. No word lives at either address.
const NOTHING: usize = 0;
const SEVERAL: usize = usize::MAX;

/// Longer than a store stays in flight.
const SECOND_LOOK: Pace = Spin::PACE.until(Limit::Reads(24));
const FIRST_NAP: Duration = Duration::from_millis(5);
/// The longest sleep when the heavy fence cannot vouch for every releaser.
const UNFENCED_NAP: Duration = Duration::from_millis(100);

/// Where the sleepers of the word at `address` are marked.
#[inline(always)]
pub fn bucket<P: Platform>(address: usize) -> &'static Bucket<P> {
    // Fibonacci hashing, so that locks at any regular stride spread out.
    let hash: u32 = (P::stable_address(address) as u32).wrapping_mul(0x9E37_79B9);
    &P::globals().sleepers[(hash >> (u32::BITS - BUCKET_BITS)) as usize]
}

/// Stores `value` and wakes the word's sleepers. Returns whether there were any.
///
/// The store is the last access to `word`.
#[inline(always)]
#[track_caller]
pub fn publish<W: Wait, T: Word, P: Platform>(
    word: &Atomic<T, P>,
    value: T,
    order: Ordering,
) -> bool {
    let address: usize = word.address();
    word.store(value, order);
    if W::SLEEPS {
        // Pairs with the heavy fence in `sleep`: it sees our store, or we see its mark.
        P::light_fence();
    }
    W::SLEEPS && notify::<P>(bucket(address), address)
}

/// The rest of [`publish`], for a caller that has stored to `address` and run a light fence.
#[inline(always)]
pub fn notify<P: Platform>(bucket: &Bucket<P>, address: usize) -> bool {
    let awaited: usize = bucket.awaited.load(Relaxed);
    awaited != NOTHING && wake(bucket, awaited, address)
}

#[cold]
#[inline(never)]
fn wake<P: Platform>(bucket: &Bucket<P>, awaited: usize, address: usize) -> bool {
    if awaited != address && awaited != SEVERAL {
        return false;
    }
    let interrupted: usize = finish_interrupted_wake::<P>();
    let local: &Local = local::<P>();
    local.waking.set(address);
    // Both fences pair with a handler's read of the note: it covers the two steps between them.
    compiler_fence(SeqCst);
    // Acquire pairs with the Release in `mark`: whoever we unmark has read the old round.
    bucket.awaited.swap(NOTHING, Acquire);
    start_round(bucket);
    compiler_fence(SeqCst);
    local.waking.set(interrupted);
    true
}

fn start_round<P: Platform>(bucket: &Bucket<P>) {
    bucket.round.fetch_add(1, Relaxed);
    P::wake(bucket.round.address());
}

/// Comes before any wait that a signal handler may make. The code under the handler may have
/// unmarked a bucket and not yet woken it, and its sleepers may be ahead of the handler in another
/// lock's queue. Returns the address being woken, if any.
#[inline]
pub fn finish_interrupted_wake<P: Platform>() -> usize {
    let address: usize = local::<P>().waking.get();
    if address != NOTHING {
        core::hint::cold_path();
        start_round(bucket::<P>(address));
    }
    address
}

/// The same for a handler that cannot reach its thread's state: every sleeper looks again.
#[cold]
pub fn wake_everyone<P: Platform>() {
    P::globals().sleepers.iter().for_each(start_round);
}

/// Waits, as `W` says, until `done` accepts the word. Returns `None` at the deadline.
///
/// Every store that `done` may accept goes through [`publish`].
#[inline]
#[track_caller]
pub fn wait_until<W: Wait, T: Word, P: Platform>(
    word: &Atomic<T, P>,
    order: Ordering,
    deadline: Deadline<P>,
    done: impl Fn(T) -> bool,
) -> Option<T> {
    loop {
        match word.poll(order, if W::SLEEPS { BRIEFLY } else { W::PACE }, &done) {
            Ok(value) => return Some(value),
            Err(_) if expired::<P>(deadline) => return None,
            Err(_) => sleep(word, deadline, &done),
        }
        aside::note_woken::<P>();
    }
}

/// Sleeps until the next [`publish`] to the word, unless `done` accepts it. May return early.
#[cold]
pub fn sleep<T: Word, P: Platform>(
    word: &Atomic<T, P>,
    deadline: Deadline<P>,
    done: impl Fn(T) -> bool,
) {
    let bucket: &Bucket<P> = bucket(word.address());
    let round: u32 = bucket.round.load(Relaxed);
    mark(bucket, word.address());
    if word.poll(Relaxed, SECOND_LOOK, &done).is_ok() {
        return;
    }
    bucket.round.sleep(round, within::<P>(FIRST_NAP, deadline));
    if bucket.round.load(Relaxed) != round || expired::<P>(deadline) {
        return;
    }
    // Pairs with the light fence before `notify`.
    let limit: Deadline<P> = match P::heavy_fence() {
        Pairing::All => deadline,
        Pairing::Prepared | Pairing::Failed => within::<P>(UNFENCED_NAP, deadline),
    };
    if !done(word.load(Relaxed)) {
        bucket.round.sleep(round, limit);
    }
}

fn mark<P: Platform>(bucket: &Bucket<P>, address: usize) {
    // Each Release pairs with the Acquire in `wake`. A mark that is there is written again for it.
    let write = |old: usize| {
        bucket
            .awaited
            .compare_exchange(old, address, Release, Relaxed)
    };
    if write(NOTHING).is_err_and(|old| old != address || write(address).is_err()) {
        bucket.awaited.swap(SEVERAL, Release);
    }
}
