//! Gathers the critical path's waits for locks and for cache lines into findings.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use sim_exec::record::{Stack, Word};
use sim_exec::{Removal, Words};
use sim_model::engine::observer::Operation;
use sim_model::{Source, Sources};

use super::blame::Blame;
use super::evidence::Evidence;
use super::findings::{Finding, Kind, Location};
use super::groups::Groups;
use super::path::Step;
use super::places::{Line, Place, ranked};
use super::thresholds::NEGLIGIBLE;
use crate::names::{Field, Label, Role};

/// With more words than this in one object, all of it is meant.
const MOST_OFFSETS: usize = 256;

#[derive(Clone, Copy)]
struct Blamed<'a> {
    word: u32,
    step: Step<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Cause {
    kind: Kind,
    label: Label,
}

impl Evidence<'_> {
    pub(super) fn contention(&self) -> Vec<Finding> {
        let mut blamed: Vec<(Cause, Blamed<'_>)> = Vec::new();
        for &step in &self.path.steps {
            if let Some(Blame { kind, word }) = self.blame(step.sample) {
                let label: Label = self.label(word);
                blamed.push((Cause { kind, label }, Blamed { word, step }));
            }
        }
        let mut groups: Groups<Cause> = self.group(&blamed);
        let mut causes: FxHashMap<Cause, Vec<Blamed<'_>>> = FxHashMap::default();
        for (cause, step) in blamed {
            causes.entry(groups.leader(cause)).or_default().push(step);
        }
        causes.retain(|_, steps| steps.iter().map(|it| it.step.share).sum::<f64>() >= NEGLIGIBLE);
        Vec::from_iter((causes.iter()).map(|(cause, steps)| self.describe(cause.kind, steps)))
    }

    /// Joins the words that are one cause.
    fn group(&self, blamed: &[(Cause, Blamed<'_>)]) -> Groups<Cause> {
        let mut groups: Groups<Cause> = Groups::new();
        // Words of one object that the same line uses are an array.
        let mut firsts: FxHashMap<(Kind, Role, Option<Source>), Cause> = FxHashMap::default();
        for &(cause, Blamed { step, .. }) in blamed {
            let source: Option<Source> = self.sources(step.sample.stack).0;
            let key = (cause.kind, cause.label.role, source);
            groups.join(*firsts.entry(key).or_insert(cause), cause);
        }
        // The waits of one call of a lock can be on several objects: its word, a queue, an event count.
        let mut calls: FxHashMap<Vec<Line>, Cause> = FxHashMap::default();
        let mut places: FxHashMap<Stack, Place> = FxHashMap::default();
        for &(cause, Blamed { step, .. }) in blamed.iter().filter(|it| it.0.kind == Kind::LockTaken)
        {
            let stack: Stack = step.sample.stack;
            let place: &Place = places
                .entry(stack)
                .or_insert_with(|| Place::of(stack, self.symbols));
            if !place.own.is_empty() {
                groups.join(*calls.entry(place.own.clone()).or_insert(cause), cause);
            }
        }
        for (words, _) in &self.breakdown.false_sharing {
            let cause = |label: Label| Cause {
                kind: Kind::FalseSharing,
                label,
            };
            groups.join(cause(words.word), cause(words.neighbour));
        }
        groups
    }

    fn describe(&self, kind: Kind, steps: &[Blamed<'_>]) -> Finding {
        let mut words: Vec<(u32, f64)> = ranked(steps.iter().map(|it| (it.word, it.step.share)));
        // Of a lock's words, the one whose holders end the waits is the lock proper.
        let with_holder = steps
            .iter()
            .filter(|it| it.step.sample.state.holder().is_some());
        let proper: BTreeSet<u32> = with_holder.map(|it| it.word).collect();
        words.sort_by_key(|word| !proper.contains(&word.0));
        let (first, share): (u32, f64) = (words[0].0, words.iter().map(|it| it.1).sum());
        let all: Vec<Words> = self.all_words(kind, steps);
        let removal: Removal = match kind {
            Kind::Retries => Removal::Retries(all.clone()),
            _ => Removal::Transfers(all.clone()),
        };
        let mut finding: Finding =
            self.finding(kind, self.name(self.word(first), &all), share, removal);
        let steps: Vec<Step<'_>> = steps.iter().map(|it| it.step).collect();
        if kind == Kind::LockTaken {
            let parts: BTreeSet<u32> = words.iter().map(|it| it.0).collect();
            self.blame_holders(&mut finding, &steps, &parts, all);
        } else {
            finding.places = self.places("used at", 3, steps.iter().map(Step::weighted_stack));
        }
        if kind == Kind::FalseSharing {
            (finding.places).extend(self.neighbours_user(self.label(first), &finding.places));
        }
        let made: Option<(Stack, f64)> = self.word(first).made.map(|stack| (stack, 1.0));
        finding.places.extend(self.places("made at", 1, made));
        finding
    }

    fn name(&self, first: &Word, all: &[Words]) -> String {
        let made: Option<Source> = first.made.and_then(|stack| self.sources(stack).0);
        let object: String = match (first.object.strip_prefix("stack of "), made) {
            (Some(function), Some(made)) => format!("a variable of {function}, made at {made}"),
            _ => first.object.to_owned(),
        };
        let words: Option<&Words> = all.iter().find(|it| it.object == first.object);
        match words.map(|it| &it.offsets[..]) {
            Some([first, .., last]) if made.is_none() || object.starts_with("heap") => {
                format!("{object} (bytes {first} to {last})")
            }
            _ => object,
        }
    }

    /// The sampled words, and the others that the same lines have used in the same way.
    fn all_words(&self, kind: Kind, steps: &[Blamed<'_>]) -> Vec<Words> {
        let mut labels: BTreeSet<Label> = BTreeSet::new();
        let mut uses: BTreeSet<(Role, Sources)> = BTreeSet::new();
        for Blamed { word, step } in steps {
            let label: Label = self.label(*word);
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
        Vec::from_iter(labels.chunk_by(|a, b| a.role == b.role).map(words))
    }

    /// Where the word's worst neighbour is used, unless that is among `known`.
    fn neighbours_user(&self, word: Label, known: &[Location]) -> Option<Location> {
        let pairs = self.breakdown.false_sharing.iter().map(|it| it.0);
        let mut pairs = pairs.flat_map(|it| [[it.word, it.neighbour], [it.neighbour, it.word]]);
        let [_, neighbour]: [Label; 2] = pairs.find(|pair| pair[0] == word)?;
        let mut sites = self.breakdown.sites.iter().map(|it| it.0);
        let source: Source = sites.find(|site| site.label == neighbour)?.source?;
        let line: Line = source.into();
        let is_new: bool = (known.iter()).all(|it| it.place.lines().all(|other| *other != line));
        is_new.then(|| Location {
            role: "its neighbour at",
            place: Place {
                function: self.symbols.function_at(source),
                own: vec![line],
                dependencies: Vec::new(),
            },
        })
    }
}
