//! Keeps a FIFO lock from collapsing when threads outnumber cores.
//!
//! Once waiters sleep, every hand-off waits for a context switch, and each releaser that queues
//! again at once keeps it so: a *convoy*. Here a thread that had to wake its successor stands aside
//! until the last sleeper has had its turn. Threads then wait in the scheduler, and those in the
//! queue are running.
//!
//! It stands aside in `lock`, where it was going to wait anyway, and never in `unlock`, where it may
//! have other work. All of this is a hint: it orders nothing, and every sleep here has a timer.

use core::sync::atomic::Ordering::Relaxed;

use lock_api::RawMutex;

use super::deadline::{Deadline, expired, nap, within};
use super::policy::{PATIENCE, TRIES};
use super::{sleepers, turn};
use crate::seam::state::Convoy;
use crate::seam::{Local, Platform};
use crate::thread::local;

/// In `Convoy::ends`, whose other bits count the convoys that have ended.
const AWAITED: u32 = 1;
const ENDED: u32 = 2;

fn of<P: Platform>(lock: usize) -> &'static Convoy<P> {
    &P::globals().convoys[sleepers::hash::<P>(lock)]
}

/// Whether a sleep at `address` is one of standing aside, which may rightly end by its timer.
pub fn is_aside<P: Platform>(address: usize) -> bool {
    let convoys: &[Convoy<P>] = &P::globals().convoys;
    (address.wrapping_sub(convoys.as_ptr().addr())) < size_of_val(convoys)
}

/// Runs `sleep` as a member of the convoy at `lock`. The last to leave calls the others back.
#[cold]
pub fn asleep<P: Platform, T>(lock: usize, sleep: impl FnOnce() -> Option<T>) -> Option<T> {
    let Convoy { sleepers, ends } = of::<P>(lock);
    sleepers.fetch_add(1, Relaxed);
    let result: Option<T> = sleep();
    let is_last: bool = sleepers.fetch_add(1u32.wrapping_neg(), Relaxed) == 1;
    if is_last && ends.fetch_add(ENDED, Relaxed) & AWAITED != 0 {
        ends.fetch_and(!AWAITED, Relaxed);
        match result {
            Some(_) => turn::wake_at_end::<P>(ends.address()),
            None => P::wake(ends.address()),
        }
    }
    result
}

/// Notes that this thread had to wake a waiter of `lock`.
#[inline(always)]
pub fn note_wake<P: Platform>(lock: usize) {
    local::<P>().woke_at.set(lock);
}

/// Comes before a wait for `wanted`. If the thread has had to wake a waiter of any lock, it waits
/// for that convoy to end: with several locks, it would otherwise start the next.
#[inline(always)]
pub fn stand_aside<P: Platform>(wanted: &impl RawMutex, deadline: Deadline<P>) {
    if local::<P>().woke_at.get() != 0 {
        consider::<P>(wanted, deadline);
    }
}

#[cold]
#[inline(never)]
fn consider<P: Platform>(wanted: &impl RawMutex, deadline: Deadline<P>) {
    let local: &Local = local::<P>();
    let convoy: &Convoy<P> = of(local.woke_at.get());
    if convoy.is_over() {
        local.woke_at.set(0);
    } else if !turn::is_under_way::<P>() && wanted.is_locked() {
        // A free lock is never refused, and a holder would hold others up.
        local.woke_at.set(0);
        convoy.outwait(deadline);
    }
}

impl<P: Platform> Convoy<P> {
    fn is_over(&self) -> bool {
        self.sleepers.load(Relaxed) == 0
    }

    /// A thread that is called back may not run until the next convoy, which it waits out too.
    fn outwait(&self, deadline: Deadline<P>) {
        for _ in 0..TRIES {
            let limit: Deadline<P> = within::<P>(PATIENCE, deadline);
            if !self.await_call(limit) || self.is_over() {
                return;
            }
            // If the next came this soon, the call caused it: those called back preempted the queue.
            if !expired::<P>(limit) {
                nap::<P>(PATIENCE, limit);
            }
        }
    }

    /// Returns `false` if there is no convoy, or at `limit`.
    fn await_call(&self, limit: Deadline<P>) -> bool {
        let own: u32 = self.ends.load(Relaxed) | AWAITED;
        while !self.is_over() && !expired::<P>(limit) {
            self.ends.fetch_or(AWAITED, Relaxed);
            self.ends.sleep(own, limit);
            if self.ends.load(Relaxed) | AWAITED != own {
                return true;
            }
        }
        false
    }
}
