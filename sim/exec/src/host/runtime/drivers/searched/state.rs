//! The state of a run whose schedule is searched. One thread runs at a time, and caches are left out.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering::Relaxed;

use rustc_hash::FxHashMap;
use sim_model::time::Time;

use super::choices::{Chooser, ThreadId};
use super::scenes::Scenes;
use crate::Entrance;
use crate::host::mailbox::Mailbox;
use crate::host::runtime::observers::StillSince;
use crate::host::runtime::state::Context;
use crate::schedule::{Moment, POINT_BITS};

/// A run is endless once it has taken so many steps, and so many times those of the plain one.
const LEAST_LIMIT: u64 = 1 << 24;
const LIMIT_OVER_PLAIN: u64 = 100;

pub(crate) struct Search {
    pub(super) mailbox: &'static Mailbox,
    pub(super) chooser: Chooser,
    pub(super) scenes: Scenes,
    /// By their numbers in the engine. One that has ended stays until its number is used again.
    pub(super) candidates: Vec<Candidate>,
    /// The one that runs, or ran last.
    pub(super) current: usize,
    pub(super) steps: u64,
    pub(super) most_steps: u64,
    /// When the run went past `most_steps`.
    pub(super) overran_at: Option<Time>,
    /// As of the latest spin.
    pub(super) still_since: Cell<StillSince>,
}

pub(crate) struct SearchedThread {
    pub(super) context: Context,
    /// A copy of the process's, for the hooks' quickest path.
    pub(super) base: usize,
    pub(super) search: &'static RefCell<Search>,
    pub(super) pacing: Pacing,
    pub(super) time: Time,
    /// Until when it need not let timers fire.
    pub(super) run_until: Time,
}

/// A thread's part in the search.
#[derive(Default)]
pub(super) struct Candidate {
    pub(super) serial: u32,
    pub(super) sites: Sites,
    /// Whether it is among the chooser's ready ones.
    pub(super) is_ready: bool,
    /// How its next scene begins, unless a wait ends first.
    pub(super) entrance: Option<Entrance>,
}

/// A thread's visits to the points of each place. Most are to the same place as the one before.
#[derive(Default)]
pub(super) struct Sites {
    visits: Vec<[Visits; 1 << POINT_BITS]>,
    indices: FxHashMap<u32, usize>,
    latest_place: Option<u32>,
    latest_index: usize,
}

impl Sites {
    #[inline(always)]
    fn visits_to(&mut self, site: u32) -> &mut Visits {
        if self.latest_place.replace(site >> POINT_BITS) != Some(site >> POINT_BITS) {
            self.latest_index = *self.indices.entry(site >> POINT_BITS).or_insert_with(|| {
                self.visits.push(Default::default());
                self.visits.len() - 1
            });
        }
        &mut self.visits[self.latest_index][site as usize % (1 << POINT_BITS)]
    }
}

/// What a thread has done lately.
#[derive(Default)]
pub(super) struct Pacing {
    pub(super) hooks: u32,
    /// The points that changed nothing, since the change of this number.
    pub(super) spins: u32,
    pub(super) change: u64,
}

#[derive(Clone, Copy, Default)]
struct Visits {
    count: u32,
    latest: Situation,
}

/// The count of all changes at a point, and the word that the point is for.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Situation {
    pub(super) change: u64,
    pub(super) word: usize,
}

impl Search {
    pub(crate) fn new(mailbox: &'static Mailbox) -> Self {
        Self {
            mailbox,
            chooser: Chooser::new(mailbox),
            scenes: Scenes::new(),
            candidates: Vec::new(),
            current: 0,
            steps: 0,
            most_steps: LEAST_LIMIT / mailbox.task.limit_divisor()
                + LIMIT_OVER_PLAIN * mailbox.task.plain_steps.load(Relaxed),
            overran_at: None,
            still_since: Cell::default(),
        }
    }

    pub(super) fn other(&self, number: usize) -> ThreadId {
        ThreadId {
            number,
            serial: self.candidates[number].serial,
        }
    }

    /// Whether a new site would need memory.
    #[inline]
    pub(super) fn is_full(&self) -> bool {
        let visits = &self.candidates[self.current].sites.visits;
        visits.len() == visits.capacity()
    }

    pub(super) fn make_room(&mut self) {
        let Sites {
            visits, indices, ..
        } = &mut self.candidates[self.current].sites;
        visits.reserve(64);
        indices.reserve(visits.capacity() - visits.len());
    }

    /// Counts a visit by the current thread. Also returns whether all is as it was at the one before.
    #[inline(always)]
    pub(super) fn visit(&mut self, site: u32, situation: Situation) -> (Moment, bool) {
        let candidate: &mut Candidate = &mut self.candidates[self.current];
        let visits: &mut Visits = candidate.sites.visits_to(site);
        visits.count = visits.count.saturating_add(1);
        if visits.count == 1 {
            self.mailbox.visited.push([site >> POINT_BITS]);
        }
        let moment: Moment = Moment {
            thread: candidate.serial,
            site,
            visit: visits.count,
        };
        (
            moment,
            std::mem::replace(&mut visits.latest, situation) == situation,
        )
    }
}
