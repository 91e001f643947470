//! Sleeping on a word that is released by a plain store.
//!
//! The releaser stores, and then reads a bucket outside the lock, so it touches no freed memory.
//! The sleeper marks that bucket, and then reads the word. With no fence on the releaser's side,
//! each can miss the other, but only while the store is in flight.
//!
//! So time stands in for the fence. The sleeper looks for longer than a store takes to arrive, and
//! then sleeps in naps that double, in case it took longer still. The naps also make up for a
//! releaser that a signal handler has interrupted, or that runs another copy of this crate.

use core::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

use super::deadline::{Deadline, expired};
use super::naps::Naps;
use super::policy::{self, GLANCE, Occasion, SPINNING};
use crate::seam::state::BUCKET_BITS;
pub use crate::seam::state::Bucket;
use crate::seam::{Atomic, Pace, Platform, Wait, Word};

/// In `Bucket::awaited`. No word lives at either address.
const NOTHING: usize = 0;
const SEVERAL: usize = usize::MAX;

/// Fibonacci hashing, so that locks at any regular stride spread out.
#[inline(always)]
pub(super) fn hash<P: Platform>(address: usize) -> usize {
    let product: u32 = (P::stable_address(address) as u32).wrapping_mul(0x9E37_79B9);
    (product >> (u32::BITS - BUCKET_BITS)) as usize
}

/// Where the sleepers of the word at `address` are marked.
#[inline(always)]
pub fn bucket<P: Platform>(address: usize) -> &'static Bucket<P> {
    &P::globals().sleepers[hash::<P>(address)]
}

/// Stores `value`, which is the last access to `word`. The word's sleepers must then be woken.
#[inline(always)]
#[track_caller]
pub fn publish<W: Wait, T: Word, P: Platform>(
    word: &Atomic<T, P>,
    value: T,
    order: Ordering,
) -> Sleepers {
    let address: usize = word.address();
    word.store(value, order);
    match W::SLEEPS {
        true => Sleepers::of(bucket::<P>(address), address),
        false => Sleepers(NOTHING),
    }
}

/// The address of a word that has changed, if its bucket is marked.
#[must_use]
pub struct Sleepers(usize);

impl Sleepers {
    /// The rest of [`publish`], for a caller that has stored to `address`.
    #[inline(always)]
    pub fn of<P: Platform>(bucket: &Bucket<P>, address: usize) -> Self {
        // Pairs with the naps in `sleep`: they end with our store in sight, or we see their mark.
        P::before_looking_for_nappers();
        let awaited: usize = bucket.awaited.load(Relaxed);
        if awaited == NOTHING {
            return Self(NOTHING);
        }
        core::hint::cold_path();
        Self(if awaited == address || awaited == SEVERAL {
            address
        } else {
            NOTHING
        })
    }

    #[inline(always)]
    pub fn exist(&self) -> bool {
        self.0 != NOTHING
    }

    #[inline(always)]
    pub fn wake<P: Platform>(self) {
        if self.exist() {
            wake_at::<P>(self.0);
        }
    }
}

#[cold]
#[inline(never)]
fn wake_at<P: Platform>(address: usize) {
    wake(bucket::<P>(address));
}

#[cold]
#[inline(never)]
fn wake<P: Platform>(bucket: &Bucket<P>) {
    // Acquire pairs with the Release in `mark`: whoever we unmark has read the old round.
    bucket.awaited.swap(NOTHING, Acquire);
    bucket.round.fetch_add(1, Relaxed);
    P::wake(bucket.round.address());
}

/// Waits until `done` accepts the word. Returns `None` at the deadline.
///
/// Every store that `done` may accept goes through [`publish`].
#[inline]
#[track_caller]
pub fn wait_until<T: Word, P: Platform>(
    word: &Atomic<T, P>,
    order: Ordering,
    deadline: Deadline<P>,
    done: impl Fn(T) -> bool,
) -> Option<T> {
    Bed::of(word).wait_until(word, order, deadline, done)
}

