//! Books each transfer to a named word and a source line, in a simulation or a replay alike.

mod sharing;
mod touch;

use std::cmp::Reverse;
use std::hash::Hash;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::engine::observer::{Happening, Observer, Operation, Origin};
use crate::mesi::{Caches, Service, State};
use crate::time::Time;
use crate::{Source, Sources};
use sharing::Sharing;
pub use touch::Touch;

/// What words and code are called.
pub trait Naming {
    /// The default stands for all the words that are too rare to be counted one by one.
    type Label: Copy + Ord + Hash + Default;

    fn label(&self, thread: usize, address: u64) -> Self::Label;

    /// Those of a whole program's call stack.
    fn sources_of(&self, _stack: u32) -> Sources {
        (None, None)
    }

    fn note_read_modify_write(&mut self, _thread: usize) {}
}

/// The word and the code of an access that missed.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
#[serde(bound(deserialize = "'de: 'static, L: Deserialize<'de>"))]
pub struct Site<L> {
    pub label: L,
    pub source: Option<Source>,
    /// Where the access itself is, if `source` only led to it.
    pub within: Option<Source>,
    pub operation: Option<Operation>,
}

/// A word that missed, and the one beside it that cost it its line.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
pub struct Neighbours<L> {
    pub word: L,
    pub neighbour: L,
}

/// Each list has the most frequent first.
#[derive(Default, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'static, L: Deserialize<'de>"))]
pub struct Transfers<L> {
    pub sites: Vec<(Site<L>, u64)>,
    pub false_sharing: Vec<(Neighbours<L>, u64)>,
    /// From one thread's cache to another's.
    pub traffic: FxHashMap<(usize, usize), u64>,
}

/// Counts by key. A trace can have any number of keys, so the rarer ones give way to the default one.
#[derive(Default)]
struct Counts<K> {
    counts: FxHashMap<K, u64>,
}

impl<K: Copy + Ord + Hash + Default> Counts<K> {
    const CAPACITY: usize = 1 << 13;

    fn add(&mut self, key: K) {
        *self.counts.entry(key).or_default() += 1;
        if self.counts.len() > Self::CAPACITY {
            let mut kept: Vec<(K, u64)> = self.take();
            let dropped: u64 = kept.drain(Self::CAPACITY / 2..).map(|it| it.1).sum();
            self.counts.extend(kept);
            *self.counts.entry(K::default()).or_default() += dropped;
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
pub struct Ledger<N: Naming> {
    pub names: N,
    sharing: Sharing<Neighbours<N::Label>>,
    sites: Counts<Site<N::Label>>,
    false_sharing: Counts<Neighbours<N::Label>>,
    traffic: FxHashMap<(usize, usize), u64>,
}

impl<N: Naming + Default> Default for Ledger<N> {
    fn default() -> Self {
        Self::new(N::default())
    }
}

impl<N: Naming> Observer for Ledger<N> {
    fn observe(&mut self, thread: usize, _: Time, happening: Happening, caches: &Caches) {
        match happening {
            Happening::Served {
                access,
                effect,
                supplier,
                counted,
                ..
            } if effect.service == Service::Transfer => {
                let mut touch: Touch = Touch::of(thread, access);
                if let Origin::Program(stack) = access.origin {
                    (touch.source, touch.within) = self.names.sources_of(stack);
                }
                self.transfer(touch, counted);
                if let Some(supplier) = supplier {
                    *self.traffic.entry((supplier, thread)).or_default() += u64::from(counted);
                }
            }
            // A load from the thread's own store buffer does not reach the caches.
            Happening::Access { access, .. }
                if caches.state(access.cache as usize, access.line as u64) != State::Invalid =>
            {
                self.touch(Touch::of(thread, access));
            }
            _ => {}
        }
    }
}

impl<N: Naming> Ledger<N> {
    pub fn new(names: N) -> Self {
        Self {
            names,
            sharing: Sharing::default(),
            sites: Counts::default(),
            false_sharing: Counts::default(),
            traffic: FxHashMap::default(),
        }
    }

    /// Takes an access that needed a transfer, before its [`touch`](Self::touch).
    pub fn transfer(&mut self, touch: Touch, counted: bool) {
        if self.sharing.is_full() {
            self.settle();
        }
        let label: N::Label = self.names.label(touch.thread, touch.address);
        if counted {
            self.sites.add(Site {
                label,
                source: touch.source,
                within: touch.within,
                operation: Some(touch.operation),
            });
        }
        let describe = |neighbour: u64| {
            counted.then(|| Neighbours {
                word: label,
                neighbour: self.names.label(touch.thread, neighbour),
            })
        };
        if let Some(words) = self.sharing.transfer(&touch, describe) {
            self.false_sharing.add(words);
        }
    }

    /// Takes any access to a line that the thread now has.
    pub fn touch(&mut self, touch: Touch) {
        if touch.operation == Operation::Rmw {
            self.names.note_read_modify_write(touch.thread);
        }
        self.sharing.touch(&touch);
    }

    fn settle(&mut self) {
        for words in self.sharing.drain() {
            self.false_sharing.add(words);
        }
    }

    pub fn finish(&mut self) -> Transfers<N::Label> {
        self.settle();
        Transfers {
            sites: self.sites.take(),
            false_sharing: self.false_sharing.take(),
            traffic: std::mem::take(&mut self.traffic),
        }
    }
}
