//! Books the time that the critical path spends in a scheduler's own code, and not in its tasks.

use sim_exec::Removal;
use sim_exec::record::{Call, Owner, Stack, State};

use super::evidence::Evidence;
use super::findings::{Finding, Kind};
use super::path::{Step, is_busy};
use super::places::ranked;
use super::thresholds::GOOD_EFFICIENCY;

impl Evidence<'_> {
    pub(super) fn small_tasks(&self) -> Option<Finding> {
        let samples = || self.profile.threads.iter().flat_map(|life| &life.samples);
        // Starting and stopping a pool takes time too, and so do its idle threads' spins.
        let overhead =
            samples().filter(|it| it.state != State::Spinning && self.scheduling.has(it));
        if (overhead.count() as f64)
            < (1.0 - GOOD_EFFICIENCY) * samples().filter(|it| self.is_work(it)).count() as f64
        {
            return None;
        }
        let steps: Vec<&Step<'_>> = (self.path.steps.iter())
            .filter(|step| self.scheduling.has(step.sample))
            .collect();
        let stacks: Vec<(Stack, f64)> = ranked(steps.iter().map(|it| it.weighted_stack()));
        let name: &str = (self.scheduling.scheduler)
            .entry(&self.symbols.calls_of(stacks.first()?.0))?
            .source
            .package();
        let mut finding: Finding = self.finding(
            Kind::SmallTasks,
            format!("the time goes to scheduling them, in {name}"),
            stacks.iter().map(|it| it.1).sum(),
            Removal::Scheduler(self.scheduling.scheduler.clone()),
        );
        // A worker's stack has none of the user's lines, but whoever hands it tasks has.
        let busy = samples().filter(|it| is_busy(it) && it.state != State::StartingThread);
        let counts: Vec<(Stack, f64)> = ranked(busy.map(|it| (it.stack, 1.0)));
        let [mut makers, mut tasks]: [Vec<(Stack, f64)>; 2] = Default::default();
        for (stack, count) in counts {
            let calls: Vec<Call> = self.symbols.calls_of(stack);
            let Some(own) = calls.iter().position(|it| it.owner <= Owner::Member) else {
                continue;
            };
            let has_scheduler = |calls: &[Call]| calls.iter().any(|it| it.source.package() == name);
            if has_scheduler(&calls[..own]) {
                makers.push((stack, count));
            } else if has_scheduler(&calls[own..]) {
                tasks.push((stack, count));
            }
        }
        finding.places = self.places("made at", 2, makers);
        finding.places.extend(self.places("tasks run at", 1, tasks));
        Some(finding)
    }
}
