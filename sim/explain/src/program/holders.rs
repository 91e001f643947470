//! Blames the waits for a lock on the lines of its holders.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use sim_exec::record::{Holder, Sample, Stack, State};
use sim_exec::{Removal, Words};

use super::evidence::Evidence;
use super::findings::{Finding, Kind};
use super::path::Step;
use super::thresholds::{LONG_TURN, MAJORITY};

impl Evidence<'_> {
    /// `steps` wait for the lock whose words are `parts`, and which a removal knows as `words`.
    pub(super) fn blame_holders(
        &self,
        finding: &mut Finding,
        steps: &[Step<'_>],
        parts: &BTreeSet<u32>,
        words: Vec<Words>,
    ) {
        let [mut locked, mut inside, mut unlocked]: [Vec<(Stack, f64)>; 3] = Default::default();
        let mut holders: FxHashMap<usize, Option<&Sample>> = FxHashMap::default();
        let mut releases: BTreeSet<u32> = BTreeSet::new();
        let holds_it = |other: &&Sample| {
            other.holds.is_some_and(|it| parts.contains(&it.word))
                && !matches!(other.state, State::Locking { word, .. } if parts.contains(&word))
        };
        for step in steps {
            let (sample, share): (&Sample, f64) = (step.sample, step.share);
            let holder: Option<&Sample> = *holders.entry(step.moment).or_insert_with(|| {
                let lives = self.profile.threads.iter();
                lives.filter_map(|it| it.at(step.moment)).find(holds_it)
            });
            let waker: Option<Holder> = sample.state.holder();
            let taken: Option<Stack> = holder.and_then(|it| it.holds).map(|it| it.taken_at);
            let taken: Option<Stack> = taken.or(waker.and_then(|it| it.locked));
            locked.push((taken.unwrap_or(sample.stack), share));
            inside
                .extend((holder.filter(|it| self.blame(it).is_none())).map(|it| (it.stack, share)));
            unlocked.extend(waker.map(|it| (it.unlocked, share)));
            releases.extend(waker.map(|it| it.place));
        }
        finding.places = self.places("locked at", 2, locked);
        // The holder of a queue lock may not be known. But each turn moves its word.
        let turns: u64 = parts.iter().map(|&word| self.transfers_of(word)).sum();
        let at_work: f64 = inside.iter().map(|it| it.1).sum();
        if finding.time > LONG_TURN * turns.max(1) || at_work >= MAJORITY * finding.share {
            finding.kind = Kind::LockHeld;
            finding.places.extend(self.places("held during", 2, inside));
        }
        (finding.places).extend(self.places("unlocked at", 1, unlocked));
        finding.removal = Removal::Lock {
            words,
            releases: releases.into_iter().collect(),
        };
    }
}
