//! Carries out a search's choices in the engine, and tells the story of them.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use sim_model::engine::operations::{self, with};
use sim_model::time::{NANOSECOND, Time};

use super::calls::EMPTY;
use super::choices::{Other, Ready};
use super::naming::{calls_around_user, place_of};
use super::scenes::Stretch;
use super::search::{Actor, Search};
use super::state::{ASLEEP, Here, ON_A_CONDITION, ON_A_FUTEX, Runtime, Thread};
use crate::profile::Stack;
use crate::schedule::{Deed, Moment};
use crate::{Entrance, Exit, Point, Scene};

/// The site at which a thread blocks or ends.
const BLOCKING: u32 = 0;
/// Of a scene's lines, so many are told.
const MOST_WRITES: usize = 4;

impl Runtime {
    /// Brings the chooser's options up to date. `running` is the thread that runs, if any.
    pub(super) fn survey(&self, search: &mut Search, running: Option<usize>) {
        let timer: Option<(Time, usize)> = with(|engine| engine.next_timer());
        search.chooser.options.sleepers.clear();
        for (core, thread) in self.threads.borrow().iter().enumerate() {
            let Some(thread) = thread else { continue };
            if search
                .actors
                .get(core)
                .is_none_or(|it| it.serial != thread.serial as u32)
            {
                self.cast(search, core, thread, timer.is_none());
            }
            let other: Other = search.other(core);
            if search.actors[core].is_ready || running == Some(core) {
                continue;
            } else if with(|engine| engine.can_be_chosen(core)) {
                search.actors[core]
                    .entrance
                    .get_or_insert(match thread.doing.get() {
                        ASLEEP => Entrance::EndsSleep,
                        "running" => Entrance::GoesOn,
                        _ if with(|engine| engine.has_timed_out(core)) => Entrance::TimesOut,
                        _ => Entrance::IsWoken,
                    });
                enqueue(search, other, false);
            } else if [ON_A_FUTEX, ON_A_CONDITION].contains(&thread.doing.get()) {
                let has_timeout: bool = with(|engine| !engine.sleeps_for_good(core));
                search.chooser.options.sleepers.push((other, has_timeout));
            }
        }
        search.chooser.options.timer = timer.map(|(time, core)| (time, search.other(core)));
    }

    fn cast(&self, search: &mut Search, core: usize, thread: &Thread, has_no_timers: bool) {
        search
            .actors
            .resize_with(search.actors.len().max(core + 1), Actor::default);
        search.actors[core] = Actor {
            serial: thread.serial as u32,
            entrance: Some(Entrance::Starts),
            ..Actor::default()
        };
        search.chooser.add_thread(core);
        // With no timer set nothing can rely on the time, so each test of many gets the whole delay.
        if has_no_timers {
            search.chooser.delay_left = self.settings.max_delay.unwrap_or_default();
            search.chooser.lateness_left = search.chooser.delay_left / 4;
        }
    }

    /// The thread that ran has blocked or ended. Returns whether there is another.
    pub(super) fn choose_successor(&self, search: &RefCell<Search>) -> bool {
        let search: &mut Search = &mut search.borrow_mut();
        self.survey(search, None);
        let Some(plain) = search.chooser.plain_choice() else {
            return false;
        };
        let moment: Moment = search.visit(BLOCKING, (0, 0)).0;
        let overdue: Option<Other> = search.chooser.overdue(search.steps);
        let next: Other = overdue
            .or_else(|| search.chooser.successor(moment))
            .unwrap_or(plain);
        if search.scenes.current.number != 0 {
            let (exit, at): (Exit, Stack) = self.exit_of(search);
            search.scenes.end(exit, at);
        }
        seat(search, next);
        if overdue.is_none() && next.core != plain.core {
            search.scenes.mark();
        }
        with(|engine| engine.choose(next.core));
        true
    }

    /// Where the thread that ran last is, and why it is there.
    fn exit_of(&self, search: &Search) -> (Exit, Stack) {
        let thread: Option<Rc<Thread>> = self.threads.borrow()[search.current].clone();
        thread.map_or((Exit::Ends, EMPTY), |thread| {
            let exit: Exit = match thread.doing.get() {
                ASLEEP => Exit::Sleeps,
                "running" => Exit::Spins,
                _ => Exit::Waits,
            };
            (exit, self.stack_of(&thread))
        })
    }

