//! Who runs next in a search: the plain schedule, and the switches that a script or PCT makes in it.
//!
//! A run allocates the same whether its switches are drawn or read, so the program's addresses stay put.

use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use sim_model::pct::{Chance, Dice, Pct};
use sim_model::time::Time;

use crate::host::board::Board;
use crate::schedule::{Action, Deed, Moment, POINT_BITS, Switch};

/// A ready thread is passed over for at least so many steps before it must run, and at most 256 times
/// as many. Long waits find more, and short ones keep a loop that waits for the thread cheap.
const LEAST_PATIENCE: u64 = 256;
const DOUBLINGS: u32 = 8;
/// PCT acts so many times less often in std's bookkeeping.
const BOOKKEEPING_DILUTION: u8 = 16;

/// A thread that does not run.
#[derive(Clone, Copy)]
pub(super) struct Other {
    /// Its numbers in the engine and in a [`Moment`].
    pub(super) core: usize,
    pub(super) serial: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Ready {
    pub(super) thread: Other,
    /// The step since which it has waited.
    pub(super) since: u64,
    /// Whether a switch has stopped it. The plain schedule then lets all others go first.
    pub(super) is_held_up: bool,
}

/// How many steps come to one at which PCT may act. Its own odds suit only short runs.
#[derive(Clone, Copy)]
enum Dilution {
    Fixed(u64),
    /// A site's count of visits, so that a line which runs once is not drowned by a loop.
    ByVisits,
}

/// What the threads can do, as of the engine's latest operation.
#[derive(Default)]
pub(super) struct Options {
    /// The longest waiting first.
    pub(super) ready: Vec<Ready>,
    /// Those that may wake for no reason, each with whether it has a timeout.
    pub(super) sleepers: Vec<(Other, bool)>,
    pub(super) timer: Option<(Time, Other)>,
}

pub(super) struct Chooser {
    board: &'static Board,
    pub(super) options: Options,
    pct: Pct,
    random: Rng,
    /// `None` where the script is followed.
    dilution: Option<Dilution>,
    /// The chance that a switch is the last until a thread waits, and whether the latest was. That gives
    /// a stall the length of another thread's whole task.
    pause: Chance,
    is_paused: bool,
    /// How often a thread has run out of patience.
    overdue: u64,
    /// How far timers may still be moved.
    pub(super) delay_left: Time,
    /// The part of that by which they may be late. It is small, as tests count on the order of their timers.
    pub(super) lateness_left: Time,
}

impl Chooser {
    pub(super) fn new(board: &'static Board) -> Self {
        let mut random: Rng = Rng::with_seed(board.order.seed.load(Relaxed)).fork().fork();
        let most_bits: u32 = (board.order.plain_steps.load(Relaxed) / 16).max(1).ilog2();
        let dilution: Dilution = match random.u8(..3) {
            0 => Dilution::Fixed(1 << random.u32(..=most_bits)),
            _ => Dilution::ByVisits,
        };
        Self {
            board,
            options: Options::default(),
            pct: Pct::draw(&mut random),
            pause: Chance::draw(&mut random, &[0, 0, 3, 6]),
            is_paused: false,
            random,
            dilution: Some(dilution).filter(|_| board.order.is_random.load(Relaxed)),
            overdue: 0,
            delay_left: 0,
            lateness_left: 0,
        }
    }

    pub(super) fn add_thread(&mut self, core: usize) {
        self.pct.add(core, &mut self.random);
    }

    /// The thread that has to run now, whatever the schedule, for it to be fair.
    #[inline]
    pub(super) fn overdue(&mut self, step: u64) -> Option<Other> {
        // The sequence of a ruler's marks: the longer a patience, the rarer.
        let patience: u64 = LEAST_PATIENCE << self.overdue.trailing_zeros().min(DOUBLINGS);
        self.options
            .ready
            .first()
            .filter(|it| step - it.since > patience)?;
        self.overdue += 1;
        self.next_in_turn()
    }

    pub(super) fn next_in_turn(&mut self) -> Option<Other> {
        self.is_paused = false;
        let next: Other = self.options.ready.first()?.thread;
        self.pct.promote(next.core);
        Some(next)
    }

    /// The thread that follows one which has blocked or ended.
    pub(super) fn successor(&mut self, moment: Moment) -> Option<Other> {
        self.is_paused = false;
        let plain: Other = self.plain_choice()?;
        let chosen: Option<Other> = match self.dilution {
            Some(_) => self.best(None),
            None => self.board.script.at(moment).and_then(|it| self.ready(it.1)),
        };
        let chosen: Option<Other> = chosen.filter(|it| it.core != plain.core);
        Some(chosen.map_or(plain, |it| self.log(moment, (Deed::Run, it)).1))
    }

