//! Books the critical path's starting and waking of threads.

use lock_harness::verdict::plural;
use sim_exec::Removal;
use sim_exec::record::State;

use super::evidence::Evidence;
use super::findings::{Finding, Kind};
use super::path::Step;
use super::thresholds::MAJORITY;

impl Evidence<'_> {
    /// Starting each thread once is no fault.
    pub(super) fn overheads(&self, at_once: usize) -> Vec<Finding> {
        let started: usize = self.profile.threads.len() - 1;
        let describe = |state: State, kind: Kind, subject: String, removal: Removal| {
            let steps = || {
                self.path
                    .steps
                    .iter()
                    .filter(|step| step.sample.state == state && !self.scheduling.has(step.sample))
            };
            let mut finding: Finding =
                self.finding(kind, subject, steps().map(|it| it.share).sum(), removal);
            finding.places = self.places("at", 2, steps().map(Step::weighted_stack));
            finding
        };
        let subject: String = "each wake-up takes microseconds".to_owned();
        let wake_ups: Finding = describe(State::Waking, Kind::WakeUps, subject, Removal::WakeUps);
        let starts: Option<Finding> = ((at_once as f64) < MAJORITY * started as f64).then(|| {
            describe(
                State::StartingThread,
                Kind::ThreadStarts,
                plural(started, "thread"),
                Removal::ThreadStarts,
            )
        });
        starts.into_iter().chain([wake_ups]).collect()
    }
}
