//! Enumerates schedules. For each one, loom enumerates the values that its loads may read.
//!
//! loom's own scheduler does not fit. Whatever wakes a blocked loom thread also orders memory,
//! which would hide a missing Acquire after a wait, and its yield rules out stale reads.

use std::collections::{HashSet, VecDeque};

/// A decision at which a schedule differs from the default.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Deviation {
    pub position: u16,
    pub option: u8,
    pub is_preemption: bool,
}

/// A schedule, as its deviations in order.
pub type Plan = Vec<Deviation>;

/// How an access can interact with others to the same address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Read,
    Write,
    Sleep,
    Wake,
}

impl Effect {
    fn commutes_with(self, other: Self) -> bool {
        use Effect::{Read, Sleep, Wake, Write};
        !matches!(
            (self, other),
            (Write, Read | Write | Sleep) | (Read | Sleep, Write) | (Sleep, Wake) | (Wake, Sleep)
        )
    }
}

/// One choice of who runs, and the one access that followed it.
pub struct Decision {
    /// A bit for each thread that could have run.
    pub options: u8,
    pub chosen: usize,
    /// The thread that was running and could go on. Choosing another is a preemption.
    pub incumbent: Option<usize>,
    pub access: Option<(usize, Effect)>,
    /// The access was a load that missed the newest write.
    pub is_stale: bool,
}

/// The schedules still to run, fewest deviations first.
pub struct Search {
    bound: u32,
    queue: VecDeque<Plan>,
    known: HashSet<Plan>,
    /// Whether to skip preemptions that change nothing.
    reduces: bool,
}

impl Search {
    pub fn new(bound: u32, reduces: bool) -> Self {
        Self {
            bound,
            queue: VecDeque::from([Plan::new()]),
            known: HashSet::new(),
            reduces,
        }
    }

    pub fn next_plan(&mut self) -> Option<Plan> {
        self.queue.pop_front()
    }

    /// Queues the schedules that branch off an execution of `plan`.
    pub fn branch_from(&mut self, plan: &[Deviation], decisions: &[Decision]) {
        let mut spent: u32 = 0;
        let mut prefix: Plan = Plan::new();
        let last_deviation: Option<usize> = plan.last().map(|last| last.position.into());
        for (position, decision) in decisions.iter().enumerate() {
            let branches: bool = match decision.incumbent {
                // Up to the last deviation, an earlier plan has been here.
                None => Some(position) > last_deviation,
                Some(thread) => {
                    thread == decision.chosen
                        && spent < self.bound
                        && (!self.reduces || could_matter(&decisions[position..]))
                }
            };
            let others: u8 = decision.options & !(1 << decision.chosen);
            for option in (0..8).filter(|option| branches && others & (1 << option) != 0) {
                prefix.push(Deviation {
                    position: position as u16,
                    option,
                    is_preemption: decision.incumbent.is_some(),
                });
                if !self.known.contains(&prefix) {
                    self.known.insert(prefix.clone());
                    self.queue.push_back(prefix.clone());
                }
                prefix.pop();
            }
            if let Some(&taken) = plan.get(prefix.len())
                && usize::from(taken.position) == position
            {
                prefix.push(taken);
                spent += u32::from(taken.is_preemption);
            }
            spent += u32::from(decision.is_stale);
        }
    }
}

/// Whether the first access conflicts with one that other threads make the next time its thread is
/// switched out. If none does, a preemption before it is the same as one after it.
fn could_matter(decisions: &[Decision]) -> bool {
    let Some((address, effect)) = decisions[0].access else {
        return false;
    };
    let is_own = |decision: &&Decision| decision.chosen == decisions[0].chosen;
    decisions
        .iter()
        .skip_while(is_own)
        .take_while(|decision| !is_own(decision))
        .filter_map(|decision| decision.access)
        .any(|(other, other_effect)| other == address && !effect.commutes_with(other_effect))
}
