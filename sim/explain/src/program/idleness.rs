//! Finds the phases in which the critical path's work leaves CPUs idle.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};
use sim_exec::Removal;
use sim_exec::record::{Call, Life, Profile, Sample, Stack, State, routine_of};

use super::evidence::Evidence;
use super::findings::{Finding, Kind};
use super::groups::Groups;
use super::path::{Step, is_busy, samples};
use super::thresholds::NEGLIGIBLE;

/// The moment at which the thread would have ended, had its parent not started others before it.
fn end_without_late_start(profile: &Profile, life: &Life) -> usize {
    let parent: &Life = &profile.threads[life.parent as usize];
    let lateness: usize = ((0..life.first).rev())
        .map_while(|moment| parent.at(moment).filter(|it| is_busy(it)))
        .filter(|it| it.state == State::StartingThread)
        .count();
    life.first + life.samples.len() - lateness
}

/// Who runs a routine.
#[derive(Default)]
struct Team {
    threads: BTreeSet<usize>,
    moments: FxHashSet<usize>,
    /// Whether two of them ever run it at one moment.
    is_parallel: bool,
}

impl Evidence<'_> {
    pub(super) fn is_work(&self, sample: &Sample) -> bool {
        matches!(
            sample.state,
            State::Computing | State::Spinning | State::Stalled { .. }
        ) && !self.scheduling.has(sample)
            && self.blame(sample).is_none()
    }

    pub(super) fn idleness(&self, cpus: usize) -> Vec<Finding> {
        let mut known: FxHashMap<(Stack, Stack), u64> = FxHashMap::default();
        let mut routine_at = |life: &Life, sample: &Sample| {
            let entry = known.entry((sample.stack, life.started_at));
            *entry.or_insert_with(|| {
                let calls: Vec<Call> = self.symbols.calls_of(sample.stack);
                routine_of(&calls, self.sources(life.started_at))
            })
        };
        let mut teams: FxHashMap<u64, Team> = FxHashMap::default();
        for (thread, life) in self.profile.threads.iter().enumerate() {
            for (moment, sample) in samples(life).filter(|it| self.is_work(it.1)) {
                let team: &mut Team = teams.entry(routine_at(life, sample)).or_default();
                team.threads.insert(thread);
                team.is_parallel |= !team.moments.insert(moment);
            }
        }
        // What a step would save if the idle CPUs helped.
        let mut steps: Vec<(u64, Step<'_>)> = Vec::new();
        let mut ends: FxHashMap<usize, usize> = FxHashMap::default();
        for step in (self.path.steps.iter()).filter(|step| self.is_work(step.sample)) {
            let life: &Life = &self.profile.threads[step.thread];
            let end = || end_without_late_start(self.profile, life);
            let parent: Option<&Sample> =
                self.profile.threads[life.parent as usize].at(step.moment);
            // Threads start one by one, so with equal shares the first begins alone and the last ends alone.
            if parent.is_some_and(|it| it.state == State::StartingThread)
                || step.moment >= *ends.entry(step.thread).or_insert_with(end)
            {
                continue;
            }
            let idle: usize = cpus
                .saturating_sub(self.path.busy[step.moment].len() + self.path.asleep[step.moment]);
            let share: f64 = step.share * idle as f64 / cpus as f64;
            steps.push((routine_at(life, step.sample), Step { share, ..*step }));
        }
        // What one thread does in a row is one phase, unless others join in for only a part of it.
        let mut groups: Groups<u64> = Groups::new();
        let mut latest: FxHashMap<usize, (u64, usize)> = FxHashMap::default();
        for &(routine, step) in &steps {
            if let Some((before, moment)) = latest.insert(step.thread, (routine, step.moment))
                && moment + 1 == step.moment
                && teams[&before].is_parallel == teams[&routine].is_parallel
            {
                groups.join(before, routine);
            }
        }
        let mut phases: FxHashMap<u64, Vec<(u64, Step<'_>)>> = FxHashMap::default();
        for (routine, step) in steps {
            let leader: u64 = groups.leader(routine);
            phases.entry(leader).or_default().push((routine, step));
        }
        phases.retain(|_, steps| steps.iter().map(|it| it.1.share).sum::<f64>() >= NEGLIGIBLE);
        let describe = |steps: &Vec<(u64, Step<'_>)>| {
            let routines: BTreeSet<u64> = steps.iter().map(|it| it.0).collect();
            let threads = routines.iter().flat_map(|it| &teams[it].threads);
            let team: BTreeSet<usize> = threads.copied().collect();
            let is_parallel: bool = teams[&steps[0].0].is_parallel;
            let steps: &[Step<'_>] = &Vec::from_iter(steps.iter().map(|it| it.1));
            let kind: Kind = self.kind_of(steps, &team, is_parallel, cpus);
            let removal: Removal = Removal::Idleness {
                routines: routines.into_iter().collect(),
                cpus,
            };
            self.describe_phase(kind, steps, removal)
        };
        phases.values().map(describe).collect()
    }
}
