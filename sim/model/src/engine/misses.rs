//! What a miss costs, whether or not its request has to queue.

use super::prices::{Prices, time};
use super::state::Engine;
use crate::mesi::Need;
use crate::system::Route;
use crate::time::Time;

/// What a hit in the level 2 cache adds to one in level 1.
const SECOND_LEVEL_CYCLES: u64 = 10;

/// Where a line comes from that no other CPU has.
#[derive(Clone, Copy)]
pub enum Supply {
    /// The CPU's own level 2 cache.
    Private,
    Shared,
    Memory,
}

impl Supply {
    /// How much longer it takes than a hit in level 1.
    #[inline]
    pub fn latency(self, prices: &Prices) -> Time {
        match self {
            Self::Private => SECOND_LEVEL_CYCLES * prices.cycle,
            Self::Shared => prices.shared_cache,
            Self::Memory => prices.memory,
        }
    }
}

impl Engine<'_> {
    /// For a miss on a line that no other CPU has. It comes before the caches change.
    #[inline(always)]
    pub(super) fn level_of_miss(&mut self, number: usize) -> Supply {
        // A CPU that has the only copy lacks just the right to write it.
        if !self.caches.holders(number as u64).is_empty() {
            return Supply::Shared;
        }
        match self.lines.fetch(number) {
            Some(since) if u64::from(since) < self.prices.shared_lines => Supply::Shared,
            _ => Supply::Memory,
        }
    }

    /// For any miss: who supplies the line, and how long that takes on average.
    #[inline]
    pub(super) fn route_of_miss(
        &mut self,
        cache: usize,
        number: usize,
        need: Need,
    ) -> (Route, Time) {
        let route: Route =
            (self.system).route(&self.cpus, cache, self.caches.holders(number as u64), need);
        let latency: Time = match route.supplier {
            Some(_) => time(route.latency_ns),
            None => self.level_of_miss(number).latency(&self.prices),
        };
        (route, latency)
    }
}
