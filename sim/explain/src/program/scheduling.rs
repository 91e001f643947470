//! Books the time that the critical path spends in a scheduler's own code, and not in its tasks.

use rustc_hash::{FxHashMap, FxHashSet};
use sim_exec::Removal;
use sim_exec::record::{Call, Owner, Profile, Sample, Scheduler, Stack, State, Symbols};

use super::evidence::Evidence;
use super::findings::{Finding, Kind};
use super::path::{Path, Step, is_busy};
use super::places::ranked;
use super::thresholds::NOTABLE;

pub(super) struct Scheduling {
    scheduler: Scheduler,
    /// Those of the samples that are in its code.
    stacks: FxHashSet<Stack>,
    /// Words that other code waits for too. They have findings of their own.
    shared_words: FxHashSet<u32>,
}

fn awaited_word(sample: &Sample) -> Option<u32> {
    match sample.state {
        State::Retrying { word } | State::Stalled { word, .. } | State::Locking { word, .. } => {
            Some(word)
        }
        _ => None,
    }
}

impl Scheduling {
    pub(super) fn of(profile: &Profile, symbols: &Symbols, path: &Path<'_>) -> Self {
        let samples = profile.threads.iter().flat_map(|life| &life.samples);
        let stacks: Vec<Stack> = Vec::from_iter(FxHashSet::from_iter(samples.map(|it| it.stack)));
        let calls: Vec<Vec<Call>> = stacks.iter().map(|&it| symbols.calls_of(it)).collect();
        let starts: FxHashSet<Stack> = profile.threads.iter().map(|it| it.started_at).collect();
        let starts: Vec<Vec<Call>> = starts.iter().map(|&it| symbols.calls_of(it)).collect();
        let scheduler: Scheduler = Scheduler::find(&starts, &calls);
        let stacks: FxHashSet<Stack> = (stacks.into_iter().zip(&calls))
            .filter_map(|(stack, calls)| scheduler.entry(calls).map(|_| stack))
            .collect();
        let mut waits: FxHashMap<u32, [f64; 2]> = FxHashMap::default();
        for Step { sample, share, .. } in &path.steps {
            if let Some(word) = awaited_word(sample) {
                waits.entry(word).or_default()[usize::from(stacks.contains(&sample.stack))] +=
                    share;
            }
        }
        waits.retain(|_, [outside, inside]| *outside > NOTABLE * *inside);
        Self {
            scheduler,
            stacks,
            shared_words: waits.into_keys().collect(),
        }
    }

    pub(super) fn has(&self, sample: &Sample) -> bool {
        let is_elsewhere: bool = matches!(
            sample.state,
            State::Preempted | State::StartingThread | State::Slowed(_)
        );
        (is_busy(sample) && !is_elsewhere && self.stacks.contains(&sample.stack))
            && awaited_word(sample).is_none_or(|word| !self.shared_words.contains(&word))
    }
}

impl Evidence<'_> {
    pub(super) fn small_tasks(&self) -> Option<Finding> {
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
        let samples = self.profile.threads.iter().flat_map(|life| &life.samples);
        let counts: Vec<(Stack, f64)> =
            ranked(samples.filter(|it| is_busy(it)).map(|it| (it.stack, 1.0)));
        let (mut makers, mut tasks): (Vec<(Stack, f64)>, Vec<(Stack, f64)>) = Default::default();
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
