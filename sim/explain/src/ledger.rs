//! Books each transfer to a named word and a source line, in a simulation or a replay alike.

use std::cmp::Reverse;
use std::hash::Hash;

use rustc_hash::FxHashMap;
use sim_model::engine::observer::{Access, Happening, Observer, Operation, Origin};
use sim_model::mesi::{Caches, Service, State};
use sim_model::time::Time;
use sim_model::{Source, Sources};

use super::breakdown::{Breakdown, Site};
use super::names::{Label, Names};
use super::sharing::{Sharing, Use};

/// An access to the caches.
#[derive(Clone, Copy)]
pub struct Touch {
    pub core: usize,
    pub cache: usize,
    pub operation: Operation,
    pub address: u64,
    /// 1 if only the address is to be compared.
    pub bytes: u32,
    pub line: u64,
    pub source: Option<Source>,
    pub within: Option<Source>,
}

impl Touch {
    pub(super) fn of(core: usize, access: Access) -> Self {
        Self {
            core,
            cache: access.cache as usize,
            operation: access.operation,
            address: access.address as u64,
            bytes: match access.origin {
                Origin::Caller(_) => 1,
                Origin::Program(..) => access.size,
            },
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
            bytes: touch.bytes,
            writes: touch.operation != Operation::Load,
        }
    }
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

/// Watches accesses, and books the transfers among them.
pub struct Ledger {
    /// What the words are called.
    pub names: Names,
    /// Looks up an access of a whole program's: see [`Site`].
    pub(crate) sources_of: Option<SourcesOf>,
    /// A transfer is described by its word and the neighbour to blame.
    sharing: Sharing<(Label, Label)>,
    sites: Counts<Site>,
    false_sharing: Counts<(Label, Label)>,
    traffic: FxHashMap<(usize, usize), u64>,
}

type SourcesOf = fn(Origin) -> Sources;

impl Default for Ledger {
    fn default() -> Self {
        Self {
            names: Names::default(),
            sources_of: None,
            sharing: Sharing::default(),
            sites: Counts::new(Site::OTHER),
            false_sharing: Counts::new((Label::OTHER, Label::OTHER)),
            traffic: FxHashMap::default(),
        }
    }
}

impl Observer for Ledger {
    fn observe(&mut self, core: usize, _: Time, happening: Happening, caches: &Caches) {
        match happening {
            Happening::Served {
                access,
                effect,
                supplier,
                counted,
                ..
            } if effect.service == Service::Transfer => {
                let mut touch: Touch = Touch::of(core, access);
                if let Some(sources_of) = self.sources_of {
                    (touch.source, touch.within) = sources_of(access.origin);
                }
                self.transfer(touch, counted);
                if let Some(supplier) = supplier {
                    *self.traffic.entry((supplier, core)).or_default() += u64::from(counted);
                }
            }
            // A load from the core's own store buffer does not reach the caches.
            Happening::Access { access, .. }
                if caches.state(access.cache as usize, access.line as u64) != State::Invalid =>
            {
                self.touch(Touch::of(core, access));
            }
            _ => {}
        }
    }
}

impl Ledger {
    /// Takes an access that needed a transfer, before its [`touch`](Self::touch).
    pub fn transfer(&mut self, touch: Touch, counted: bool) {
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
    pub fn touch(&mut self, touch: Touch) {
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
    pub fn finish(&mut self, acquisitions: Option<u64>) -> Breakdown {
        self.settle();
        Breakdown {
            sites: self.sites.take(),
            false_sharing: self.false_sharing.take(),
            traffic: std::mem::take(&mut self.traffic),
            acquisitions,
        }
    }
}
