//! Private caches and their directory. It knows no lock, no data and no time.
//!
//! | Own state | Read | Write |
//! |---|---|---|
//! | M | hit | hit |
//! | E | hit | hit, to M |
//! | S | hit | upgrade, to M; other copies to I |
//! | I, held elsewhere | transfer, to S; an M or E copy to S | transfer, to M; other copies to I |
//! | I, held nowhere | memory fetch, to E | memory fetch, to M |

mod directory;
mod sets;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use directory::Directory;
pub use sets::{Need, State};
use sets::{Sets, Way};

/// How an access was served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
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
pub struct Effect {
    pub service: Service,
    /// Copies removed from other caches.
    pub(crate) invalidations: u32,
    /// Modified lines written to memory, on eviction or on becoming Shared.
    pub(crate) writebacks: u32,
}

/// Sums of [`Effect`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals {
    pub accesses: u64,
    pub hits: u64,
    pub transfers: u64,
    pub memory_fetches: u64,
    pub upgrades: u64,
    pub invalidations: u64,
    pub writebacks: u64,
    /// Those of the transfers that came from another socket.
    pub cross_socket_transfers: u64,
}

impl Totals {
    pub fn add(&mut self, effect: Effect, cross_socket: bool) {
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

/// Every core's cache. A line is an address divided by the line size.
///
/// Memory grows with the lines now cached, and so never past the caches' capacity.
pub struct Caches {
    sets: u64,
    ways: usize,
    /// Whether a read takes a Modified line away from its writer, as Exclusive.
    migratory: bool,
    cores: Vec<Sets>,
    directory: Directory,
    evicted: Option<Way>,
}

impl Caches {
    pub(crate) fn new(sets: u64, ways: usize, migratory: bool) -> Self {
        Self {
            sets,
            ways,
            migratory,
            cores: Vec::new(),
            directory: Directory::default(),
            evicted: None,
        }
    }

    /// Promises that lines are numbered from 0, and that there are now so many. That makes them
    /// quicker to find, for four bytes each.
    pub(crate) fn count_lines(&mut self, lines: usize) {
        self.directory.make_dense(lines);
    }

    #[inline]
    pub fn state(&self, core: usize, line: u64) -> State {
        let cache: Option<&Sets> = self.cores.get(core);
        let set: &[Way] = cache.map_or(&[], |cache| cache.get(self.set_of(line), self.ways));
        sets::find(set, line).map_or(State::Invalid, |way| set[way].state())
    }

    /// The cores that hold `line`, in the order in which they got it.
    #[inline]
    pub fn holders(&self, line: u64) -> &[usize] {
        self.directory.holders(line)
    }

    /// Makes the access if it is a hit, and otherwise changes nothing.
    #[inline]
    pub fn hit(&mut self, core: usize, line: u64, need: Need) -> bool {
        let set: usize = self.set_of(line);
        (self.cores.get_mut(core))
            .is_some_and(|cache| sets::hit(cache.get_mut(set, self.ways), line, need))
    }

    /// Makes one access, whole.
    #[inline]
    pub fn access(&mut self, core: usize, line: u64, need: Need) -> Effect {
        self.add_cores(core);
        if self.holders(line).is_empty() {
            return self.fetch(core, line, need);
        }
        let (set, ways): (usize, usize) = (self.set_of(line), self.ways);
        let holders: &[usize] = self.directory.holders(line);
        let own: &mut [Way] = self.cores[core].get_mut(set, ways);
        let mut effect: Effect = Effect {
            service: match sets::find(own, line) {
                None => Service::Transfer,
                Some(_) if sets::hit(own, line, need) => Service::Hit,
                Some(_) => Service::Upgrade,
            },
            invalidations: 0,
            writebacks: 0,
        };
        if effect.service == Service::Hit {
            return effect;
        }
        let mut demote = |other: usize, state: State| {
            sets::demote(self.cores[other].get_mut(set, ways), line, state)
        };
        if let (Need::Read, &[owner]) = (need, holders) {
            effect.writebacks = u32::from(demote(owner, State::Shared) == State::Modified);
        }
        let takes: bool = need == Need::Write || (self.migratory && effect.writebacks != 0);
        for &other in holders.iter().take_while(|_| takes) {
            if other != core {
                demote(other, State::Invalid);
                effect.invalidations += 1;
            }
        }
        let state: State = match need {
            Need::Write => State::Modified,
            Need::Read if takes => State::Exclusive,
            Need::Read => State::Shared,
        };
        if effect.service == Service::Upgrade {
            sets::promote(self.cores[core].get_mut(set, ways), Way::new(line, state));
        } else {
            effect.writebacks += self.fill(core, line, state);
        }
        self.directory.add(line, core, takes);
        effect
    }

    /// Makes an access to a line that no cache holds.
    #[inline(always)]
    pub(crate) fn fetch(&mut self, core: usize, line: u64, need: Need) -> Effect {
        let state: State = match need {
            Need::Write => State::Modified,
            Need::Read => State::Exclusive,
        };
        self.add_cores(core);
        self.directory.add(line, core, true);
        Effect {
            service: Service::MemoryFetch,
            invalidations: 0,
            writebacks: self.fill(core, line, state),
        }
    }

    /// `core` holds the line, and gives it up without writing it back.
    pub(crate) fn discard(&mut self, core: usize, line: u64) {
        let set: usize = self.set_of(line);
        sets::demote(
            self.cores[core].get_mut(set, self.ways),
            line,
            State::Invalid,
        );
        self.directory.remove(line, core);
    }

    #[inline(always)]
    fn add_cores(&mut self, last: usize) {
        if self.cores.len() <= last {
            self.cores.resize_with(last + 1, Sets::default);
            self.directory.count_cores(last + 1);
        }
    }

    /// Returns how many lines it writes back.
    #[inline(always)]
    fn fill(&mut self, core: usize, line: u64, state: State) -> u32 {
        let set: usize = self.set_of(line);
        let set: &mut [Way] = self.cores[core].get_mut(set, self.ways);
        sets::insert(set, Way::new(line, state)).map_or(0, |victim| {
            self.evicted = Some(victim);
            self.directory.remove(victim.line(), core);
            u32::from(victim.state() == State::Modified)
        })
    }

    /// The latest line to be pushed out of a cache, with its state there, once.
    #[inline]
    pub(crate) fn take_evicted(&mut self) -> Option<(u64, State)> {
        self.evicted.take().map(|way| (way.line(), way.state()))
    }

    #[inline]
    fn set_of(&self, line: u64) -> usize {
        (match self.sets & (self.sets - 1) {
            0 => line & (self.sets - 1),
            _ => line % self.sets,
        }) as usize
    }
}