/// Whether `done` accepted the word at a glance, or in a longer spin if that has lately paid.
#[inline]
pub fn spin<T: Word, P: Platform>(word: &Atomic<T, P>, done: impl Fn(T) -> bool) -> bool {
    let look = |pace: Pace| word.poll(Relaxed, pace, &done).ok();
    look(GLANCE).is_some()
        || policy::if_it_pays::<P, _>(Occasion::Holder, || look(SPINNING)).is_some()
}

/// Sleeps until `done` accepts the word. Returns `false` at the deadline.
#[cold]
pub fn sleep_until<T: Word, P: Platform>(
    word: &Atomic<T, P>,
    deadline: Deadline<P>,
    done: impl Fn(T) -> bool,
) -> bool {
    Bed::of(word).sleep_until(word, deadline, done)
}

/// Sleeps until the next [`publish`] to `address`, unless `is_ready`. It may miss a store in flight,
/// so `limit` should be near.
#[cold]
pub fn doze<P: Platform>(address: usize, limit: Deadline<P>, is_ready: impl FnOnce() -> bool) {
    let bucket: &Bucket<P> = bucket(address);
    let round: u32 = bucket.round.load(Relaxed);
    mark(bucket, address);
    if !is_ready() {
        bucket.round.sleep(round, limit);
    }
}

/// Sleeps until the next [`publish`] to the word, unless `done` accepts it. May return early.
#[cold]
pub fn sleep<T: Word, P: Platform>(
    word: &Atomic<T, P>,
    deadline: Deadline<P>,
    done: impl Fn(T) -> bool,
) {
    Bed::of(word).sleep(word, deadline, done);
}

/// Where a wait sleeps. A releaser with a bucket of its own is spared the hash.
pub struct Bed<'a, P> {
    pub bucket: &'a Bucket<P>,
    /// What sleeper and releaser call the wait.
    pub address: usize,
}

impl<P: Platform> Bed<'_, P> {
    #[inline(always)]
    fn of<T: Word>(word: &Atomic<T, P>) -> Self {
        let address: usize = word.address();
        Self {
            bucket: bucket(address),
            address,
        }
    }

    /// Follows every store that a sleeper may be waiting for.
    #[inline(always)]
    pub fn wake(self) {
        if Sleepers::of(self.bucket, self.address).exist() {
            wake(self.bucket);
        }
    }

    /// Waits until `done` accepts the word. Returns `None` at the deadline.
    #[inline]
    #[track_caller]
    pub fn wait_until<T: Word>(
        &self,
        word: &Atomic<T, P>,
        order: Ordering,
        deadline: Deadline<P>,
        done: impl Fn(T) -> bool,
    ) -> Option<T> {
        loop {
            let value: T = word.load(order);
            if done(value) {
                return Some(value);
            }
            if !spin(word, &done) && !self.sleep_until(word, deadline, &done) {
                return None;
            }
        }
    }

    #[cold]
    fn sleep_until<T: Word>(
        &self,
        word: &Atomic<T, P>,
        deadline: Deadline<P>,
        done: impl Fn(T) -> bool,
    ) -> bool {
        while !expired::<P>(deadline) {
            self.sleep(word, deadline, &done);
            if done(word.load(Relaxed)) {
                return true;
            }
        }
        false
    }

    fn sleep<T: Word>(&self, word: &Atomic<T, P>, deadline: Deadline<P>, done: impl Fn(T) -> bool) {
        let bucket: &Bucket<P> = self.bucket;
        let round: u32 = bucket.round.load(Relaxed);
        mark(bucket, self.address);
        if word.poll(Relaxed, GLANCE, &done).is_ok() {
            return;
        }
        let mut naps: Naps<P> = Naps::short(deadline);
        loop {
            bucket.round.sleep(round, naps.limit);
            if bucket.round.load(Relaxed) != round || !naps.go_on() || done(word.load(Relaxed)) {
                return;
            }
        }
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
