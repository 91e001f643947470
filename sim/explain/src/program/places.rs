//! Call stacks as a reader wants them: the user's lines, and one in each dependency.

use std::fmt;

use rustc_hash::{FxHashMap, FxHashSet};
use sim_exec::record::{Call, Owner, Stack, Symbols};
use sim_model::Source;

use super::thresholds::NOTABLE;

const MOST_OWN: usize = 3;
const MOST_DEPENDENCIES: usize = 3;

#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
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
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Place {
    pub(super) own: Vec<Line>,
    /// That of the first line.
    pub(super) function: Option<&'static str>,
    pub(super) dependencies: Vec<Line>,
}

impl Place {
    pub(super) fn of(stack: Stack, symbols: &Symbols) -> Self {
        let mut calls: Vec<Call> = symbols.calls_of(stack);
        calls.retain(|call| call.source.line != 0);
        calls.dedup_by_key(|call| call.source);
        // The rest of the workspace counts as the user's only where the program's own package is not seen.
        let user: Owner = (calls.iter().map(|it| it.owner)).fold(Owner::Member, Owner::min);
        let mut own: Vec<&Call> = calls.iter().filter(|it| it.owner == user).collect();
        own.dedup_by_key(|call| call.source);
        let inner = calls.iter().take_while(|it| it.owner != user);
        let mut packages: FxHashSet<&str> = FxHashSet::default();
        let mut dependencies: Vec<&Call> = (inner.clone())
            .filter(|it| it.owner < Owner::Std && packages.insert(it.source.package()))
            .collect();
        if dependencies.is_empty() {
            // std's line says what sort of wait it is: a barrier's, a channel's or standard output's.
            let files: [&str; 2] = ["/std/src/sync/", "/io/stdio"];
            let waits = |call: &&Call| files.iter().any(|it| call.source.file.contains(it));
            let mut in_std = inner.clone().filter(|it| it.owner == Owner::Std);
            dependencies.extend(match own.is_empty() {
                true => in_std.next(),
                false => in_std.filter(waits).last(),
            });
        }
        let name_at = |source: Source| inner.clone().find(|it| it.source == source)?.name();
        let lines = |calls: &[&Call], most: usize| {
            Vec::from_iter(calls.iter().take(most).map(|it| Line::from(it.source)))
        };
        Self {
            function: (own.first().and_then(|it| it.name()))
                .or_else(|| name_at(dependencies.first()?.source)),
            own: lines(&own, MOST_OWN),
            dependencies: lines(&dependencies, MOST_DEPENDENCIES),
        }
    }

    /// The places that have the most of `weights`, unless they have far less than the first.
    pub(super) fn heaviest(
        weights: impl IntoIterator<Item = (Stack, f64)>,
        most: usize,
        symbols: &Symbols,
    ) -> Vec<Self> {
        let places = ranked(weights)
            .into_iter()
            .map(|(stack, weight)| (Self::of(stack, symbols), weight));
        let places: Vec<(Self, f64)> = ranked(places.filter(|it| it.0.lines().next().is_some()));
        let least: f64 = places.first().map_or(0.0, |first| NOTABLE * first.1);
        let mut kept: Vec<Self> = Vec::new();
        for (place, _) in places.into_iter().take_while(|it| it.1 >= least) {
            // Lines that differ only within a dependency say nothing new.
            let is_new: bool = place.own.is_empty() || kept.iter().all(|it| it.own != place.own);
            if is_new && kept.len() < most {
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
        for (index, line) in self.lines().enumerate() {
            match (index, self.function) {
                (0, Some(function)) => write!(formatter, "{} ({function})", line.name),
                (0, None) => write!(formatter, "{}", line.name),
                _ if index == self.own.len() => write!(formatter, "; in {}", line.name),
                _ => write!(formatter, ", from {}", line.name),
            }?;
        }
        Ok(())
    }
}
