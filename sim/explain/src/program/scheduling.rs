//! Tells which samples are in a scheduler's own code.

use rustc_hash::{FxHashMap, FxHashSet};
use sim_exec::record::{Call, Profile, Sample, Scheduler, Stack, State, Symbols};

use super::path::{Path, Step, is_busy};
use super::thresholds::NOTABLE;

pub(super) struct Scheduling {
    pub(super) scheduler: Scheduler,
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