    /// It ends with `last`, or else with what the thread that ran last is doing.
    pub(super) fn story(&self, search: &mut Search, last: Option<(Exit, Stack)>) -> Vec<Scene> {
        let (exit, at): (Exit, Stack) = last.unwrap_or_else(|| self.exit_of(search));
        search.scenes.end(exit, at);
        let (mut story, mut told): (Vec<Scene>, u64) = (Vec::new(), 0);
        for stretch in search.scenes.all() {
            let left_out: u64 = stretch.number - std::mem::replace(&mut told, stretch.number) - 1;
            story.push(self.scene(stretch, left_out));
        }
        story
    }

    fn scene(&self, stretch: &Stretch, left_out: u64) -> Scene {
        let mut writes: Vec<String> = Vec::new();
        for &stack in stretch.writes.iter().rev() {
            let line: Option<String> = calls_around_user(stack)
                .1
                .first()
                .map(|it| it.source.to_string());
            writes.extend(line.filter(|it| !writes.contains(it) && writes.len() < MOST_WRITES));
        }
        writes.reverse();
        Scene {
            left_out,
            thread: self.name_of_thread(stretch.thread),
            entrance: stretch.entrance,
            writes,
            exit: stretch.exit,
            at: place_of(stretch.at),
        }
    }
}

fn enqueue(search: &mut Search, thread: Other, is_held_up: bool) {
    search.actors[thread.core].is_ready = true;
    search.chooser.options.ready.push(Ready {
        thread,
        since: search.steps,
        is_held_up,
    });
}

/// The thread is ready, and is about to run.
fn seat(search: &mut Search, thread: Other) {
    let ready: &mut Vec<Ready> = &mut search.chooser.options.ready;
    let was_held_up: bool = ready
        .extract_if(.., |it| it.thread.core == thread.core)
        .any(|it| it.is_held_up);
    let actor: &mut Actor = &mut search.actors[thread.core];
    actor.is_ready = false;
    search.current = thread.core;
    (search.scenes).begin(
        thread.serial as usize,
        actor.entrance.take().unwrap_or(Entrance::GoesOn),
    );
    if was_held_up {
        search.scenes.mark();
    }
}

impl Here<'_> {
    /// Makes a switch at a step of this thread's.
    pub(super) fn switch(
        &self,
        search: &RefCell<Search>,
        point: Point,
        (deed, other): (Deed, Other),
    ) {
        let mut delay_ns: Option<u64> = None;
        match deed {
            Deed::Run => {}
            Deed::PostponeTimer => return self.postpone_timer(&mut search.borrow_mut(), other),
            Deed::FireTimer => {
                let timer: Time = search.borrow().chooser.options.timer.map_or(0, |it| it.0);
                let delay: Time = timer.saturating_sub(with(|engine| engine.time()));
                search.borrow_mut().chooser.delay_left -= delay;
                delay_ns = Some(delay / NANOSECOND);
                // A little more, so that the timer comes first.
                operations::spend(|_| delay + 1);
            }
            Deed::WakeSpuriously => {
                with(|engine| engine.wake_spuriously(other.core));
                search.borrow_mut().actors[other.core].entrance = Some(Entrance::WakesSpuriously);
            }
        }
        search
            .borrow()
            .board
            .notes
            .preemptions
            .fetch_add(1, Relaxed);
        search.borrow_mut().scenes.mark();
        self.hand_over(search, other, Exit::HeldUp { point, delay_ns });
    }

    fn postpone_timer(&self, search: &mut Search, other: Other) {
        let delay: Time = search
            .chooser
            .delay_left
            .min(search.chooser.lateness_left / 2);
        search.chooser.lateness_left -= delay;
        search.chooser.delay_left -= delay;
        with(|engine| engine.postpone_timer(other.core, delay));
        let exit: Exit = Exit::Postpones {
            thread: other.serial as usize,
            delay_ns: delay / NANOSECOND,
        };
        search.scenes.mark();
        search.scenes.end(exit, self.runtime.stack_of(self.thread));
        search.scenes.begin(self.thread.serial, Entrance::GoesOn);
    }

    /// Lets `other` run, until this thread is chosen again.
    pub(super) fn hand_over(&self, search: &RefCell<Search>, other: Other, exit: Exit) {
        operations::take_turn();
        {
            let search: &mut Search = &mut search.borrow_mut();
            self.runtime.survey(search, Some(search.current));
            search.scenes.end(exit, self.runtime.stack_of(self.thread));
            enqueue(search, search.other(search.current), exit != Exit::GivesWay);
            seat(search, other);
        }
        operations::switch_to(other.core);
    }
}
