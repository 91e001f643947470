//! The hooks' work in a search. Each side of an atomic or a system call is a *point*, where a thread
//! can be held up.

use std::cell::RefCell;
use std::sync::atomic::Ordering::Relaxed;

use sim_model::engine::operations::{self, with};
use sim_model::time::{NANOSECOND, Time};

use super::choices::Other;
use super::core::Core;
use super::search::{Pacing, Search};
use super::state::Runtime;
use super::stuck::MINUTE;
use crate::host::board::{Board, Panic};
use crate::profile::Stack;
use crate::schedule::{Deed, Moment, POINT_BITS};
use crate::{Ending, Exit, Point};

/// What the code from one hook to the next is taken to need, and a point.
const HOOK_TIME: Time = NANOSECOND / 2;
const POINT_TIME: Time = 2 * NANOSECOND;
/// Past its limit a run's time flies, so that every timer that it may be waiting for fires.
const OVERRUN_TIME: Time = 10_000 * NANOSECOND;
/// So many hooks with no point between them count as a step, so that long work is fair to others too.
const HOOKS_PER_STEP: u32 = 64;
/// A thread gives way after so many points that change nothing. That is more than a lock spins before it sleeps.
const MOST_SPINS: u32 = 256;
const SPINS_PER_CALL: u32 = 16;
/// The most that a round of spinning is stretched to, where no thread does anything else.
const LONGEST_ROUND: Time = 1_000_000 * NANOSECOND;

const ENDLESS_LOOP: &str =
    "endless spin: the run has taken far more steps than a plain one, and goes on";

impl Core {
    /// Takes a step without timing its instructions, unless the thread may be in an endless spin:
    /// `stuck` needs to see those. Returns whether it did.
    #[inline]
    pub(super) fn hurry(&mut self, address: usize) -> bool {
        if self.pacing.spins.1 >= MOST_SPINS && self.pacing.spins.0 == self.runtime.changes.get() {
            return false;
        }
        if self.storing != 0 {
            let stored: usize = std::mem::take(&mut self.storing);
            self.note_store(stored, self.thread.place.get());
        }
        self.stopwatch.stop();
        self.thread.place.set(self.runtime.place_of(address));
        // No loop that it has not seen is to pass for a poll.
        self.branches = 2;
        self.stall(HOOK_TIME);
        true
    }

    /// Stands for [`step`](Self::step).
    #[inline]
    pub(super) fn work(&mut self, search: &RefCell<Search>, address: usize) {
        self.advance(address);
        self.pacing.hooks += 1;
        if self.pacing.hooks.is_multiple_of(HOOKS_PER_STEP) {
            if self.pacing.hooks >= 16 * HOOKS_PER_STEP {
                self.pacing = Pacing::default();
            }
            self.be_fair(search, false);
            self.count_step(search);
        }
    }

    /// It does nothing outside a search. `word` is what an atomic is about to use.
    #[inline(always)]
    pub(super) fn point(&mut self, point: Point, word: usize) {
        if let Some(search) = self.search {
            self.offer_switch(search, point, word);
        }
    }

    #[inline(never)]
    fn offer_switch(&mut self, search: &RefCell<Search>, point: Point, word: usize) {
        if search.borrow().is_full() {
            self.aside(|| {
                let search: &mut Search = &mut search.borrow_mut();
                search.actors[search.current].sites.reserve(64);
            });
        }
        let (site, changes): (u32, u64) = (
            self.thread.place.get() << POINT_BITS | point as u32,
            self.runtime.changes.get(),
        );
        let (moment, is_repeat): (Moment, bool) = search.borrow_mut().visit(site, (changes, word));
        let spins: u32 = match point {
            Point::BeforeAtomic if is_repeat => 1,
            Point::BeforeCall if is_repeat => SPINS_PER_CALL,
            _ => 0,
        };
        // A site that is new to the spin may be its end.
        let is_same_spin: bool = self.pacing.spins.0 == changes && is_repeat;
        let before: u32 = if is_same_spin { self.pacing.spins.1 } else { 0 };
        self.pacing = Pacing {
            hooks: 0,
            spins: (changes, before.wrapping_add(spins)),
        };
        self.stall(POINT_TIME);
        // One more turn of a long spin is like the last, so it offers no choice.
        if !self.be_fair(search, before % MOST_SPINS + spins >= MOST_SPINS) && before < MOST_SPINS {
            let switch: Option<(Deed, Other)> =
                (search.borrow_mut().chooser).switch(self.number, moment, self.time());
            switch.inspect(|&switch| self.call(|here| here.switch(search, point, switch)));
        }
        self.count_step(search);
    }

