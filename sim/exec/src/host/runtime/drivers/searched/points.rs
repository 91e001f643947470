//! A thread's steps in a search, and the points at which it may be held up.

use std::cell::RefCell;
use std::sync::atomic::Ordering::Relaxed;

use sim_model::engine::operations::{self, with};
use sim_model::time::{NANOSECOND, Time};

use super::choices::{Choice, ThreadId};
use super::state::{Pacing, Search, SearchedThread, Situation};
use crate::host::code::Edge;
use crate::host::mailbox::{Mailbox, Panic, digest};
use crate::host::runtime::deadlock::MINUTE;
use crate::host::runtime::drivers::thread::run_limit;
use crate::host::runtime::ending::leave;
use crate::host::runtime::events::{Atomic, Effect, Event};
use crate::host::runtime::observers::Polls;
use crate::host::runtime::process::{Process, Thread};
use crate::host::runtime::state::Context;
use crate::schedule::{Moment, POINT_BITS};
use crate::{Ending, Exit, Point, Verdict};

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

impl SearchedThread {
    /// It is called on the thread's fiber.
    pub(crate) fn new(search: &'static RefCell<Search>, context: Context) -> Self {
        let mut thread: Self = Self {
            base: context.thread.process.base,
            context,
            search,
            pacing: Pacing::default(),
            time: 0,
            run_until: 0,
        };
        thread.catch_up();
        thread
    }

    #[inline(never)]
    pub(super) fn simulate<T>(&mut self, action: impl FnOnce(&Context) -> T) -> T {
        let context: Context = self.context.clone();
        context.enter_engine(|| {
            self.hand_time_over();
            let result: T = action(&context);
            context.observe(Event::Resume);
            self.catch_up();
            result
        })
    }

    pub(super) fn hand_time_over(&mut self) {
        with(|engine| {
            engine.progress();
            engine.spend(self.time.saturating_sub(engine.time()));
        });
    }

    fn catch_up(&mut self) {
        self.context.runtime.check_outside();
        (self.time, self.run_until) = (self.time.max(with(|engine| engine.time())), run_limit());
        let thread: &Thread = &self.context.thread;
        (self.search.borrow_mut()).update_options(thread.process, Some(thread.number.get()));
        self.context.report_to_command();
    }

