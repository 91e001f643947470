//! What a miss costs, whether or not its request has to queue.

use super::state::{Engine, Thread};
use crate::memory::{Fetch, Supply};
use crate::mesi::Need;
use crate::system::Route;
use crate::time::{Time, time_of_ns};

impl Engine<'_> {
    /// For a miss on a line that no other CPU has. It comes before the caches change. Returns where the line
    /// is, and what the machine's load and the distance add to `exposure` of that place's latency.
    #[inline(always)]
    pub(super) fn supply_of_miss(
        &mut self,
        cpu: usize,
        number: usize,
        exposure: f32,
    ) -> (Supply, Time) {
        // A CPU that has the only copy lacks just the right to write it.
        if !self.caches.holders(number as u64).is_empty() {
            return (Supply::Shared, 0);
        }
        let sharers: u32 = self.scheduler.busy_cpus(self.per_cpu[cpu].cluster);
        let fetch: Fetch = self.memory.fetch(cpu, number, sharers, self.now);
        if exposure == 0.0 {
            return (fetch.supply, 0);
        }
        let Thread { losses, .. } = &mut self.threads[self.per_cpu[cpu].last_thread];
        let extra: Time = (self.memory).extra_latency(cpu, fetch, self.now, exposure, losses);
        (fetch.supply, extra)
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
        if route.supplier.is_some() {
            return (route, time_of_ns(route.latency_ns));
        }
        let (supply, extra): (Supply, Time) = self.supply_of_miss(cache, number, 1.0);
        (route, self.prices.latency_of(supply) + extra)
    }
}
