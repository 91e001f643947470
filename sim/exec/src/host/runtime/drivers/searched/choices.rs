//! Who runs next in a search: the plain schedule, and the switches that a script or PCT makes in it.
//!
//! A run allocates the same whether its switches are drawn or read, so the program's addresses stay put.

use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use sim_model::pct::{Chance, Dice, Pct};
use sim_model::time::Time;

use crate::host::mailbox::Mailbox;
use crate::schedule::{Decision, Moment, POINT_BITS, Switch};

/// A ready thread is passed over for at least so many steps before it must run, and at most 256 times
/// as many. Long waits find more, and short ones keep a loop that waits for the thread cheap.
const LEAST_PATIENCE: u64 = 256;
const DOUBLINGS: u32 = 8;
/// PCT acts so many times less often in std's bookkeeping.
const BOOKKEEPING_ODDS: u8 = 16;

/// A thread's numbers in the engine and in a [`Moment`].
#[derive(Clone, Copy)]
pub(super) struct ThreadId {
    pub(super) number: usize,
    pub(super) serial: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Ready {
    pub(super) thread: ThreadId,
    /// The step since which it has waited.
    pub(super) since: u64,
    /// Whether a switch has stopped it. The plain schedule then lets all others go first.
    pub(super) is_held_up: bool,
}

/// The steps at which PCT may change priorities. Its own odds suit only short runs.
#[derive(Clone, Copy)]
enum ChangePoints {
    OneIn(u64),
    /// One in a site's count of visits, so that a line which runs once is not drowned by a loop.
    ByVisits,
}

/// What the threads can do, as of the engine's latest operation.
#[derive(Default)]
pub(super) struct Options {
    /// The longest waiting first.
    pub(super) ready: Vec<Ready>,
    /// Those that may wake for no reason.
    pub(super) sleepers: Vec<Sleeper>,
    pub(super) timer: Option<Timer>,
}

#[derive(Clone, Copy)]
pub(super) struct Sleeper {
    pub(super) thread: ThreadId,
    pub(super) has_timeout: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Timer {
    pub(super) thread: ThreadId,
    pub(super) time: Time,
}

#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub(super) decision: Decision,
    pub(super) thread: ThreadId,
}

impl Decision {
    fn of(self, thread: ThreadId) -> Choice {
        Choice {
            decision: self,
            thread,
        }
    }
}

pub(super) struct Chooser {
    mailbox: &'static Mailbox,
    pub(super) options: Options,
    pct: Pct,
    random: Rng,
    /// `None` where the script is followed.
    change_points: Option<ChangePoints>,
    /// The chance that a switch is the last until a thread waits, and whether the latest was. That gives
    /// a stall the length of another thread's whole task.
    pause: Chance,
    is_paused: bool,
    /// The chance that a load which can see an older store does.
    stale_read: Chance,
    /// How often a thread has run out of patience.
    overdue: u64,
    /// How far timers may still be moved.
    pub(super) delay_left: Time,
    /// The part of that by which they may be late. It is small, as tests count on the order of their timers.
    pub(super) lateness_left: Time,
}

impl Chooser {
    pub(super) fn new(mailbox: &'static Mailbox) -> Self {
        let mut random: Rng = Rng::with_seed(mailbox.task.seed.load(Relaxed))
            .fork()
            .fork();
        let most_bits: u32 = (mailbox.task.plain_steps.load(Relaxed) / 16).max(1).ilog2();
        let change_points: ChangePoints = match random.u8(..3) {
            0 => ChangePoints::OneIn(1 << random.u32(..=most_bits)),
            _ => ChangePoints::ByVisits,
        };
        Self {
            mailbox,
            options: Options::default(),
            pct: Pct::draw(&mut random),
            pause: Chance::draw(&mut random, &[0, 0, 3, 6]),
            is_paused: false,
            stale_read: Chance::draw(&mut random, &[0, 2, 4, 16]),
            random,
            change_points: Some(change_points).filter(|_| mailbox.task.is_random.load(Relaxed)),
            overdue: 0,
            delay_left: 0,
            lateness_left: 0,
        }
    }

    pub(super) fn add_thread(&mut self, number: usize) {
        self.pct.add(number, &mut self.random);
    }

    /// The thread that has to run now, whatever the schedule, for it to be fair.
    #[inline]
    pub(super) fn overdue(&mut self, step: u64) -> Option<ThreadId> {
        // Half the waits are of the least length, a quarter twice as long, and so on.
        let patience: u64 = LEAST_PATIENCE << self.overdue.trailing_zeros().min(DOUBLINGS);
        self.options
            .ready
            .first()
            .filter(|it| step - it.since > patience)?;
        self.overdue += 1;
        self.next_in_turn()
    }

    pub(super) fn next_in_turn(&mut self) -> Option<ThreadId> {
        self.is_paused = false;
        let next: ThreadId = self.options.ready.first()?.thread;
        self.pct.promote(next.number);
        Some(next)
    }

    /// The thread that follows one which has blocked or ended.
    pub(super) fn successor(&mut self, moment: Moment) -> Option<ThreadId> {
        self.is_paused = false;
        let plain: ThreadId = self.plain_choice()?;
        let chosen: Option<ThreadId> = match self.change_points {
            Some(_) => self.best(None),
            None => self
                .mailbox
                .script
                .at(moment, false)
                .and_then(|it| self.ready(it.target)),
        };
        let chosen: Option<ThreadId> = chosen.filter(|it| it.number != plain.number);
        Some(chosen.map_or(plain, |it| self.log(moment, Decision::Run.of(it)).thread))
    }