    #[inline(always)]
    fn polls(&self) -> &'static Polls {
        &self.context.runtime.observers.sync.polls
    }

    /// It follows the instructions only where the thread may be in an endless spin, which they show.
    /// Returns whether it has.
    #[inline(always)]
    fn step(&mut self, address: usize) -> bool {
        let may_spin: bool =
            self.pacing.spins >= MOST_SPINS && self.pacing.change == self.polls().changes.get();
        if may_spin {
            self.follow_instructions(address);
        }
        self.context
            .thread
            .place
            .set(address.wrapping_sub(self.base) as u32);
        self.time += HOOK_TIME;
        may_spin
    }

    #[inline(never)]
    fn follow_instructions(&mut self, address: usize) {
        let Edge { path, .. } = self.context.thread.edge_to(address);
        self.context.observe(Event::Step(Some(path)));
        self.time += Time::from(path.pauses) * self.context.thread.process.prices.pause;
    }

    /// A step up to something that may concern other threads.
    #[inline(always)]
    pub(super) fn approach(&mut self, address: usize) {
        if !self.step(address) {
            self.context.observe(Event::Step(None));
        }
    }

    #[inline(never)]
    pub(super) fn work(&mut self, address: usize) {
        self.step(address);
        self.pacing.hooks += 1;
        if self.pacing.hooks.is_multiple_of(HOOKS_PER_STEP) {
            if self.pacing.hooks >= 16 * HOOKS_PER_STEP {
                self.pacing = Pacing::default();
            }
            self.be_fair(false);
            self.count_step();
        }
    }

    /// `word` is what an atomic is about to use.
    #[inline(never)]
    pub(super) fn offer_switch(&mut self, point: Point, word: usize) -> Moment {
        let (search, thread): (&RefCell<Search>, &Thread) = (self.search, &self.context.thread);
        if search.borrow().is_full() {
            thread.in_runtime(|| search.borrow_mut().make_room());
        }
        let (site, change): (u32, u64) = (
            thread.place.get() << POINT_BITS | point as u32,
            self.polls().changes.get(),
        );
        let (moment, is_repeat): (Moment, bool) =
            search.borrow_mut().visit(site, Situation { change, word });
        let spins: u32 = match point {
            Point::BeforeAtomic if is_repeat => 1,
            Point::BeforeCall if is_repeat => SPINS_PER_CALL,
            _ => 0,
        };
        // A site that is new to the spin may be its end.
        let is_same_spin: bool = self.pacing.change == change && is_repeat;
        let before: u32 = if is_same_spin { self.pacing.spins } else { 0 };
        self.pacing = Pacing {
            hooks: 0,
            change,
            spins: before.wrapping_add(spins),
        };
        self.time += POINT_TIME;
        // One more turn of a long spin is like the last, so it offers no choice.
        if !self.be_fair(before % MOST_SPINS + spins >= MOST_SPINS) && before < MOST_SPINS {
            let number: usize = self.context.thread.number.get();
            let choice: Option<Choice> =
                (search.borrow_mut().chooser).switch(number, moment, self.time);
            choice
                .inspect(|&choice| self.simulate(|context| context.switch(search, point, choice)));
        }
        self.count_step();
        moment
    }

    /// Lets timers fire, and another thread run if it has to. Returns whether one did.
    #[inline(always)]
    fn be_fair(&mut self, has_spun: bool) -> bool {
        let search: &RefCell<Search> = self.search;
        if has_spun {
            self.simulate(|context| pass_idle_time(context, &search.borrow()));
        }
        if self.time > self.run_until {
            self.simulate(|_| operations::take_turn());
        }
        let other: Option<ThreadId> = {
            let search: &mut Search = &mut search.borrow_mut();
            match has_spun {
                true => search.chooser.next_in_turn(),
                false => search.chooser.overdue(search.steps),
            }
        };
        (other.inspect(|&other| {
            self.simulate(|context| context.hand_over(search, other, Exit::GivesWay))
        }))
        .is_some()
    }

    #[inline(always)]
    fn count_step(&mut self) {
        let mut search = self.search.borrow_mut();
        search.steps += 1;
        search.mailbox.notes.steps.store(search.steps, Relaxed);
        let is_last: bool = search.mailbox.task.last_step.load(Relaxed) == search.steps;
        let is_over: bool = search.steps > search.most_steps;
        drop(search);
        if is_last {
            self.end_story(Exit::Crashes);
        } else if is_over {
            self.overrun();
        }
    }

    #[cold]
    fn overrun(&mut self) {
        self.time += OVERRUN_TIME;
        let start: Time = *self.search.borrow_mut().overran_at.get_or_insert(self.time);
        if self.time - start > MINUTE / self.context.runtime.limit_divisor {
            self.simulate(|context| context.runtime.give_up(Ending::Deadlock, ENDLESS_LOOP))
        }
    }

    /// The run has come to its fault.
    #[cold]
    pub(super) fn end_story(&mut self, exit: Exit) {
        let search: &RefCell<Search> = self.search;
        self.simulate(|Context { thread, runtime }| {
            let (mailbox, process): (&Mailbox, &Process) =
                (search.borrow().mailbox, thread.process);
            if let crash @ 1.. = mailbox.task.crash.load(Relaxed) {
                thread.place.set(crash);
            }
            if mailbox.task.wants_story.load(Relaxed) {
                _ = process.session.conclude(&Verdict {
                    story: search
                        .borrow_mut()
                        .story(process, Some((exit, thread.call_stack()))),
                    violation: (runtime.observers.races.as_ref())
                        .and_then(|races| Some(races.describe(&races.violation()?))),
                    ..Verdict::default()
                });
            }
            leave(libc::EXIT_FAILURE)
        })
    }

    /// Follows an atomic.
    #[inline(always)]
    pub(super) fn report(&mut self, atomic: Atomic, old: u64) {
        let (effect, thread): (Effect, &Thread) = (
            Effect {
                atomic,
                old,
                time: self.time,
            },
            &self.context.thread,
        );
        let begins_panic: bool = effect.begins_panic(thread);
        self.context.observe(Event::Atomic(effect));
        self.end_at_violation();
        match effect.change() {
            None => self.context.look_for_endless_spin(),
            Some(_) => self.note_write(begins_panic),
        }
    }

    #[inline(never)]
    fn note_write(&mut self, begins_panic: bool) {
        let thread: &Thread = &self.context.thread;
        self.search
            .borrow_mut()
            .scenes
            .note_write(thread.call_stack());
        if begins_panic {
            let mailbox: &Mailbox = self.search.borrow().mailbox;
            let caller = |depth: usize| Some(thread.calls.borrow().iter().nth_back(depth)?.caller);
            let panic: Panic = std::array::from_fn(|depth| caller(depth).unwrap_or(0));
            mailbox.notes.add_panic(panic);
            if mailbox.task.fatal_panic.load(Relaxed) == digest(panic) {
                self.end_story(Exit::Panics);
            }
        }
    }
}

/// If all that can run only poll, they wait for a timer or the clock. That need not take the host long.
fn pass_idle_time(context: &Context, search: &Search) {
    let polls: &Polls = &context.runtime.observers.sync.polls;
    let still: Time = polls.still_time(&search.still_since, with(|engine| engine.time()));
    let ready = search
        .chooser
        .options
        .ready
        .iter()
        .map(|it| it.thread.number);
    let threads = context.thread.process.threads.borrow();
    let is_stuck = |number: usize| {
        threads[number]
            .as_ref()
            .is_some_and(|it| polls.is_stuck(it))
    };
    if ready.chain([search.current]).all(is_stuck) {
        with(|engine| engine.spend((still / 4).min(LONGEST_ROUND)));
    }
}
