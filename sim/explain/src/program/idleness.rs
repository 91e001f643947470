//! Books the critical path's work that leaves CPUs idle, and its starting and waking of threads.

use std::collections::BTreeSet;

use lock_harness::verdict::plural;
use rustc_hash::FxHashMap;
use sim_exec::profile::{Life, Profile, Removal, Sample, Stack, State};

use super::causes::{Evidence, Groups};
use super::findings::{Finding, Kind};
use super::path::{Step, is_busy, samples};
use super::places::ranked;

/// A stage differs from a serial phase in that those who wait for it also work beside it, this often.
const LEAST_OVERLAP: f64 = 0.1;

/// So many are enough to tell where the other threads wait.
const MOST_STEPS: usize = 2048;

pub(super) fn name_of(profile: &Profile, thread: usize) -> String {
    match &profile.threads[thread].name {
        Some(name) => format!("thread '{name}'"),
        None if thread == 0 => "the main thread".to_owned(),
        None => format!("thread {thread}"),
    }
}

/// The CPUs that the program has threads for. A main thread that only waits for them needs none.
pub(super) fn usable_cpus(profile: &Profile, cpus: usize) -> usize {
    let mut others: Vec<usize> = vec![0; profile.moments.len()];
    (profile.threads[1..].iter().flat_map(samples)).for_each(|it| others[it.0] += 1);
    let most: usize = others.iter().copied().max().unwrap_or(0);
    let beside: Vec<bool> = (samples(&profile.threads[0]).filter(|it| others[it.0] == most))
        .map(|it| it.1.state == State::Computing)
        .collect();
    let main_works: bool = 10 * beside.iter().filter(|&&works| works).count() > beside.len();
    (most + usize::from(main_works)).clamp(1, cpus)
}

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
    /// How many at each moment.
    counts: FxHashMap<usize, usize>,
}

