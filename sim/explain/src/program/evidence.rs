//! A run's record, made ready for the rules.

use std::cell::RefCell;

use rustc_hash::FxHashMap;
use sim_exec::Removal;
use sim_exec::record::{Name, Profile, Record, Stack, Symbols, Word, sources_of};
use sim_model::Sources;
use sim_model::time::Time;

use super::findings::{Finding, Kind, Location};
use super::path::Path;
use super::places::Place;
use super::scheduling::Scheduling;
use super::thresholds::MAJORITY;
use crate::Breakdown;
use crate::names::{Field, Label, Role};

impl From<Option<Name>> for Label {
    fn from(name: Option<Name>) -> Self {
        name.map_or_else(Self::default, |name| Self {
            role: Role::Object(name.object),
            field: name.offset.map_or(Field::Unnamed, Field::Offset),
        })
    }
}

#[derive(Clone, Copy, Default)]
struct Moves {
    all: u64,
    by_false_sharing: u64,
}

pub(super) struct Evidence<'a> {
    pub(super) profile: &'a Profile,
    pub(super) symbols: &'a Symbols,
    pub(super) breakdown: &'a Breakdown,
    pub(super) path: Path<'a>,
    pub(super) scheduling: Scheduling,
    pub(super) time: Time,
    /// By word and by object. Rare words have none of their own.
    moves: FxHashMap<(Role, Option<Field>), Moves>,
    sources: RefCell<FxHashMap<Stack, Sources>>,
}

impl<'a> Evidence<'a> {
    pub(super) fn new(record: &'a Record, breakdown: &'a Breakdown) -> Self {
        let mut moves: FxHashMap<(Role, Option<Field>), Moves> = FxHashMap::default();
        let keys = |label: Label| [(label.role, Some(label.field)), (label.role, None)];
        for (site, count) in &breakdown.sites {
            for key in keys(site.label) {
                moves.entry(key).or_default().all += count;
            }
        }
        for (words, count) in &breakdown.false_sharing {
            for key in keys(words.word) {
                moves.entry(key).or_default().by_false_sharing += count;
            }
        }
        let path: Path<'_> = Path::of(&record.profile);
        Self {
            scheduling: Scheduling::of(&record.profile, &record.symbols, &path),
            profile: &record.profile,
            symbols: &record.symbols,
            breakdown,
            path,
            time: record.time,
            moves,
            sources: RefCell::default(),
        }
    }

    pub(super) fn word(&self, number: u32) -> &Word {
        &self.profile.words[number as usize]
    }

    pub(super) fn label(&self, word: u32) -> Label {
        let Word { object, offset, .. } = *self.word(word);
        Some(Name { object, offset }).into()
    }

    /// Those of the word itself.
    pub(super) fn transfers_of(&self, word: u32) -> u64 {
        let Label { role, field } = self.label(word);
        self.moves.get(&(role, Some(field))).map_or(0, |it| it.all)
    }

    /// `None` if the word's line has never moved.
    pub(super) fn is_falsely_shared(&self, label: Label) -> Option<bool> {
        let of = |field: Option<Field>| self.moves.get(&(label.role, field));
        (of(Some(label.field)).or(of(None)))
            .map(|it| it.by_false_sharing as f64 > MAJORITY * it.all as f64)
    }

    pub(super) fn sources(&self, stack: Stack) -> Sources {
        *(self.sources.borrow_mut().entry(stack))
            .or_insert_with(|| sources_of(&self.symbols.calls_of(stack)))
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

    /// The heaviest of `stacks`.
    pub(super) fn places(
        &self,
        role: &'static str,
        most: usize,
        stacks: impl IntoIterator<Item = (Stack, f64)>,
    ) -> Vec<Location> {
        let places = Place::heaviest(stacks, most, self.symbols).into_iter();
        places.map(|place| Location { role, place }).collect()
    }
}
