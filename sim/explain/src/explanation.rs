//! A run of a lock, explained.

use std::cell::RefCell;
use std::fmt;

use lock_harness::catalogue::{Lock, LockFamily, rust_name};
use lock_harness::verdict::plural;
use sim_seam::{Error, Outcome, Setup};

use crate::breakdown::Breakdown;
use crate::story::Story;
use crate::watcher::Watcher;

/// A run with its transfers attributed. It displays as `sim-cache explain` prints it: a hand-off
/// step by step, the transfers by line, field and source line, and any false sharing.
#[derive(Clone, Debug)]
pub struct Explanation {
    outcome: Outcome,
    #[doc(hidden)]
    pub breakdown: Breakdown,
    #[doc(hidden)]
    pub story: Story,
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
}

impl fmt::Display for Explanation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            formatter,
            "{} with {}, simulated: {:.1} ns and {:.2} transfers per acquisition.\n\n{}",
            rust_name(self.outcome.lock),
            plural(self.outcome.threads, "thread"),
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

/// Runs a lock of the catalogue, and explains its transfers.
pub fn explain(setup: &Setup<'_>, lock: Lock) -> Result<Explanation, Error> {
    watch(setup, |watcher| setup.observe(lock, Some(watcher)))
}

/// The same for any other lock.
pub fn explain_custom<F: LockFamily>(setup: &Setup<'_>) -> Result<Explanation, Error> {
    watch(setup, |watcher| setup.observe_custom::<F>(Some(watcher)))
}

fn watch(
    setup: &Setup<'_>,
    run: impl FnOnce(&RefCell<Watcher>) -> Result<Outcome, Error>,
) -> Result<Explanation, Error> {
    let watcher: RefCell<Watcher> = RefCell::default();
    let outcome: Outcome = run(&watcher)?;
    let mut watcher: Watcher = watcher.into_inner();
    Ok(Explanation {
        breakdown: Breakdown::new(watcher.ledger.finish(), Some(outcome.acquisitions)),
        story: Story::tell(
            watcher.steps,
            watcher.until,
            outcome.threads,
            setup.cpus().len(),
        ),
        outcome,
    })
}
