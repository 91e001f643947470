//! Private caches and their directory. It knows no lock, no data and no time.
//!
//! | Own state | Read | Write |
//! |---|---|---|
//! | M | hit | hit |
//! | E | hit | hit, to M |
//! | S | hit | upgrade, to M; other copies to I |
//! | I, held elsewhere | transfer, to S; an M or E copy to S | transfer, to M; other copies to I |
//! | I, held nowhere | memory fetch, to E | memory fetch, to M |

#[cfg(test)]
mod tests;

use rustc_hash::FxHashMap;
use serde::Serialize;

/// The state of a line in one cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Modified,
    Exclusive,
    Shared,
    Invalid,
}

/// What an access needs of a line. A read-modify-write is a write, even if it fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    Read,
    Write,
}

/// How an access was served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Service {
    Hit,
    /// A miss on a line that another cache holds, in any state.
    Transfer,
    /// A miss on a line that no cache holds.
    MemoryFetch,
    /// A write to a line held Shared.
    Upgrade,
}

/// What one access did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Effect {
    pub(crate) service: Service,
    /// Copies removed from other caches.
    pub(crate) invalidations: u32,
    /// Modified lines written to memory, on eviction or on becoming Shared.
    pub(crate) writebacks: u32,
}

/// Sums of [`Effect`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Totals {
    pub(crate) accesses: u64,
    pub(crate) hits: u64,
    pub(crate) transfers: u64,
    pub(crate) memory_fetches: u64,
    pub(crate) upgrades: u64,
    pub(crate) invalidations: u64,
    pub(crate) writebacks: u64,
    /// Those of the transfers that came from another socket.
    pub(crate) cross_socket_transfers: u64,
}

impl Totals {
    pub(crate) fn add(&mut self, effect: Effect, cross_socket: bool) {
        self.accesses += 1;
        *match effect.service {
            Service::Hit => &mut self.hits,
            Service::Transfer => &mut self.transfers,
            Service::MemoryFetch => &mut self.memory_fetches,
            Service::Upgrade => &mut self.upgrades,
        } += 1;
        self.invalidations += u64::from(effect.invalidations);
        self.writebacks += u64::from(effect.writebacks);
        self.cross_socket_transfers +=
            u64::from(cross_socket && effect.service == Service::Transfer);
    }
}

#[derive(Clone, Copy)]
struct Way {
    line: u64,
    state: State,
}

/// Every core's cache. A line is an address divided by the line size.
///
/// Memory grows with the lines now cached, and so never past the caches' capacity.
pub(crate) struct Caches {
    sets: u64,
    ways: usize,
    /// Whether a read takes a Modified line away from its writer, as Exclusive.
    migratory: bool,
    /// For each core, its sets in use, each with the most recently used way first.
    cores: Vec<FxHashMap<u64, Vec<Way>>>,
    /// The holders of each cached line, oldest first.
    directory: FxHashMap<u64, Vec<usize>>,
}

impl Caches {
    pub(crate) fn new(sets: u64, ways: usize, migratory: bool) -> Self {
        Self {
            sets,
            ways,
            migratory,
            cores: Vec::new(),
            directory: FxHashMap::default(),
        }
    }

    pub(crate) fn state(&self, core: usize, line: u64) -> State {
        let cache: Option<&FxHashMap<u64, Vec<Way>>> = self.cores.get(core);
        let set: Option<&Vec<Way>> = cache.and_then(|cache| cache.get(&self.set_of(line)));
        set.and_then(|set| set.iter().find(|way| way.line == line))
            .map_or(State::Invalid, |way| way.state)
    }

    /// The cores that hold `line`, in the order in which they got it.
    pub(crate) fn holders(&self, line: u64) -> &[usize] {
        self.directory.get(&line).map_or(&[], Vec::as_slice)
    }

    /// Makes the access if it is a hit, and otherwise changes nothing.
    #[inline]
    pub(crate) fn hit(&mut self, core: usize, line: u64, need: Need) -> bool {
        let Some((set, index)) = self.find(core, line) else {
            return false;
        };
        if need == Need::Write {
            if set[index].state == State::Shared {
                return false;
            }
            set[index].state = State::Modified;
        }
        if index != 0 {
            set[..=index].rotate_right(1);
        }
        true
    }

    /// Makes one access, whole.
    pub(crate) fn access(&mut self, core: usize, line: u64, need: Need) -> Effect {
        let mut effect: Effect = Effect {
            service: Service::Hit,
            invalidations: 0,
            writebacks: 0,
        };
        if self.hit(core, line, need) {
            return effect;
        }
        let mut holders: Vec<usize> = std::mem::take(self.directory.entry(line).or_default());
        effect.service = match self.remove(core, line) {
            Some(_) => Service::Upgrade,
            None if holders.is_empty() => Service::MemoryFetch,
            None => Service::Transfer,
        };
        let mut exclusive: bool = need == Need::Write;
        if let (Need::Read, &[owner]) = (need, holders.as_slice())
            && let Some((set, index)) = self.find(owner, line)
        {
            let dirty: bool = set[index].state == State::Modified;
            set[index].state = State::Shared;
            effect.writebacks += u32::from(dirty);
            exclusive = dirty && self.migratory;
        }
        if exclusive {
            for other in holders.drain(..).filter(|&other| other != core) {
                self.remove(other, line);
                effect.invalidations += 1;
            }
        }
        let state: State = match need {
            Need::Write => State::Modified,
            Need::Read if holders.is_empty() => State::Exclusive,
            Need::Read => State::Shared,
        };
        holders.push(core);
        self.directory.insert(line, holders);
        effect.writebacks += u32::from(self.fill(core, Way { line, state }));
        effect
    }

    /// Returns whether it evicted a Modified line.
    fn fill(&mut self, core: usize, way: Way) -> bool {
        if self.cores.len() <= core {
            self.cores.resize_with(core + 1, FxHashMap::default);
        }
        let index: u64 = self.set_of(way.line);
        let set: &mut Vec<Way> = self.cores[core].entry(index).or_default();
        let victim: Option<Way> = if set.len() == self.ways {
            set.pop()
        } else {
            None
        };
        set.insert(0, way);
        let Some(victim) = victim else { return false };
        if let Some(holders) = self.directory.get_mut(&victim.line) {
            holders.retain(|&holder| holder != core);
            if holders.is_empty() {
                self.directory.remove(&victim.line);
            }
        }
        victim.state == State::Modified
    }

    fn remove(&mut self, core: usize, line: u64) -> Option<Way> {
        self.find(core, line).map(|(set, index)| set.remove(index))
    }

    #[inline]
    fn find(&mut self, core: usize, line: u64) -> Option<(&mut Vec<Way>, usize)> {
        let set: u64 = self.set_of(line);
        let set: &mut Vec<Way> = self.cores.get_mut(core)?.get_mut(&set)?;
        let index: usize = set.iter().position(|way| way.line == line)?;
        Some((set, index))
    }

    #[inline]
    fn set_of(&self, line: u64) -> u64 {
        if line < self.sets {
            line
        } else {
            line % self.sets
        }
    }
}
