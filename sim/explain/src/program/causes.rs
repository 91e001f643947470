//! Books the critical path's waits for locks and for cache lines.

use std::collections::BTreeSet;
use std::hash::Hash;

use rustc_hash::FxHashMap;
use sim_exec::Lookup;
use sim_exec::profile::{ARENA, Holder, Profile, Removal, Sample, Stack, State, Word, Words};
use sim_model::engine::observer::{Operation, Origin};
use sim_model::time::{NANOSECOND, Time};
use sim_model::{Source, Sources};

use super::findings::{Finding, Kind};
use super::path::{Path, Step};
use super::places::{Line, Place, ranked};
use crate::Breakdown;
use crate::names::{Field, Label, Role};

/// With more words than this in one object, all of it is meant.
const MOST_OFFSETS: usize = 256;

/// Longer than it takes to wake the next holder.
const LONG_TURN: Time = 5000 * NANOSECOND;

/// Sets that grow together.
pub(super) struct Groups<K>(FxHashMap<K, K>);

impl<K: Copy + Eq + Hash> Groups<K> {
    pub(super) fn new() -> Self {
        Self(FxHashMap::default())
    }

    pub(super) fn leader(&mut self, member: K) -> K {
        let chain = std::iter::successors(Some(member), |it| self.0.get(it).copied());
        let leader: K = chain.last().unwrap_or(member);
        if leader != member {
            self.0.insert(member, leader);
        }
        leader
    }

    pub(super) fn join(&mut self, first: K, second: K) {
        let (first, second): (K, K) = (self.leader(first), self.leader(second));
        if first != second {
            self.0.insert(second, first);
        }
    }
}

fn label_of(word: &Word) -> Label {
    Label {
        role: Role::Object(word.object),
        field: word.offset.map_or(Field::Unnamed, Field::Offset),
    }
}

/// All that the findings of a run are made from.
pub(super) struct Evidence<'a> {
    pub(super) profile: &'a Profile,
    pub(super) path: Path<'a>,
    pub(super) lookup: Lookup,
    pub(super) time: Time,
    breakdown: &'a Breakdown,
    /// All transfers and the false ones, by word and by object. Rare words have none of their own.
    transfers: FxHashMap<(Role, Option<Field>), [u64; 2]>,
}

impl<'a> Evidence<'a> {
    pub(super) fn new(
        profile: &'a Profile,
        breakdown: &'a Breakdown,
        lookup: Lookup,
        time: Time,
    ) -> Self {
        let mut transfers: FxHashMap<(Role, Option<Field>), [u64; 2]> = FxHashMap::default();
        let all = breakdown.sites.iter().map(|it| (it.0.label, 0, it.1));
        for (label, index, count) in
            all.chain(breakdown.false_sharing.iter().map(|it| (it.0.0, 1, it.1)))
        {
            for field in [Some(label.field), None] {
                transfers.entry((label.role, field)).or_default()[index] += count;
            }
        }
        Self {
            profile,
            path: Path::of(profile),
            lookup,
            time,
            breakdown,
            transfers,
        }
    }

    /// `None` if the word's line has never moved.
    fn is_falsely_shared(&self, label: Label) -> Option<bool> {
        let of = |field: Option<Field>| self.transfers.get(&(label.role, field));
        (of(Some(label.field)).or(of(None))).map(|[all, wrongly]| 2 * wrongly > *all)
    }

    /// The word to blame for a sample, and why. Any lock counts as one that is taken too often.
    pub(super) fn blame(&self, sample: &Sample) -> Option<(Kind, u32)> {
        let word: u32 = match sample.state {
            State::Retrying { word } => return Some((Kind::Retries, word)),
            State::Locking { word, .. } | State::Stalled { word, .. } => word,
            _ => return None,
        };
        let object_of = |word: u32| self.profile.words[word as usize].object;
        // What lies beside a lock's word moves with it.
        if let (State::Stalled { .. }, Some((lock, _))) = (sample.state, sample.holds)
            && object_of(lock) == object_of(word)
        {
            let state: State = State::Locking {
                word: lock,
                holder: None,
            };
            return self.blame(&Sample { state, ..*sample });
        }
        let about: &Word = &self.profile.words[word as usize];
        Some(
            match (
                sample.state,
                self.is_falsely_shared(label_of(about)),
                sample.holds,
            ) {
                (State::Stalled { .. }, None, _) => return None,
                _ if about.object == ARENA => (Kind::Allocator, word),
                // It has waited for a holder, whatever else is in the lock's line.
                (
                    State::Locking {
                        holder: Some(_), ..
                    },
                    ..,
                ) => (Kind::LockTaken, word),
                (_, Some(true), _) => (Kind::FalseSharing, word),
                (State::Locking { .. }, ..) => (Kind::LockTaken, word),
                // The data under a lock moves because the lock does.
                (.., Some((lock, _))) => (Kind::LockTaken, lock),
                (
                    State::Stalled {
                        is_atomic: true, ..
                    },
                    ..,
                ) => (Kind::Atomic, word),
                _ => (Kind::SharedData, word),
            },
        )
    }