    /// What happens at a step of `core`, if it does not simply go on. `now` is its time.
    #[inline]
    pub(super) fn switch(
        &mut self,
        core: usize,
        moment: Moment,
        now: Time,
    ) -> Option<(Deed, Other)> {
        let switch: (Deed, Other) = match self.dilution {
            Some(dilution) => self.draw(core, moment, dilution, now)?,
            None => self.read(self.board.script.at(moment)?, now)?,
        };
        self.is_paused = self.pause.happens(&mut self.random);
        Some(self.log(moment, switch))
    }

    #[inline]
    fn may_act(&mut self, moment: Moment, dilution: Dilution) -> bool {
        let steps: u64 = match dilution {
            Dilution::Fixed(steps) => steps,
            Dilution::ByVisits => moment.visit.into(),
        };
        !self.is_paused
            && self.random.u64(..steps) == 0
            && (self.random.u8(..BOOKKEEPING_DILUTION) == 0
                || !self.board.bookkeeping.contains(moment.site >> POINT_BITS))
    }

    /// A spinner gets no [courtesy](Pct::relax), or a lock's waiter would seldom get as far as its sleep.
    #[inline]
    fn draw(
        &mut self,
        core: usize,
        moment: Moment,
        dilution: Dilution,
        now: Time,
    ) -> Option<(Deed, Other)> {
        if self.may_act(moment, dilution) {
            let mut dice: Dice = Dice::roll(&mut self.random);
            let sleeper: Option<(Other, bool)> =
                self.random.choice(&self.options.sleepers).copied();
            let timer: Option<(Deed, Other)> = match (dice.show(self.pct.timer), sleeper) {
                (true, Some((thread, true))) if self.random.u8(..4) == 0 => {
                    Some((Deed::PostponeTimer, thread))
                }
                (true, _) => self.timer_in_reach(now).map(|it| (Deed::FireTimer, it)),
                (false, _) => None,
            };
            let wake: Option<(Other, bool)> = sleeper.filter(|_| dice.show(self.pct.spurious_wake));
            if let Some(switch) = timer.or(wake.map(|it| (Deed::WakeSpuriously, it.0))) {
                self.pct.promote(switch.1.core);
                return Some(switch);
            }
            let pick = || Some(self.random.choice(&self.options.ready)?.thread.core);
            self.pct.step(core, &mut dice, pick);
        }
        self.best(Some(core)).map(|it| (Deed::Run, it))
    }

    /// Once other switches are left out, the thread that was meant may not be able to run.
    fn read(&self, Action(deed, serial): Action, now: Time) -> Option<(Deed, Other)> {
        let sleeper = || {
            self.options
                .sleepers
                .iter()
                .find(|it| it.0.serial == serial)
        };
        let thread: Other = match deed {
            Deed::Run => self.ready(serial).or_else(|| self.plain_choice())?,
            Deed::FireTimer => self.timer_in_reach(now)?,
            Deed::PostponeTimer => sleeper().filter(|it| it.1)?.0,
            Deed::WakeSpuriously => sleeper()?.0,
        };
        Some((deed, thread))
    }

    fn log(&self, moment: Moment, switch: (Deed, Other)) -> (Deed, Other) {
        self.board.log.push(Switch {
            moment,
            action: Action(switch.0, switch.1.serial),
        });
        switch
    }

    pub(super) fn plain_choice(&self) -> Option<Other> {
        Some(
            self.options
                .ready
                .iter()
                .min_by_key(|it| it.is_held_up)?
                .thread,
        )
    }

    /// The ready thread of highest priority, unless `current` has a higher one.
    #[inline]
    fn best(&self, current: Option<usize>) -> Option<Other> {
        let ready = || self.options.ready.iter().map(|it| it.thread);
        let best: usize = self.pct.choose(ready().map(|it| it.core).chain(current))?;
        ready().find(|it| it.core == best)
    }

    fn ready(&self, serial: u32) -> Option<Other> {
        (self.options.ready.iter().map(|it| it.thread)).find(|it| it.serial == serial)
    }

    fn timer_in_reach(&self, now: Time) -> Option<Other> {
        let (time, thread): (Time, Other) = self.options.timer?;
        (time.saturating_sub(now) <= self.delay_left).then_some(thread)
    }
}
