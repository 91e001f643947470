//! Private caches and their directory. It knows no lock, no data and no time.
//!
//! | Own state | Read | Write |
//! |---|---|---|
//! | M | hit | hit |
//! | E | hit | hit, to M |
//! | S | hit | upgrade, to M; other copies to I |
//! | I, held elsewhere | transfer, to S; an M or E copy to S | transfer, to M; other copies to I |
//! | I, held nowhere | memory fetch, to E | memory fetch, to M |

mod lists;
#[cfg(test)]
mod tests;

use serde::Serialize;

use lists::Lists;

/// The state of a line in one cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Modified,
    Exclusive,
    Shared,
    Invalid,
}

/// What an access needs of a line. A read-modify-write is a write, even if it fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Read,
    Write,
}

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
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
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

#[derive(Clone, Copy)]
struct Way {
    line: u64,
    state: State,
}

/// One core's sets in use, each with the most recently used way first.
type Cache = Lists<Way>;

/// Every core's cache. A line is an address divided by the line size.
///
/// Memory grows with the lines now cached, and so never past the caches' capacity.
pub struct Caches {
    sets: u64,
    ways: usize,
    /// Whether a read takes a Modified line away from its writer, as Exclusive.
    migratory: bool,
    cores: Vec<Cache>,
    /// The holders of each cached line, oldest first.
    directory: Lists<usize>,
    evicted: Option<u64>,
}

impl Caches {
    pub(crate) fn new(sets: u64, ways: usize, migratory: bool) -> Self {
        Self {
            sets,
            ways,
            migratory,
            cores: Vec::new(),
            directory: Lists::new(),
            evicted: None,
        }
    }

    #[inline]
    pub fn state(&self, core: usize, line: u64) -> State {
        let set: &[Way] = self
            .cores
            .get(core)
            .map_or(&[], |cache| cache.get(self.set_of(line)));
        set.iter()
            .find(|way| way.line == line)
            .map_or(State::Invalid, |way| way.state)
    }

    /// The cores that hold `line`, in the order in which they got it.
    #[inline]
    pub fn holders(&self, line: u64) -> &[usize] {
        self.directory.get(line)
    }

    /// Makes the access if it is a hit, and otherwise changes nothing.
    #[inline]
    pub fn hit(&mut self, core: usize, line: u64, need: Need) -> bool {
        let set: u64 = self.set_of(line);
        self.cores
            .get_mut(core)
            .is_some_and(|cache| hit_in(cache.get_mut(set), line, need))
    }

    /// Makes one access, whole.
    #[inline]
    pub fn access(&mut self, core: usize, line: u64, need: Need) -> Effect {
        let mut effect: Effect = Effect {
            service: Service::Hit,
            invalidations: 0,
            writebacks: 0,
        };
        if self.cores.len() <= core {
            self.cores.resize_with(core + 1, Cache::new);
        }
        let index: u64 = self.set_of(line);
        let (before, rest): (&mut [Cache], &mut [Cache]) = self.cores.split_at_mut(core);
        let (own, after): (&mut Cache, &mut [Cache]) = rest.split_first_mut().expect("it is there");
        let set: &mut Vec<Way> = own.entry(index);
        if hit_in(set, line, need) {
            return effect;
        }
        let mut demote = |other: usize, state: State| {
            let cache: &mut Cache = if other < core {
                &mut before[other]
            } else {
                &mut after[other - core - 1]
            };
            cache
                .get_mut(index)
                .iter_mut()
                .find(|way| way.line == line)
                .map(|way| std::mem::replace(&mut way.state, state))
        };

        let holders: &mut Vec<usize> = self.directory.entry(line);
        let own_way: Option<usize> = set.iter().position(|way| way.line == line);
        effect.service = match own_way.map(|way| set[way].state) {
            Some(State::Shared) => Service::Upgrade,
            _ if holders.is_empty() => Service::MemoryFetch,
            _ => Service::Transfer,
        };
        if let (Need::Read, &[owner]) = (need, holders.as_slice()) {
            effect.writebacks = u32::from(demote(owner, State::Shared) == Some(State::Modified));
        }
        if need == Need::Write || (self.migratory && effect.writebacks != 0) {
            for other in holders.drain(..).filter(|&other| other != core) {
                demote(other, State::Invalid);
                effect.invalidations += 1;
            }
        }
        let state: State = match need {
            Need::Write => State::Modified,
            Need::Read if holders.is_empty() => State::Exclusive,
            Need::Read => State::Shared,
        };
        holders.push(core);

        let way: usize = own_way.unwrap_or_else(|| vacate(set, self.ways));
        let victim: Way = std::mem::replace(&mut set[way], Way { line, state });
        promote(set, way);
        if victim.line != line && victim.state != State::Invalid {
            effect.writebacks += u32::from(victim.state == State::Modified);
            self.evicted = Some(victim.line);
            self.directory.retain(victim.line, |&holder| holder != core);
        }
        effect
    }

    /// The latest line to be pushed out of a cache, once.
    #[inline]
    pub(crate) fn take_evicted(&mut self) -> Option<u64> {
        self.evicted.take()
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

#[inline]
fn hit_in(set: &mut [Way], line: u64, need: Need) -> bool {
    let Some(way) = set.iter().position(|way| way.line == line) else {
        return false;
    };
    match (set[way].state, need) {
        (State::Invalid, _) | (State::Shared, Need::Write) => return false,
        (_, Need::Write) => set[way].state = State::Modified,
        (_, Need::Read) => {}
    }
    promote(set, way);
    true
}

#[inline]
fn promote(set: &mut [Way], way: usize) {
    if way != 0 {
        set[..=way].rotate_right(1);
    }
}

/// The way for a new line: an invalid one, a new one, or else the least recently used.
fn vacate(set: &mut Vec<Way>, ways: usize) -> usize {
    set.iter()
        .rposition(|way| way.state == State::Invalid)
        .unwrap_or_else(|| {
            if set.len() < ways {
                set.push(Way {
                    line: 0,
                    state: State::Invalid,
                });
            }
            set.len() - 1
        })
}
