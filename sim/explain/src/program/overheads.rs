//! Books the time that the critical path loses to starting and waking threads, and to the machine's memory, cores
//! and kernel.

use lock_harness::verdict::plural;
use sim_exec::Removal;
use sim_exec::record::State;
use sim_model::bottleneck::Bottleneck;

use super::evidence::Evidence;
use super::findings::{Finding, Kind};
use super::path::Step;
use super::thresholds::MAJORITY;

fn subject_of(cause: Bottleneck) -> &'static str {
    match cause {
        Bottleneck::Bandwidth => "together the threads ask for more than it can deliver",
        Bottleneck::SharedCache => "each thread's data would fit, but not all of them together",
        Bottleneck::RemoteMemory => "a page stays with the socket that first used it",
        Bottleneck::Siblings => "two threads on a core take turns at its units",
        Bottleneck::EfficiencyCores => "the run waits for threads that have a slower core",
        Bottleneck::Mapping => {
            "each change takes the process's lock, and giving pages back interrupts every thread"
        }
        Bottleneck::File => "the kernel lets in one of them at a time",
    }
}

impl Evidence<'_> {
    /// Starting each thread once is no fault.
    pub(super) fn thread_starts(&self, at_once: usize) -> Option<Finding> {
        let started: usize = self.profile.threads.len() - 1;
        let (state, subject): (State, String) = (State::StartingThread, plural(started, "thread"));
        ((at_once as f64) < MAJORITY * started as f64)
            .then(|| self.time_in(state, Kind::ThreadStarts, &subject, Removal::ThreadStarts))
    }

    pub(super) fn wake_ups(&self) -> Finding {
        let subject: &str = "each wake-up takes microseconds";
        self.time_in(State::Waking, Kind::WakeUps, subject, Removal::WakeUps)
    }

    pub(super) fn bottleneck(&self, cause: Bottleneck) -> Finding {
        let (kind, removal): (Kind, Removal) = (Kind::Machine(cause), Removal::Bottleneck(cause));
        self.time_in(State::Slowed(cause), kind, subject_of(cause), removal)
    }

    fn time_in(&self, state: State, kind: Kind, subject: &str, removal: Removal) -> Finding {
        let steps = (self.path.steps.iter())
            .filter(|step| step.sample.state == state && !self.scheduling.has(step.sample));
        let share: f64 = steps.clone().map(|it| it.share).sum();
        let most: usize = if let Kind::Machine(_) = kind { 3 } else { 2 };
        let mut finding: Finding = self.finding(kind, subject.to_owned(), share, removal);
        finding.places = self.places("at", most, steps.map(Step::weighted_stack));
        finding
    }
}