    /// Lets timers fire, and another thread run if it has to. Returns whether one did.
    #[inline(always)]
    fn be_fair(&mut self, search: &RefCell<Search>, has_spun: bool) -> bool {
        if has_spun {
            self.call(|here| here.runtime.pass_idle_time(&mut search.borrow_mut()));
        }
        if self.time() > self.run_until {
            self.call(|_| operations::take_turn());
        }
        let other: Option<Other> = {
            let search: &mut Search = &mut search.borrow_mut();
            match has_spun {
                true => search.chooser.next_in_turn(),
                false => search.chooser.overdue(search.steps),
            }
        };
        (other.inspect(|&other| self.call(|here| here.hand_over(search, other, Exit::GivesWay))))
            .is_some()
    }

    #[inline(always)]
    fn count_step(&mut self, search: &RefCell<Search>) {
        let (is_last, is_over): (bool, bool) = {
            let search: &mut Search = &mut search.borrow_mut();
            search.steps += 1;
            search.board.notes.steps.store(search.steps, Relaxed);
            (
                search.board.order.last_step.load(Relaxed) == search.steps,
                search.steps > search.most_steps,
            )
        };
        if is_last {
            self.end_story(search, Exit::Crashes);
        } else if is_over {
            self.overrun(search);
        }
    }

    #[cold]
    fn overrun(&mut self, search: &RefCell<Search>) {
        self.stall(OVERRUN_TIME);
        let start: Time = *search.borrow_mut().overran_at.get_or_insert(self.time());
        if self.time() - start > MINUTE / search.borrow().haste {
            self.call(|here| here.runtime.give_up(Ending::Deadlock, ENDLESS_LOOP))
        }
    }

    #[cold]
    fn end_story(&mut self, search: &RefCell<Search>, exit: Exit) {
        self.call(|here| {
            if let crash @ 1.. = search.borrow().board.order.crash.load(Relaxed) {
                here.thread.place.set(crash);
            }
            here.runtime
                .end_story(exit, here.runtime.stack_of(here.thread))
        })
    }

    /// Follows a change of an atomic.
    #[inline(never)]
    pub(super) fn note_scene(&mut self, search: &RefCell<Search>, stack: Stack, panics: bool) {
        search.borrow_mut().scenes.note_write(stack);
        if panics {
            let board: &Board = search.borrow().board;
            let panic: Panic =
                Panic::new(self.thread.frames.borrow().iter().rev().map(|it| it.caller));
            board.notes.add_panic(panic);
            if board.order.fatal_panic.load(Relaxed) == panic.digest() {
                self.end_story(search, Exit::Panics);
            }
        }
    }
}

impl Runtime {
    /// If all that can run only poll, they wait for a timer or the clock. That need not take the host long.
    fn pass_idle_time(&self, search: &mut Search) {
        let now: Time = with(|engine| engine.time());
        if search.still_since.0 != self.changes.get() {
            search.still_since = (self.changes.get(), now);
        }
        let ready = search.chooser.options.ready.iter().map(|it| it.thread.core);
        let polls = |core: usize| {
            self.threads.borrow()[core]
                .as_ref()
                .is_some_and(|it| self.polls(it))
        };
        if ready.chain([search.current]).all(polls) {
            with(|engine| engine.spend(((now - search.still_since.1) / 4).min(LONGEST_ROUND)));
        }
    }
}