impl Evidence<'_> {
    fn is_work(&self, sample: &Sample) -> bool {
        matches!(
            sample.state,
            State::Computing | State::Spinning | State::Stalled { .. }
        ) && self.blame(sample).is_none()
    }

    pub(super) fn idleness(&self, cpus: usize, least_share: f64) -> Vec<Finding> {
        let mut known: FxHashMap<(Stack, Stack), u64> = FxHashMap::default();
        let mut routine_of = |life: &Life, sample: &Sample| {
            let look_up = || (self.lookup.routine_of)(sample.stack, life.started_at);
            *known
                .entry((sample.stack, life.started_at))
                .or_insert_with(look_up)
        };
        let mut teams: FxHashMap<u64, Team> = FxHashMap::default();
        for (thread, life) in self.profile.threads.iter().enumerate() {
            for (moment, sample) in samples(life).filter(|it| self.is_work(it.1)) {
                let team: &mut Team = teams.entry(routine_of(life, sample)).or_default();
                team.threads.insert(thread);
                *team.counts.entry(moment).or_default() += 1;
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
            steps.push((routine_of(life, step.sample), Step { share, ..*step }));
        }
        // What one thread does in a row is one phase, unless others join in for only a part of it.
        let is_parallel: FxHashMap<u64, bool> = (teams
            .iter()
            .map(|(&routine, team)| (routine, team.counts.values().any(|&count| count > 1))))
        .collect();
        let (mut groups, mut latest): (Groups<u64>, FxHashMap<usize, (u64, usize)>) =
            (Groups::new(), FxHashMap::default());
        for &(routine, step) in &steps {
            if let Some((before, moment)) = latest.insert(step.thread, (routine, step.moment))
                && moment + 1 == step.moment
                && is_parallel[&before] == is_parallel[&routine]
            {
                groups.join(before, routine);
            }
        }
        let mut phases: FxHashMap<u64, Vec<(u64, Step<'_>)>> = FxHashMap::default();
        for (routine, step) in steps {
            phases
                .entry(groups.leader(routine))
                .or_default()
                .push((routine, step));
        }
        phases.retain(|_, steps| steps.iter().map(|it| it.1.share).sum::<f64>() >= least_share);
        let describe = |steps: &Vec<(u64, Step<'_>)>| {
            let routines: BTreeSet<u64> = steps.iter().map(|it| it.0).collect();
            let team: BTreeSet<usize> = routines
                .iter()
                .flat_map(|it| &teams[it].threads)
                .copied()
                .collect();
            let kind: Kind = self.kind_of(steps, &team, is_parallel[&steps[0].0], cpus);
            let removal: Removal = Removal::Idleness {
                routines: routines.into_iter().collect(),
                cpus,
            };
            self.describe_phase(kind, steps, removal)
        };
        phases.values().map(describe).collect()
    }

    fn kind_of(
        &self,
        steps: &[(u64, Step<'_>)],
        team: &BTreeSet<usize>,
        is_parallel: bool,
        cpus: usize,
    ) -> Kind {
        let threads: &[Life] = &self.profile.threads;
        // Siblings with next to no work may not have been seen at this.
        let is_sibling = |life: &&Life| life.started_at == threads[steps[0].1.thread].started_at;
        let is_spare = |life: &Life| {
            20 * life.samples.iter().filter(|it| self.is_work(it)).count() <= steps.len()
        };
        let others = threads
            .iter()
            .enumerate()
            .skip(1)
            .filter(|it| !team.contains(&it.0));
        let unseen: usize = others
            .filter(|it| is_sibling(&it.1) && is_spare(it.1))
            .count();
        if (is_parallel || team.len() == 1) && team.len() + unseen >= cpus.div_ceil(2).max(2) {
            return Kind::Imbalance;
        }
        let waits = |life: &&Life| {
            let waits_for = |step: &Step<'_>| State::Waiting {
                waker: Some(step.thread as u32),
            };
            steps.iter().any(|(_, step)| {
                life.at(step.moment)
                    .is_some_and(|it| it.state == waits_for(step))
            })
        };
        let waiters: Vec<&Life> = threads.iter().filter(waits).collect();
        let overlaps = steps.iter().filter(|(_, step)| {
            (waiters
                .iter()
                .filter(|life| !std::ptr::eq(**life, &threads[step.thread])))
            .any(|life| life.at(step.moment).is_some_and(|it| self.is_work(it)))
        });
        match is_parallel || overlaps.count() as f64 >= LEAST_OVERLAP * steps.len() as f64 {
            true => Kind::Stage,
            false => Kind::Serial,
        }
    }

    fn describe_phase(&self, kind: Kind, steps: &[(u64, Step<'_>)], removal: Removal) -> Finding {
        let threads: Vec<(usize, f64)> = ranked(steps.iter().map(|it| (it.1.thread, it.1.share)));
        let share: f64 = threads.iter().map(|it| it.1).sum();
        let mut subject: String = name_of(self.profile, threads[0].0);
        if threads[0].1 < 0.9 * share {
            subject += &format!(" and {}", plural(threads.len() - 1, "other"));
        }
        let mut finding: Finding = self.finding(kind, subject, share, removal);
        finding.places = self.places(
            "works at",
            3,
            steps.iter().map(|it| (it.1.sample.stack, it.1.share)),
        );
        let waits = steps
            .iter()
            .step_by(steps.len().div_ceil(MOST_STEPS))
            .flat_map(|(_, step)| {
                let others = self.profile.threads[1..]
                    .iter()
                    .filter_map(|life| life.at(step.moment));
                others
                    .filter(|it| !is_busy(it))
                    .map(|it| (it.stack, step.share))
            });
        let waits = self.places("others wait at", 1, waits).into_iter();
        finding
            .places
            .extend(waits.filter(|it| !it.1.own.is_empty()));
        finding
    }

    /// Starting each thread once is no fault.
    pub(super) fn overheads(&self, at_once: usize) -> Vec<Finding> {
        let started: usize = self.profile.threads.len() - 1;
        let describe = |state: State, kind: Kind, subject: String, removal: Removal| {
            let steps = || {
                self.path
                    .steps
                    .iter()
                    .filter(|step| step.sample.state == state)
            };
            let mut finding: Finding =
                self.finding(kind, subject, steps().map(|it| it.share).sum(), removal);
            finding.places = self.places("at", 2, steps().map(|it| (it.sample.stack, it.share)));
            finding
        };
        let subject: String = "each wake-up takes microseconds".to_owned();
        let wake_ups: Finding = describe(State::Waking, Kind::WakeUps, subject, Removal::WakeUps);
        let starts: Option<Finding> = (started > 2 * at_once).then(|| {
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
