//! The state of a run whose schedule is searched. One thread runs at a time, and caches are left out.

use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashMap;
use sim_model::time::Time;

use super::choices::{Chooser, Other};
use super::scenes::Scenes;
use crate::Entrance;
use crate::host::board::Board;
use crate::schedule::{Moment, POINT_BITS};

/// A run is endless once it has taken so many steps, and so many times those of the plain one.
const LEAST_LIMIT: u64 = 1 << 24;
const LIMIT_OVER_PLAIN: u64 = 100;
/// A hasty run is so many times less patient.
const HASTE: u64 = 64;

pub(super) struct Search {
    pub(super) board: &'static Board,
    pub(super) chooser: Chooser,
    pub(super) scenes: Scenes,
    /// By their numbers in the engine. One that has ended stays until its number is used again.
    pub(super) actors: Vec<Actor>,
    /// The one that runs, or ran last.
    pub(super) current: usize,
    pub(super) steps: u64,
    pub(super) most_steps: u64,
    /// 1, or what a hasty run divides its limits by.
    pub(super) haste: u64,
    /// When the run went past `most_steps`.
    pub(super) overran_at: Option<Time>,
    /// The number of the latest change that a spinner has noticed, and when it did.
    pub(super) still_since: (u64, Time),
}

/// A thread's part in the search.
#[derive(Default)]
pub(super) struct Actor {
    pub(super) serial: u32,
    pub(super) sites: FxHashMap<u32, Visits>,
    /// Whether it is among the chooser's ready ones.
    pub(super) is_ready: bool,
    /// How its next scene begins, unless a wait ends first.
    pub(super) entrance: Option<Entrance>,
}

/// What a thread has done lately.
#[derive(Default)]
pub(super) struct Pacing {
    pub(super) hooks: u32,
    /// The points that changed nothing, since the change of this number.
    pub(super) spins: (u64, u32),
}

#[derive(Clone, Copy, Default)]
pub(super) struct Visits {
    pub(super) count: u32,
    /// The count of all changes at the latest, and the word that it was for.
    pub(super) latest: (u64, usize),
}

impl Search {
    pub(super) fn new(board: &'static Board) -> Self {
        let haste: u64 = if board.order.is_hasty.load(Relaxed) {
            HASTE
        } else {
            1
        };
        Self {
            board,
            chooser: Chooser::new(board),
            scenes: Scenes::new(),
            actors: Vec::new(),
            current: 0,
            steps: 0,
            most_steps: LEAST_LIMIT / haste
                + LIMIT_OVER_PLAIN * board.order.plain_steps.load(Relaxed),
            haste,
            overran_at: None,
            still_since: (0, 0),
        }
    }

    pub(super) fn other(&self, core: usize) -> Other {
        Other {
            core,
            serial: self.actors[core].serial,
        }
    }

    /// Whether a new site would need memory.
    #[inline]
    pub(super) fn is_full(&self) -> bool {
        let sites: &FxHashMap<u32, Visits> = &self.actors[self.current].sites;
        sites.len() == sites.capacity()
    }

    /// Counts a visit by the current thread. Also returns whether all is as it was at the one before.
    #[inline]
    pub(super) fn visit(&mut self, site: u32, state: (u64, usize)) -> (Moment, bool) {
        let actor: &mut Actor = &mut self.actors[self.current];
        let visits: &mut Visits = actor.sites.entry(site).or_default();
        visits.count = visits.count.saturating_add(1);
        if visits.count == 1 {
            self.board.visited.push(site >> POINT_BITS);
        }
        let moment: Moment = Moment {
            thread: actor.serial,
            site,
            visit: visits.count,
        };
        (
            moment,
            std::mem::replace(&mut visits.latest, state) == state,
        )
    }
}
