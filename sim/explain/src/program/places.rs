//! Call stacks as a reader wants them: the user's lines, and one in each dependency.

use std::fmt;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use sim_exec::Lookup;
use sim_exec::profile::{Call, Owner, Stack};
use sim_model::Source;

const MOST_OWN: usize = 3;
const MOST_DEPENDENCIES: usize = 3;

#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Line {
    /// "file:line", from the package's folder on.
    pub(super) name: String,
    pub(super) path: String,
    pub(super) number: u32,
}

impl From<Source> for Line {
    fn from(source: Source) -> Self {
        Self {
            name: source.to_string(),
            path: source.file.to_owned(),
            number: source.line,
        }
    }
}

/// Each list has the innermost first.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Place {
    pub(super) own: Vec<Line>,
    pub(super) dependencies: Vec<Line>,
}

impl Place {
    pub(super) fn of(stack: Stack, lookup: &Lookup) -> Self {
        let mut calls: Vec<Call> = (lookup.calls_of)(stack);
        calls.retain(|call| call.source.line != 0);
        calls.dedup_by_key(|call| call.source);
        let lines = |calls: &[Call], owner: Owner| {
            let calls = calls.iter().filter(|call| call.owner == owner);
            calls.map(|call| call.source).collect::<Vec<Source>>()
        };
        let mut own: Vec<Source> = lines(&calls, Owner::User);
        own.dedup();
        calls.truncate(
            calls
                .iter()
                .position(|it| it.owner == Owner::User)
                .unwrap_or(usize::MAX),
        );
        let mut dependencies: Vec<Source> = lines(&calls, Owner::Dependency);
        dependencies.dedup_by_key(|source| source.short_file().split('/').next());
        if own.is_empty() && dependencies.is_empty() {
            dependencies.extend(lines(&calls, Owner::Std).first());
        }
        Self {
            own: own.into_iter().take(MOST_OWN).map(Line::from).collect(),
            dependencies: dependencies
                .into_iter()
                .take(MOST_DEPENDENCIES)
                .map(Line::from)
                .collect(),
        }
    }

    /// The places that have the most of `weights`, if they have a fair part of them.
    pub(super) fn heaviest(
        weights: impl IntoIterator<Item = (Stack, f64)>,
        most: usize,
        lookup: &Lookup,
    ) -> Vec<Self> {
        const FAIR_PART: f64 = 0.15;
        let places = ranked(weights)
            .into_iter()
            .map(|(stack, weight)| (Self::of(stack, lookup), weight));
        let places: Vec<(Self, f64)> = ranked(places.filter(|it| it.0.lines().next().is_some()));
        let least: f64 = places.first().map_or(0.0, |first| FAIR_PART * first.1);
        let mut kept: Vec<Self> = Vec::new();
        for (place, _) in places.into_iter().take_while(|it| it.1 >= least) {
            // Lines that differ only within a dependency say nothing new.
            if kept.len() < most
                && kept
                    .iter()
                    .all(|it| it.own != place.own || it.own.is_empty())
            {
                kept.push(place);
            }
        }
        kept
    }

    pub(super) fn lines(&self) -> impl Iterator<Item = &Line> {
        self.own.iter().chain(&self.dependencies)
    }
}

/// The sum for each key, the greatest first.
pub(super) fn ranked<K: Ord + std::hash::Hash>(
    weights: impl IntoIterator<Item = (K, f64)>,
) -> Vec<(K, f64)> {
    let mut sums: FxHashMap<K, f64> = FxHashMap::default();
    for (key, weight) in weights {
        *sums.entry(key).or_default() += weight;
    }
    let mut sums: Vec<(K, f64)> = sums.into_iter().collect();
    sums.sort_by(|a, b| b.1.total_cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
    sums
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let chain = |lines: &[Line]| {
            let names: Vec<&str> = lines.iter().map(|line| line.name.as_str()).collect();
            names.join(", from ")
        };
        match (chain(&self.own), chain(&self.dependencies)) {
            (own, inner) if own.is_empty() || inner.is_empty() => write!(formatter, "{own}{inner}"),
            (own, inner) => write!(formatter, "{own}; in {inner}"),
        }
    }
}
