//! The steps of a stretch of a run, and the choice of a typical hand-off in it.

use std::ops::Range;

use sim_model::Source;
use sim_model::engine::observer::Operation;
use sim_model::mesi::{Caches, Service, State};
use sim_model::time::Time;

use super::names::Label;

/// The hand-offs that a story keeps: the typical one, and those after it.
const HAND_OFFS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Step {
    pub(crate) time: Time,
    pub(crate) thread: usize,
    pub(crate) action: Action,
    /// The thread that takes the step for `thread`, if another does.
    pub(crate) combiner: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Action {
    Visit(Visit),
    Requesting,
    /// Each with the lock's number.
    Acquired(usize),
    Releasing(usize),
    FellAsleep,
    Woke(usize),
    Handshake,
}

/// An access. One that misses stands at the time when the caches change state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Visit {
    pub(crate) operation: Operation,
    pub(crate) label: Label,
    /// The thread whose node it is.
    pub(crate) owner: Option<usize>,
    pub(crate) source: Option<Source>,
    /// What it read and wrote.
    pub(crate) values: [Option<Value>; 2],
    pub(crate) miss: Option<Miss>,
    pub(crate) copies: Copies,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Value {
    Number(u64),
    /// A pointer to this thread's node.
    Node(usize),
    /// What may be any other address.
    Opaque,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Miss {
    pub(crate) service: Service,
    pub(crate) supplier: Option<usize>,
    pub(crate) issued: Time,
    pub(crate) arrives: Time,
}

/// The caches that hold a line. They all hold it in one state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Copies {
    pub(crate) state: State,
    pub(crate) count: usize,
    /// The core that got it last.
    pub(crate) latest: usize,
    /// A bit for each of the first [`Copies::LISTED`] cores.
    listed: u16,
}

impl Copies {
    pub(crate) const LISTED: usize = u16::BITS as usize;

    pub(super) fn of(caches: &Caches, line: u64) -> Self {
        let holders: &[usize] = caches.holders(line);
        let latest: usize = holders.last().copied().unwrap_or(0);
        let listed = holders.iter().filter(|&&core| core < Self::LISTED);
        Self {
            state: caches.state(latest, line),
            count: holders.len(),
            latest,
            listed: listed.map(|core| 1 << core).sum(),
        }
    }

    pub(crate) fn state_in(self, core: usize) -> State {
        match self.listed >> core & 1 {
            1 => self.state,
            _ => State::Invalid,
        }
    }
}

impl Step {
    /// The visit and its miss, if a line moved between caches.
    pub(crate) fn transfer(&self) -> Option<(&Visit, &Miss)> {
        let Action::Visit(visit) = &self.action else {
            return None;
        };
        let miss: &Miss = visit.miss.as_ref()?;
        (miss.service == Service::Transfer).then_some((visit, miss))
    }
}

/// Some consecutive hand-offs. It is empty if the run was too short to have one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Story {
    /// In the order of time. The first and the last take the lock.
    pub(crate) steps: Vec<Step>,
    /// The step that ends the first hand-off.
    first_end: usize,
    /// The threads that were waiting for a lock at the start.
    pub(crate) waiting: Vec<usize>,
    /// How many caches there are, and whether threads share them.
    pub(super) caches: usize,
    pub(super) are_shared: bool,
}

impl Story {
    /// Starts at a typical hand-off: of those to another thread, if there are any, the one with
    /// the median count of transfers. `steps` are complete up to the time `until`.
    pub(super) fn tell(mut steps: Vec<Step>, until: Time, threads: usize, caches: usize) -> Self {
        steps.sort_by_key(|step| step.time);
        steps.truncate(steps.partition_point(|step| step.time <= until));
        let is_acquisition = |step: &&Step| matches!(step.action, Action::Acquired(_));
        let Some(first) = steps.iter().find(is_acquisition) else {
            return Self::default();
        };
        let taken: Vec<usize> = (0..steps.len())
            .filter(|&index| steps[index].action == first.action)
            .collect();
        let span = |number: usize| -> Range<usize> { taken[number]..taken[number + 1] };
        let mut candidates: Vec<usize> = (0..taken.len() - 1).collect();
        let mut prefer = |wanted: &dyn Fn(usize) -> bool| {
            if candidates.iter().any(|&number| wanted(number)) {
                candidates.retain(|&number| wanted(number));
            }
        };
        prefer(&|number| steps[span(number).start].thread != steps[span(number).end].thread);
        prefer(&|number| number + HAND_OFFS < taken.len());
        candidates.sort_by_cached_key(|&number| {
            let transfers = steps[span(number)].iter().filter_map(Step::transfer);
            (transfers.count(), span(number).len())
        });
        let Some(&typical) = candidates.get(candidates.len() / 2) else {
            return Self::default();
        };
        let Range { start, end } = span(typical);
        let last: usize = taken[(typical + HAND_OFFS).min(taken.len() - 1)];
        Self {
            steps: steps[start..=last].to_vec(),
            first_end: end - start,
            waiting: waiting_at(&steps, start, threads),
            caches,
            are_shared: threads > caches,
        }
    }

    /// From one acquisition to the next, both included.
    pub(crate) fn hand_off(&self) -> &[Step] {
        self.steps.get(..=self.first_end).unwrap_or_default()
    }
}

/// The threads whose next move after step `start` is not to ask for a lock or to release one.
fn waiting_at(steps: &[Step], start: usize, threads: usize) -> Vec<usize> {
    let mut waiting: Vec<bool> = vec![true; threads];
    for step in steps[start..].iter().rev() {
        match step.action {
            Action::Acquired(_) => waiting[step.thread] = true,
            Action::Requesting | Action::Releasing(_) => waiting[step.thread] = false,
            _ => {}
        }
    }
    (0..threads).filter(|&thread| waiting[thread]).collect()
}