    /// What happens at a step of `number`, if it does not simply go on. `now` is its time.
    #[inline]
    pub(super) fn switch(&mut self, number: usize, moment: Moment, now: Time) -> Option<Choice> {
        let switch: Choice = match self.change_points {
            Some(change_points) => self.draw(number, moment, change_points, now)?,
            None => self.read(self.mailbox.script.at(moment, false)?, now)?,
        };
        self.is_paused = self.pause.happens(&mut self.random);
        Some(self.log(moment, switch))
    }

    /// For a load that could see any of so many older stores: how far back the one that it sees is, if any.
    pub(super) fn age_of_read(&mut self, moment: Moment, older: usize) -> Option<usize> {
        let age: usize = match self.change_points {
            Some(_) => {
                (self.stale_read.happens(&mut self.random)).then(|| self.random.usize(1..=older))?
            }
            None => (self.mailbox.script.at(moment, true)?.target as usize).clamp(1, older),
        };
        self.mailbox.log.push(Switch {
            moment,
            decision: Decision::ReadStale,
            target: age as u32,
        });
        Some(age)
    }

    #[inline]
    fn may_act(&mut self, moment: Moment, change_points: ChangePoints) -> bool {
        let steps: u64 = match change_points {
            ChangePoints::OneIn(steps) => steps,
            ChangePoints::ByVisits => moment.visit.into(),
        };
        !self.is_paused
            && self.random.u64(..steps) == 0
            && (self.random.u8(..BOOKKEEPING_ODDS) == 0
                || !self.mailbox.bookkeeping.contains(moment.site >> POINT_BITS))
    }

    /// A spinner is not [demoted](Pct::relax), or a lock's waiter would seldom get as far as its sleep.
    #[inline]
    fn draw(
        &mut self,
        number: usize,
        moment: Moment,
        change_points: ChangePoints,
        now: Time,
    ) -> Option<Choice> {
        if self.may_act(moment, change_points) {
            let mut dice: Dice = Dice::roll(&mut self.random);
            let sleeper: Option<Sleeper> = self.random.choice(&self.options.sleepers).copied();
            let timer: Option<Choice> = match (dice.show(self.pct.timer), sleeper) {
                (
                    true,
                    Some(Sleeper {
                        thread,
                        has_timeout: true,
                    }),
                ) if self.random.u8(..4) == 0 => Some(Decision::PostponeTimer.of(thread)),
                (true, _) => self
                    .timer_in_reach(now)
                    .map(|it| Decision::FireTimer.of(it)),
                (false, _) => None,
            };
            let wake: Option<Sleeper> = sleeper.filter(|_| dice.show(self.pct.spurious_wake));
            if let Some(switch) = timer.or(wake.map(|it| Decision::WakeSpuriously.of(it.thread))) {
                self.pct.promote(switch.thread.number);
                return Some(switch);
            }
            let pick = || Some(self.random.choice(&self.options.ready)?.thread.number);
            self.pct.step(number, &mut dice, pick);
        }
        self.best(Some(number)).map(|it| Decision::Run.of(it))
    }

    /// Once other switches are left out, the thread that was meant may not be able to run.
    fn read(
        &self,
        Switch {
            decision,
            target: serial,
            ..
        }: Switch,
        now: Time,
    ) -> Option<Choice> {
        let sleeper = || {
            self.options
                .sleepers
                .iter()
                .find(|it| it.thread.serial == serial)
        };
        let thread: ThreadId = match decision {
            Decision::Run => self.ready(serial).or_else(|| self.plain_choice())?,
            Decision::FireTimer => self.timer_in_reach(now)?,
            Decision::PostponeTimer => sleeper().filter(|it| it.has_timeout)?.thread,
            Decision::WakeSpuriously => sleeper()?.thread,
            Decision::ReadStale => return None,
        };
        Some(decision.of(thread))
    }

    fn log(&self, moment: Moment, switch: Choice) -> Choice {
        self.mailbox.log.push(Switch {
            moment,
            decision: switch.decision,
            target: switch.thread.serial,
        });
        switch
    }

    pub(super) fn plain_choice(&self) -> Option<ThreadId> {
        let first: &Ready = self.options.ready.iter().min_by_key(|it| it.is_held_up)?;
        Some(first.thread)
    }

    /// The ready thread of highest priority, unless `current` has a higher one.
    #[inline]
    fn best(&self, current: Option<usize>) -> Option<ThreadId> {
        let ready = || self.options.ready.iter().map(|it| it.thread);
        let best: usize = self
            .pct
            .choose(ready().map(|it| it.number).chain(current))?;
        ready().find(|it| it.number == best)
    }

    fn ready(&self, serial: u32) -> Option<ThreadId> {
        (self.options.ready.iter().map(|it| it.thread)).find(|it| it.serial == serial)
    }

    fn timer_in_reach(&self, now: Time) -> Option<ThreadId> {
        let Timer { time, thread } = self.options.timer?;
        (time.saturating_sub(now) <= self.delay_left).then_some(thread)
    }
}
