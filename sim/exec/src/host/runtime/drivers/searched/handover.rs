//! Carries out a search's choices in the engine.

use std::cell::RefCell;
use std::sync::atomic::Ordering::Relaxed;

use sim_model::engine::operations::{self, with};
use sim_model::time::{NANOSECOND, Time};

use super::choices::{Choice, Ready, Sleeper, ThreadId, Timer};
use super::state::{Candidate, Search, Situation};
use crate::host::mailbox::Mailbox;
use crate::host::runtime::process::{Process, Reason, Thread};
use crate::host::runtime::state::Context;
use crate::schedule::{Decision, Moment};
use crate::{Entrance, Exit, Point};

/// The site at which a thread blocks or ends.
const BLOCKING: u32 = 0;

impl Search {
    /// Brings the chooser's options up to date. `running` is the thread that runs, if any.
    pub(super) fn update_options(&mut self, process: &Process, running: Option<usize>) {
        let timer: Option<(Time, usize)> = with(|engine| engine.next_timer());
        self.chooser.options.sleepers.clear();
        for thread in process.threads.borrow().iter().flatten() {
            let number: usize = thread.number.get();
            if (self.candidates.get(number)).is_none_or(|it| it.serial != thread.serial as u32) {
                self.add_thread(thread, timer.is_none());
            }
            let other: ThreadId = self.other(number);
            if self.candidates[number].is_ready || running == Some(number) {
                continue;
            } else if with(|engine| engine.can_be_chosen(number)) {
                self.candidates[number]
                    .entrance
                    .get_or_insert(match thread.reason() {
                        Some(Reason::Sleep) => Entrance::EndsSleep,
                        None => Entrance::GoesOn,
                        _ if with(|engine| engine.has_timed_out(number)) => Entrance::TimesOut,
                        _ => Entrance::IsWoken,
                    });
                self.enqueue(other, false);
            } else if let Some(Reason::Futex | Reason::Condition) = thread.reason() {
                self.chooser.options.sleepers.push(Sleeper {
                    thread: other,
                    has_timeout: !thread.sleeps_for_good(),
                });
            }
        }
        self.chooser.options.timer = timer.map(|(time, number)| Timer {
            thread: self.other(number),
            time,
        });
    }

    fn add_thread(&mut self, thread: &Thread, has_no_timers: bool) {
        let number: usize = thread.number.get();
        self.candidates
            .resize_with(self.candidates.len().max(number + 1), Candidate::default);
        self.candidates[number] = Candidate {
            serial: thread.serial as u32,
            entrance: Some(Entrance::Starts),
            ..Candidate::default()
        };
        self.chooser.add_thread(number);
        self.mailbox.notes.threads.fetch_add(1, Relaxed);
        // With no timer set nothing can rely on the time, so each test of many gets the whole delay.
        if has_no_timers {
            self.chooser.delay_left = thread.process.settings.max_delay.unwrap_or_default();
            self.chooser.lateness_left = self.chooser.delay_left / 4;
        }
    }

    /// The thread that ran has blocked or ended. Returns whether there is another.
    pub(super) fn choose_successor(&mut self, process: &Process) -> bool {
        self.update_options(process, None);
        let Some(plain) = self.chooser.plain_choice() else {
            return false;
        };
        let moment: Moment = self.visit(BLOCKING, Situation::default()).0;
        let overdue: Option<ThreadId> = self.chooser.overdue(self.steps);
        let next: ThreadId = overdue
            .or_else(|| self.chooser.successor(moment))
            .unwrap_or(plain);
        if self.scenes.current.number != 0 {
            self.end_scene(process);
        }
        self.dequeue(next);
        if overdue.is_none() && next.number != plain.number {
            self.scenes.mark();
        }
        with(|engine| engine.choose(next.number));
        true
    }

    fn enqueue(&mut self, thread: ThreadId, is_held_up: bool) {
        self.candidates[thread.number].is_ready = true;
        self.chooser.options.ready.push(Ready {
            thread,
            since: self.steps,
            is_held_up,
        });
    }

    /// The thread is ready, and is about to run.
    fn dequeue(&mut self, thread: ThreadId) {
        let ready: &mut Vec<Ready> = &mut self.chooser.options.ready;
        let was_held_up: bool = ready
            .extract_if(.., |it| it.thread.number == thread.number)
            .any(|it| it.is_held_up);
        let candidate: &mut Candidate = &mut self.candidates[thread.number];
        candidate.is_ready = false;
        self.current = thread.number;
        (self.scenes).begin(
            thread.serial as usize,
            candidate.entrance.take().unwrap_or(Entrance::GoesOn),
        );
        if was_held_up {
            self.scenes.mark();
        }
    }
}

impl Context {
    /// Makes a switch at a step of this thread's.
    pub(super) fn switch(
        &self,
        search: &RefCell<Search>,
        point: Point,
        Choice {
            decision,
            thread: other,
        }: Choice,
    ) {
        let mut delay_ns: Option<u64> = None;
        match decision {
            Decision::Run | Decision::ReadStale => {}
            Decision::PostponeTimer => return self.postpone_timer(&mut search.borrow_mut(), other),
            Decision::FireTimer => {
                let timer: Option<Timer> = search.borrow().chooser.options.timer;
                let timer: Time = timer.map_or(0, |it| it.time);
                let delay: Time = timer.saturating_sub(with(|engine| engine.time()));
                search.borrow_mut().chooser.delay_left -= delay;
                delay_ns = Some(delay / NANOSECOND);
                // A little more, so that the timer comes first.
                operations::spend(|_| delay + 1);
            }
            Decision::WakeSpuriously => {
                with(|engine| engine.wake_spuriously(other.number));
                search.borrow_mut().candidates[other.number].entrance =
                    Some(Entrance::WakesSpuriously);
            }
        }
        let mailbox: &Mailbox = search.borrow().mailbox;
        mailbox.notes.preemptions.fetch_add(1, Relaxed);
        search.borrow_mut().scenes.mark();
        self.hand_over(search, other, Exit::HeldUp { point, delay_ns });
    }

    fn postpone_timer(&self, search: &mut Search, other: ThreadId) {
        let delay: Time = search
            .chooser
            .delay_left
            .min(search.chooser.lateness_left / 2);
        search.chooser.lateness_left -= delay;
        search.chooser.delay_left -= delay;
        with(|engine| engine.postpone_timer(other.number, delay));
        let exit: Exit = Exit::Postpones {
            thread: other.serial as usize,
            delay_ns: delay / NANOSECOND,
        };
        search.scenes.split(exit, self.thread.call_stack());
    }

    /// Lets `other` run, until this thread is chosen again.
    pub(super) fn hand_over(&self, search: &RefCell<Search>, other: ThreadId, exit: Exit) {
        operations::take_turn();
        {
            let search: &mut Search = &mut search.borrow_mut();
            search.update_options(self.thread.process, Some(search.current));
            search.scenes.end(exit, self.thread.call_stack());
            search.enqueue(search.other(search.current), exit != Exit::GivesWay);
            search.dequeue(other);
        }
        operations::switch_to(other.number);
    }
}