    pub(super) fn finding(
        &self,
        kind: Kind,
        subject: String,
        share: f64,
        removal: Removal,
    ) -> Finding {
        Finding {
            kind,
            subject,
            time: (share * self.time as f64) as Time,
            share,
            places: Vec::new(),
            removal,
            gain: None,
        }
    }

    pub(super) fn places(
        &self,
        role: &str,
        most: usize,
        stacks: impl IntoIterator<Item = (Stack, f64)>,
    ) -> Vec<(String, Place)> {
        let places: Vec<Place> = Place::heaviest(stacks, most, &self.lookup);
        places
            .into_iter()
            .map(|place| (role.to_owned(), place))
            .collect()
    }

    fn sources(&self, stack: Stack) -> Sources {
        (self.lookup.sources_of)(Origin::Program(stack))
    }

    /// Words of one object that the same line uses are an array, and so one cause.
    pub(super) fn contention(&self, least_share: f64) -> Vec<Finding> {
        let label = |word: u32| label_of(&self.profile.words[word as usize]);
        let blamed: Vec<(Kind, u32, Step<'_>)> = (self.path.steps.iter())
            .filter_map(|step| {
                self.blame(step.sample)
                    .map(|(kind, word)| (kind, word, *step))
            })
            .collect();
        let mut groups: Groups<(Kind, Label)> = Groups::new();
        let mut firsts: FxHashMap<(Kind, Role, Option<Source>), Label> = FxHashMap::default();
        for &(kind, word, step) in &blamed {
            let key = (kind, label(word).role, self.sources(step.sample.stack).0);
            groups.join(
                (kind, *firsts.entry(key).or_insert(label(word))),
                (kind, label(word)),
            );
        }
        // The waits of one call of a lock can be on several objects: its word, a queue, an event count.
        let mut calls: FxHashMap<Vec<Line>, Label> = FxHashMap::default();
        let mut places: FxHashMap<Stack, Place> = FxHashMap::default();
        for &(kind, word, Step { sample, .. }) in blamed.iter().filter(|it| it.0 == Kind::LockTaken)
        {
            let place: &Place = places
                .entry(sample.stack)
                .or_insert_with(|| Place::of(sample.stack, &self.lookup));
            if !place.own.is_empty() {
                groups.join(
                    (kind, *calls.entry(place.own.clone()).or_insert(label(word))),
                    (kind, label(word)),
                );
            }
        }
        for &((word, neighbour), _) in &self.breakdown.false_sharing {
            groups.join((Kind::FalseSharing, word), (Kind::FalseSharing, neighbour));
        }
        let mut causes: FxHashMap<(Kind, Label), Vec<(u32, Step<'_>)>> = FxHashMap::default();
        for (kind, word, step) in blamed {
            causes
                .entry(groups.leader((kind, label(word))))
                .or_default()
                .push((word, step));
        }
        causes.retain(|_, steps| steps.iter().map(|it| it.1.share).sum::<f64>() >= least_share);
        causes
            .iter()
            .map(|(cause, steps)| self.describe(cause.0, steps))
            .collect()
    }

    fn describe(&self, kind: Kind, steps: &[(u32, Step<'_>)]) -> Finding {
        let mut words: Vec<(u32, f64)> = ranked(steps.iter().map(|it| (it.0, it.1.share)));
        // Of a lock's words, the one whose holders end the waits is the lock proper.
        let has_holder = |step: &Step<'_>| {
            matches!(
                step.sample.state,
                State::Locking {
                    holder: Some(_),
                    ..
                }
            )
        };
        let proper: BTreeSet<u32> = steps
            .iter()
            .filter(|it| has_holder(&it.1))
            .map(|it| it.0)
            .collect();
        words.sort_by_key(|word| !proper.contains(&word.0));
        let (first, share): (&Word, f64) = (
            &self.profile.words[words[0].0 as usize],
            words.iter().map(|it| it.1).sum(),
        );
        let stacks = || steps.iter().map(|it| (it.1.sample.stack, it.1.share));
        let all: Vec<Words> = self.all_words(kind, steps);
        let subject: String = self.name(first, &all);
        let removal: Removal = match kind {
            Kind::Retries => Removal::Retries(all.clone()),
            _ => Removal::Transfers(all.clone()),
        };
        let mut finding: Finding = self.finding(kind, subject, share, removal);
        if kind == Kind::LockTaken {
            self.blame_holders(&mut finding, steps, all);
        } else {
            finding.places = self.places("used at", 3, stacks());
        }
        if kind == Kind::FalseSharing {
            finding
                .places
                .extend(self.neighbours_user(label_of(first), &finding.places));
        }
        finding
            .places
            .extend(self.places("made at", 1, first.made.map(|stack| (stack, 1.0))));
        finding
    }

    fn name(&self, first: &Word, all: &[Words]) -> String {
        let made: Option<Source> = first.made.and_then(|stack| self.sources(stack).0);
        let object: String = match (first.object.strip_prefix("stack of "), made) {
            (Some(function), Some(made)) => format!("a variable of {function}, made at {made}"),
            _ => first.object.to_owned(),
        };
        match all
            .iter()
            .find(|it| it.object == first.object)
            .map(|it| &it.offsets[..])
        {
            Some([first, .., last]) if made.is_none() || object.starts_with("heap") => {
                format!("{object} (bytes {first} to {last})")
            }
            _ => object,
        }
    }

    /// The sampled words, and the others that the same lines have used in the same way.
    fn all_words(&self, kind: Kind, steps: &[(u32, Step<'_>)]) -> Vec<Words> {
        let mut labels: BTreeSet<Label> = BTreeSet::new();
        let mut uses: BTreeSet<(Role, Sources)> = BTreeSet::new();
        for (word, step) in steps {
            let label: Label = label_of(&self.profile.words[*word as usize]);
            labels.insert(label);
            uses.insert((label.role, self.sources(step.sample.stack)));
        }
        let sites = self.breakdown.sites.iter().map(|it| it.0).filter(|site| {
            uses.contains(&(site.label.role, (site.source, site.within)))
                && (kind != Kind::LockTaken || site.operation == Some(Operation::Rmw))
                && self.is_falsely_shared(site.label) == Some(kind == Kind::FalseSharing)
        });
        labels.extend(sites.map(|site| site.label));
        let labels: Vec<Label> = labels.into_iter().collect();
        let words = |labels: &[Label]| Words {
            object: labels[0].role.to_string(),
            offsets: (labels.iter().filter(|_| labels.len() <= MOST_OFFSETS))
                .filter_map(|label| match label.field {
                    Field::Offset(offset) => Some(offset),
                    _ => None,
                })
                .collect(),
        };
        labels
            .chunk_by(|a, b| a.role == b.role)
            .map(words)
            .collect()
    }

    /// Where the word's worst neighbour is used, unless that is among `known`.
    fn neighbours_user(&self, word: Label, known: &[(String, Place)]) -> Option<(String, Place)> {
        let mut pairs = self
            .breakdown
            .false_sharing
            .iter()
            .flat_map(|&((a, b), _)| [(a, b), (b, a)]);
        let neighbour: &Label = &pairs.find(|pair| pair.0 == word)?.1;
        let mut sites = self.breakdown.sites.iter().map(|it| it.0);
        let line: Line = sites.find(|site| site.label == *neighbour)?.source?.into();
        let is_new: bool = known
            .iter()
            .all(|it| it.1.lines().all(|other| *other != line));
        let place: Place = Place {
            own: vec![line],
            dependencies: Vec::new(),
        };
        is_new.then(|| ("its neighbour at".to_owned(), place))
    }

    fn blame_holders(&self, finding: &mut Finding, steps: &[(u32, Step<'_>)], words: Vec<Words>) {
        let [mut locked, mut inside, mut unlocked]: [Vec<(Stack, f64)>; 3] = Default::default();
        let parts: BTreeSet<u32> = steps.iter().map(|it| it.0).collect();
        let is_meant = |word: u32| parts.contains(&word);
        let mut holders: FxHashMap<usize, Option<&Sample>> = FxHashMap::default();
        let mut releases: BTreeSet<u32> = BTreeSet::new();
        for &(
            _,
            Step {
                moment,
                sample,
                share,
                ..
            },
        ) in steps
        {
            let mut others = self
                .profile
                .threads
                .iter()
                .filter_map(|life| life.at(moment));
            let holder: Option<&Sample> = *holders.entry(moment).or_insert_with(|| {
                others.find(|other| {
                    other.holds.is_some_and(|it| is_meant(it.0))
                        && !matches!(other.state, State::Locking { word, .. } if is_meant(word))
                })
            });
            let waker: Option<Holder> = match sample.state {
                State::Locking { holder, .. } => holder,
                _ => None,
            };
            let taken: Option<Stack> = holder.and_then(|it| it.holds).map(|it| it.1);
            locked.push((
                taken
                    .or(waker.and_then(|it| it.locked))
                    .unwrap_or(sample.stack),
                share,
            ));
            inside.extend(
                holder
                    .filter(|it| self.blame(it).is_none())
                    .map(|it| (it.stack, share)),
            );
            unlocked.extend(waker.map(|it| (it.unlocked, share)));
            releases.extend(waker.map(|it| it.place));
        }
        finding.places = self.places("locked at", 2, locked);
        // The holder of a queue lock may not be known. But each turn moves its word.
        let transfers_of = |&word: &u32| {
            let Label { role, field } = label_of(&self.profile.words[word as usize]);
            self.transfers
                .get(&(role, Some(field)))
                .map_or(0, |counts| counts[0])
        };
        let has_long_turns: bool =
            finding.time > LONG_TURN * parts.iter().map(transfers_of).sum::<u64>().max(1);
        if has_long_turns || 2.0 * inside.iter().map(|it| it.1).sum::<f64>() >= finding.share {
            finding.kind = Kind::LockHeld;
            finding.places.extend(self.places("held during", 2, inside));
        }
        finding
            .places
            .extend(self.places("unlocked at", 1, unlocked));
        finding.removal = Removal::Lock {
            words,
            releases: releases.into_iter().collect(),
        };
    }
}
