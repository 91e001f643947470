//! Books the time that the critical path loses to the machine's memory, cores and kernel.

use sim_exec::Removal;
use sim_exec::record::State;
use sim_model::bottleneck::Bottleneck;

use super::evidence::Evidence;
use super::findings::{Finding, Kind};
use super::path::Step;

impl Evidence<'_> {
    pub(super) fn bottlenecks(&self) -> [Finding; Bottleneck::ALL.len()] {
        Bottleneck::ALL.map(|cause| {
            let steps = || {
                (self.path.steps.iter()).filter(|step| step.sample.state == State::Slowed(cause))
            };
            let subject: &str = match cause {
                Bottleneck::Bandwidth => "together the threads ask for more than it can deliver",
                Bottleneck::SharedCache => "each thread's data would fit, but not all of them together",
                Bottleneck::RemoteMemory => "a page stays with the socket that first used it",
                Bottleneck::Siblings => "two threads on a core take turns at its units",
                Bottleneck::EfficiencyCores => "the run waits for threads that have a slower core",
                Bottleneck::Mapping => {
                    "each change takes the process's lock, and giving pages back interrupts every thread"
                }
                Bottleneck::File => "the kernel lets in one of them at a time",
            };
            let mut finding: Finding = self.finding(
                Kind::Machine(cause),
                subject.to_owned(),
                steps().map(|it| it.share).sum(),
                Removal::Bottleneck(cause),
            );
            finding.places = self.places("at", 3, steps().map(Step::weighted_stack));
            finding
        })
    }
}
