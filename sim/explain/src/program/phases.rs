//! Tells a serial phase from a slow stage, and both from unequal shares.

use std::collections::BTreeSet;

use lock_harness::verdict::plural;
use sim_exec::Removal;
use sim_exec::record::{Life, State};

use super::evidence::Evidence;
use super::findings::{Finding, Kind};
use super::path::{Step, is_busy};
use super::places::ranked;
use super::threads::name_of;
use super::thresholds::{MAJORITY, NEGLIGIBLE, NOTABLE};

/// So many are enough to tell where the other threads wait.
const MOST_STEPS: usize = 2048;

impl Evidence<'_> {
    pub(super) fn kind_of(
        &self,
        steps: &[Step<'_>],
        team: &BTreeSet<usize>,
        is_parallel: bool,
        cpus: usize,
    ) -> Kind {
        let threads: &[Life] = &self.profile.threads;
        // Siblings with next to no work may not have been seen at this.
        let is_sibling = |life: &&Life| life.started_at == threads[steps[0].thread].started_at;
        let is_spare = |life: &Life| {
            life.samples.iter().filter(|it| self.is_work(it)).count() as f64
                <= NEGLIGIBLE * steps.len() as f64
        };
        let others = (1..threads.len()).filter(|thread| !team.contains(thread));
        let others = others.map(|thread| &threads[thread]);
        let unseen: usize = others.filter(|it| is_sibling(it) && is_spare(it)).count();
        if (is_parallel || team.len() == 1)
            && (team.len() + unseen) as f64 >= (MAJORITY * cpus as f64).max(2.0)
        {
            return Kind::Imbalance;
        }
        let waits = |life: &&Life| {
            let waits_for = |step: &Step<'_>| State::Waiting {
                waker: Some(step.thread as u32),
            };
            steps.iter().any(|step| {
                life.at(step.moment)
                    .is_some_and(|it| it.state == waits_for(step))
            })
        };
        let waiters: Vec<&Life> = threads.iter().filter(waits).collect();
        let overlaps = steps.iter().filter(|step| {
            (waiters
                .iter()
                .filter(|life| !std::ptr::eq(**life, &threads[step.thread])))
            .any(|life| life.at(step.moment).is_some_and(|it| self.is_work(it)))
        });
        // Those who wait for a stage also work beside it.
        match is_parallel || overlaps.count() as f64 >= NOTABLE * steps.len() as f64 {
            true => Kind::Stage,
            false => Kind::Serial,
        }
    }

    pub(super) fn describe_phase(
        &self,
        kind: Kind,
        steps: &[Step<'_>],
        removal: Removal,
    ) -> Finding {
        let threads: Vec<(usize, f64)> = ranked(steps.iter().map(|it| (it.thread, it.share)));
        let share: f64 = threads.iter().map(|it| it.1).sum();
        let mut subject: String = name_of(self.profile, threads[0].0);
        if threads[0].1 < (1.0 - NOTABLE) * share {
            subject += &format!(" and {}", plural(threads.len() - 1, "other"));
        }
        let mut finding: Finding = self.finding(kind, subject, share, removal);
        finding.places = self.places("works at", 3, steps.iter().map(Step::weighted_stack));
        let waits = steps
            .iter()
            .step_by(steps.len().div_ceil(MOST_STEPS))
            .flat_map(|step| {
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
            .extend(waits.filter(|it| !it.place.own.is_empty()));
        finding
    }
}
