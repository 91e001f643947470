//! Says where a run's transfers come from.

mod breakdown;
#[cfg(feature = "cli")]
pub(crate) mod cores;
mod ledger;
mod names;
#[cfg(whole_programs)]
pub(crate) mod program;
#[cfg(feature = "cli")]
pub(crate) mod replay;
mod sharing;
pub(crate) mod story;
mod telling;
#[cfg(all(test, feature = "cli"))]
mod tests;
mod watcher;

use std::cell::RefCell;
use std::fmt;

pub(crate) use breakdown::Breakdown;
#[cfg(feature = "cli")]
pub(crate) use names::Role;
use raw_lock::{Native, RawLock};
use story::Story;
#[cfg(feature = "cli")]
pub(crate) use telling::ns;
use watcher::Watcher;

use crate::{Error, Lock, LockFamily, Outcome, Simulation};

/// A run with its transfers attributed. It displays as `sim-cache explain` prints it: a hand-off
/// step by step, the transfers by line, field and source line, and any false sharing.
#[derive(Clone, Debug)]
pub struct Explanation {
    outcome: Outcome,
    pub(crate) breakdown: Breakdown,
    pub(crate) story: Story,
    /// The transfers from one thread's cache to another's.
    pub(crate) traffic: Vec<((usize, usize), u64)>,
}

impl Explanation {
    /// What the same run gives unexplained.
    pub fn outcome(&self) -> &Outcome {
        &self.outcome
    }

    /// Those of the transfers that only win back a line that was lost to a neighbouring word.
    pub fn false_sharing_per_acquisition(&self) -> f64 {
        self.breakdown.false_transfers() as f64 / self.outcome.acquisitions as f64
    }

    fn new(outcome: Outcome, watcher: Watcher, caches: usize) -> Self {
        Self {
            breakdown: watcher.ledger.finish(Some(outcome.acquisitions)),
            story: Story::tell(watcher.steps, watcher.until, outcome.threads, caches),
            traffic: watcher.traffic.into_iter().collect(),
            outcome,
        }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Outcome { lock, threads, .. } = self.outcome;
        writeln!(
            formatter,
            "{lock} with {threads} thread{}, simulated: {:.1} ns and {:.2} transfers per \
             acquisition.\n\n{}",
            if threads == 1 { "" } else { "s" },
            self.outcome.ns_per_acquisition,
            self.outcome.transfers_per_acquisition,
            self.story.summary()
        )?;
        if !self.story.steps.is_empty() {
            writeln!(
                formatter,
                "Each access shows its line's state afterwards in each thread's cache: Modified,\n\
                 Exclusive, Shared or Invalid. A value such as &t1 points to that thread's node.\n"
            )?;
            formatter.write_str(&self.story.table().text())?;
        }
        write!(formatter, "\n{}", self.breakdown)
    }
}

impl Simulation<'_> {
    /// Runs a lock of the catalogue, and explains its transfers.
    pub fn explain(&self, lock: Lock) -> Result<Explanation, Error> {
        let watcher: RefCell<Watcher> = RefCell::new(Watcher::new());
        let outcome: Outcome = self.observe_named(lock, Some(&watcher))?;
        Ok(Explanation::new(
            outcome,
            watcher.into_inner(),
            self.cpus().len(),
        ))
    }

    /// Runs a lock of your own, and explains its transfers.
    pub fn explain_custom<F: LockFamily>(&self) -> Result<Explanation, Error> {
        let watcher: RefCell<Watcher> = RefCell::new(Watcher::new());
        let outcome: Outcome = self.observe::<F>(<F::Lock<Native>>::NAME, Some(&watcher))?;
        Ok(Explanation::new(
            outcome,
            watcher.into_inner(),
            self.cpus().len(),
        ))
    }
}
