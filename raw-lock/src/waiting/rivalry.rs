//! Keeps the losers away from a lock that serves few threads faster than many.
//!
//! A thread's *lap* is the time from one of its turns to the next. If getting a busy lock costs
//! more than a lap, the thread adds less work than its line transfers cost the others. That
//! depends on the machine as much as on the program, so each thread times its own waits, and keeps
//! a *level*:
//!
//! | Its last wait was | The level |
//! |---|---|
//! | cheaper than a lap: sharing pays | falls |
//! | negligible beside the run of turns that followed: the others keep off enough | falls |
//! | neither | rises, and by more for a longer wait |
//!
//! While there is a queue, the thread keeps off for twice as long at each level, up to [`SPIN`]. Past
//! that it is *surplus*, and sleeps in the queue. No value here can break exclusion or a bound.

use core::marker::PhantomData;

use super::deadline::idle;
use super::policy::{GLANCE, MEMORY, NEGLIGIBLE, SPARSE, SPIN};
use crate::seam::state::Laps;
use crate::seam::{Limit, Pace, Platform};
use crate::thread::local;

/// The level that keeps off for [`SPIN`]. Level 2 then keeps off for about one hand-off.
const TOP: usize = 8;
/// With no queue, a thread keeps off no longer than at this level: a few hand-offs. Its one rival may
/// be waiting for it, and one that polls under the lock looks just like one that works.
const TOP_OF_TWO: usize = 4;
/// Of two rivals, each has a short run half of the time. Three in a row at the top suggest a crowd.
const SURPLUS: usize = TOP + 3;

/// A timed hand-off between near cores, with its two readings of the clock.
const HAND_OFF_NS: usize = 250;

/// Counts a turn at `lock`.
#[inline(always)]
pub fn count_turn<P: Platform>(lock: usize) {
    let laps: &Laps = &local::<P>().laps;
    if laps.lock.get() == lock {
        // A lock that is never contended then runs straight through.
        core::hint::cold_path();
        laps.turns.set(laps.turns.get().wrapping_add(1));
    }
}

/// Whether this wait may start untimed. Reading the clock would double a short one.
#[inline]
pub fn is_calm<P: Platform>() -> bool {
    let laps: &Laps = &local::<P>().laps;
    laps.waits.set(laps.waits.get().wrapping_add(1));
    laps.level.get() == 0 && !laps.waits.get().is_multiple_of(NEGLIGIBLE)
}

/// Pauses after lost race number `race`: for about a line transfer at first.
#[inline]
pub fn give_way<P: Platform>(race: u32) {
    P::pause(SPARSE.min(4 << race));
}

/// One timed wait for a lock that was found busy.
pub struct Rival<P> {
    laps: &'static Laps,
    since: usize,
    has_queue: bool,
    has_short_laps: bool,
    has_seen_stall: bool,
    platform: PhantomData<P>,
}

/// Without a clock no wait takes any time, and so no thread keeps off.
fn nanos<P: Platform>() -> usize {
    P::nanos().unwrap_or(0)
}

/// What a wait costs: its time, and as much again to the holder whose lines it takes. With no queue
/// there may be just two rivals, who gain by sharing, so then one hand-off counts for little.
fn cost(wait: usize, has_queue: bool) -> usize {
    let excused: usize = if has_queue {
        0
    } else {
        wait.min(HAND_OFF_NS) * 3 / 2
    };
    wait.saturating_mul(2) - excused
}

impl<P: Platform> Rival<P> {
    /// Ends the thread's run of turns, and judges the wait that came before it.
    pub fn arrive(lock: usize, has_queue: bool) -> Self {
        let (laps, now): (&Laps, usize) = (&local::<P>().laps, nanos::<P>());
        let turns: usize = if laps.lock.get() == lock {
            laps.turns.get()
        } else {
            0
        };
        let run: usize = now.wrapping_sub(laps.since.get());
        let lap: usize = run.checked_div(turns).unwrap_or(usize::MAX);
        let bearable: usize = lap.max(run / NEGLIGIBLE).max(1);
        let excess: Option<u32> = (cost(laps.wait.get(), has_queue) / bearable).checked_ilog2();
        laps.level.set(match (laps.level.get(), excess) {
            (level @ ..TOP, Some(doublings)) => TOP.min(level + 1 + doublings as usize),
            (level, Some(_)) => SURPLUS.min(level + 1),
            (level, None) => level.min(TOP).saturating_sub(1),
        });
        laps.lock.set(lock);
        laps.shy_for.set(laps.shy_for.get().saturating_sub(1));
        Self {
            laps,
            since: now,
            has_queue,
            has_short_laps: lap < SPIN.as_nanos() as usize,
            has_seen_stall: false,
            platform: PhantomData,
        }
    }

    /// Whether the thread should go straight to the queue.
    pub fn is_surplus(&self) -> bool {
        self.laps.level.get() == SURPLUS && !self.is_shy()
    }

    /// Whether the thread has lately found processors scarce. As the queue's head it would wait long
    /// for one, and the lock with it.
    pub fn is_shy(&self) -> bool {
        self.laps.shy_for.get() != 0
    }

    /// Whether others compete with the thread. One costly wait may be chance.
    pub fn has_rivals(&self) -> bool {
        self.laps.level.get() > 1
    }

    /// Leaves the lock's line alone, for as long as the level says.
    pub fn keep_off(&mut self) {
        if self.has_rivals() {
            let top: usize = if self.has_queue { TOP } else { TOP_OF_TWO };
            idle::<P>(SPIN / (1 << (TOP - self.laps.level.get().min(top))));
            self.since = nanos::<P>();
        }
    }

    /// How to look at the lock before the sparse looks.
    pub fn first_look(&self) -> Pace {
        match self.has_rivals() {
            true => GLANCE.until(Limit::Reads(1)),
            false => GLANCE,
        }
    }

    /// Follows lost race number `race`, counted from 0.
    pub fn back_off(&self, race: u32) {
        match self.has_rivals() {
            true => P::pause(SPARSE),
            false => give_way::<P>(race),
        }
    }

    /// The lock stands still. Keeping off cannot shorten such a wait, so it does not count.
    pub fn see_stall(&mut self) {
        self.has_seen_stall = true;
    }

    /// The thread got nowhere for a [`PATIENCE`](super::policy::PATIENCE). If sections are short, it
    /// or the holder had no processor.
    pub fn see_long_stall(&mut self) {
        self.see_stall();
        if self.has_short_laps {
            self.laps.shy_for.set(MEMORY);
        }
    }

    /// Ends the wait, and starts a run.
    pub fn finish(self) {
        let now: usize = nanos::<P>();
        let wait: usize = now.wrapping_sub(self.since);
        self.laps
            .wait
            .set(if self.has_seen_stall { 0 } else { wait });
        self.laps.since.set(now);
        self.laps.turns.set(0);
    }
}
