//! Disjoint sets.

use std::hash::Hash;

use rustc_hash::FxHashMap;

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
