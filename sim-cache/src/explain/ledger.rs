//! Books each transfer to a named word and a source line, in a simulation or a replay alike.

use std::cmp::Reverse;
use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::breakdown::Breakdown;
use super::names::{Label, Names};
use super::sharing::{Sharing, Use};
use crate::model::engine::observer::{Access, Operation, Origin};
use crate::source::places::Source;

/// An access to the caches.
#[derive(Clone, Copy)]
pub(crate) struct Touch {
    pub(crate) core: usize,
    pub(crate) cache: usize,
    pub(crate) operation: Operation,
    pub(crate) address: u64,
    pub(crate) line: u64,
    pub(crate) source: Option<Source>,
    pub(crate) within: Option<Source>,
}

impl Touch {
    pub(super) fn of(core: usize, access: Access) -> Self {
        Self {
            core,
            cache: access.cache as usize,
            operation: access.operation,
            address: access.address as u64,
            line: access.line as u64,
            source: match access.origin {
                Origin::Caller(location) => Some(location.into()),
                Origin::Program(..) => None,
            },
            within: None,
        }
    }
}

impl From<Touch> for Use {
    fn from(touch: Touch) -> Self {
        Self {
            core: touch.cache,
            line: touch.line,
            address: touch.address,
            writes: touch.operation != Operation::Load,
        }
    }
}

/// The word and the code of an access that missed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Site {
    pub(super) label: Label,
    pub(super) source: Option<Source>,
    /// Where the access itself is, if `source` only led to it.
    pub(super) within: Option<Source>,
    pub(super) operation: Option<Operation>,
}

impl Site {
    const OTHER: Self = Self {
        label: Label::OTHER,
        source: None,
        within: None,
        operation: None,
    };
}

/// Counts by key. A trace can have any number of keys, so the rarer ones give way to one, `rest`.
struct Counts<K> {
    counts: FxHashMap<K, u64>,
    rest: K,
}

impl<K: Copy + Ord + Hash> Counts<K> {
    const CAPACITY: usize = 1 << 13;

    fn new(rest: K) -> Self {
        let counts: FxHashMap<K, u64> = FxHashMap::default();
        Self { counts, rest }
    }

    fn add(&mut self, key: K) {
        *self.counts.entry(key).or_default() += 1;
        if self.counts.len() > Self::CAPACITY {
            let mut kept: Vec<(K, u64)> = self.take();
            let dropped: u64 = kept.drain(Self::CAPACITY / 2..).map(|it| it.1).sum();
            self.counts.extend(kept);
            *self.counts.entry(self.rest).or_default() += dropped;
        }
    }

    /// The most frequent first.
    fn take(&mut self) -> Vec<(K, u64)> {
        let mut counts: Vec<(K, u64)> = self.counts.drain().collect();
        counts.sort_unstable_by_key(|&(key, count)| (Reverse(count), key));
        counts
    }
}

pub(crate) struct Ledger {
    pub(crate) names: Names,
    /// A transfer is described by its word and the neighbour to blame.
    sharing: Sharing<(Label, Label)>,
    sites: Counts<Site>,
    false_sharing: Counts<(Label, Label)>,
}

impl Ledger {
    pub(crate) fn new(names: Names) -> Self {
        Self {
            names,
            sharing: Sharing::default(),
            sites: Counts::new(Site::OTHER),
            false_sharing: Counts::new((Label::OTHER, Label::OTHER)),
        }
    }

    /// Takes an access that needed a transfer, before its [`touch`](Self::touch).
    pub(crate) fn transfer(&mut self, touch: Touch, counted: bool) {
        if self.sharing.is_full() {
            self.settle();
        }
        let label: Label = self.names.label(touch.core, touch.address);
        if counted {
            self.sites.add(Site {
                label,
                source: touch.source,
                within: touch.within,
                operation: Some(touch.operation),
            });
        }
        let describe =
            |neighbour: u64| counted.then(|| (label, self.names.label(touch.core, neighbour)));
        if let Some(words) = self.sharing.transfer(touch.into(), describe) {
            self.false_sharing.add(words);
        }
    }

    /// Takes any access to a line that the core now has.
    pub(crate) fn touch(&mut self, touch: Touch) {
        if touch.operation == Operation::Rmw {
            self.names.modified(touch.core);
        }
        self.sharing.touch(touch.into());
    }

    fn settle(&mut self) {
        for words in self.sharing.drain() {
            self.false_sharing.add(words);
        }
    }

    /// With `acquisitions`, the breakdown gives its counts for each.
    pub(crate) fn finish(mut self, acquisitions: Option<u64>) -> Breakdown {
        self.settle();
        Breakdown {
            sites: self.sites.take(),
            false_sharing: self.false_sharing.take(),
            acquisitions,
        }
    }
}
