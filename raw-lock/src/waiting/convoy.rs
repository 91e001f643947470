//! Keeps a FIFO lock from collapsing when threads outnumber cores.
//!
//! Once waiters sleep, every hand-off waits for a context switch, and each releaser that queues
//! again at once keeps it so: a *convoy*. Here a thread that had to wake its successor stands aside
//! until the last sleeper has had its turn. Threads then wait in the scheduler, and those in the
//! queue are running.
//!
//! A thread stands aside in `lock`, where it was going to wait anyway, and never in `unlock`, where it may
//! have other work. All of this is a hint: it orders nothing, and whoever stands aside has a timer.

use core::sync::atomic::Ordering::Relaxed;

use lock_api::RawMutex;

use super::deadline::{Deadline, expired, nap, within};
use super::policy::{MOST_CONVOYS, PATIENCE};
use super::put_off;
use crate::seam::state::Convoy;
use crate::seam::{Local, Platform};
use crate::thread::local;

/// In `Convoy::ends`, whose other bits count the convoys that have ended.
const AWAITED: u32 = 1;
const ENDED: u32 = 2;

/// In `Convoy::members`. The other bits are a tag that tells apart the locks that hash alike.
const COUNT: u32 = 0xFFFF;

/// The convoy at `lock`, and that lock's tag.
fn of<P: Platform>(lock: usize) -> (&'static Convoy<P>, u32) {
    let convoys: &[Convoy<P>] = &P::globals().convoys;
    // Fibonacci hashing, whose high bits spread out locks at any stride.
    let hash: u32 = (P::stable_address(lock) as u32).wrapping_mul(0x9E37_79B9);
    let index_bits: u32 = convoys.len().ilog2();
    let tag: u32 = (hash << index_bits) & !COUNT;
    (&convoys[(hash >> (u32::BITS - index_bits)) as usize], tag)
}

/// Whether a sleep at `address` is one of standing aside, which may rightly end by its timer.
pub fn is_aside<P: Platform>(address: usize) -> bool {
    let convoys: &[Convoy<P>] = &P::globals().convoys;
    (address.wrapping_sub(convoys.as_ptr().addr())) < size_of_val(convoys)
}

/// Runs `sleep` as a member of the convoy at `lock`. The last to leave calls the others back.
#[cold]
pub fn asleep<P: Platform, T>(lock: usize, sleep: impl FnOnce() -> Option<T>) -> Option<T> {
    let (convoy, tag): (&Convoy<P>, u32) = of(lock);
    // It takes the count over from any other lock, whose threads may stay blocked for days.
    convoy.update(|members| Some(tag | COUNT.min(count(members, tag) + 1)));
    let result: Option<T> = sleep();
    let left: Option<u32> =
        convoy.update(|members| Some(tag | count(members, tag).checked_sub(1)?));
    if left == Some(tag) && convoy.ends.fetch_add(ENDED, Relaxed) & AWAITED != 0 {
        convoy.ends.fetch_and(!AWAITED, Relaxed);
        match result {
            Some(_) => call_back_later::<P>(convoy.ends.address()),
            None => P::wake(convoy.ends.address()),
        }
    }
    result
}

fn count(members: u32, tag: u32) -> u32 {
    match members & !COUNT == tag {
        true => members & COUNT,
        false => 0,
    }
}

/// Follows each acquisition of a sleeping FIFO lock, with the address of the holder's node.
#[inline(always)]
pub fn begin_turn<P: Platform>(node: usize) {
    local::<P>().holds.set(node);
}

/// Follows each release of one.
#[inline(always)]
pub fn end_turn<P: Platform>(lock: usize, has_woken: bool) {
    let local: &Local = local::<P>();
    local.holds.set(0);
    put_off::send::<P>(local);
    if has_woken {
        local.woke_at.set(lock);
    }
    if local.calls_back.get() != 0 {
        call_back_later::<P>(0);
    }
}

/// Leaves the wake of `address` to the end of the turn, since those whom it calls back would find the
/// lock held. It sends the one that was left before.
#[cold]
fn call_back_later<P: Platform>(address: usize) {
    let owed: usize = local::<P>().calls_back.get();
    local::<P>().calls_back.set(address);
    if owed != 0 {
        P::wake(owed);
    }
}

/// Comes before a wait for `wanted`. If the thread has had to wake a waiter of any lock, it waits
/// for that convoy to end: with several locks, it would otherwise start the next.
#[inline(always)]
pub fn stand_aside<P: Platform>(wanted: &impl RawMutex, deadline: Deadline<P>) {
    if P::HAS_CLOCK && local::<P>().woke_at.get() != 0 {
        consider::<P>(wanted, deadline);
    }
}

#[cold]
#[inline(never)]
fn consider<P: Platform>(wanted: &impl RawMutex, deadline: Deadline<P>) {
    let local: &Local = local::<P>();
    let (convoy, tag): (&Convoy<P>, u32) = of(local.woke_at.get());
    if convoy.is_over(tag) {
        local.woke_at.set(0);
    } else if local.holds.get() == 0 && wanted.is_locked() {
        // A free lock is never refused, and a holder would hold others up.
        local.woke_at.set(0);
        convoy.outwait(tag, deadline);
    }
}

impl<P: Platform> Convoy<P> {
    /// Returns the new `members`, unless `change` leaves them alone.
    fn update(&self, change: impl Fn(u32) -> Option<u32>) -> Option<u32> {
        let mut old: u32 = self.members.load(Relaxed);
        loop {
            let new: u32 = change(old)?;
            match self.members.compare_exchange(old, new, Relaxed, Relaxed) {
                Ok(_) => return Some(new),
                Err(now) => old = now,
            }
        }
    }

    fn is_over(&self, tag: u32) -> bool {
        count(self.members.load(Relaxed), tag) == 0
    }

    /// A thread that is called back may not run until the next convoy, which it waits out too.
    fn outwait(&self, tag: u32, deadline: Deadline<P>) {
        for _ in 0..MOST_CONVOYS {
            let limit: Deadline<P> = within::<P>(PATIENCE, deadline);
            if !self.await_call(tag, limit) || self.is_over(tag) {
                return;
            }
            // If the next came this soon, the call caused it: those called back preempted the queue.
            if !expired::<P>(limit) {
                nap::<P>(PATIENCE, limit);
            }
        }
    }

    /// Returns `false` if there is no convoy, or at `limit`.
    fn await_call(&self, tag: u32, limit: Deadline<P>) -> bool {
        let own: u32 = self.ends.load(Relaxed) | AWAITED;
        while !self.is_over(tag) && !expired::<P>(limit) {
            self.ends.fetch_or(AWAITED, Relaxed);
            self.ends.sleep(own, limit);
            if self.ends.load(Relaxed) | AWAITED != own {
                return true;
            }
        }
        false
    }
}
