//! The computer that is simulated: its CPUs, caches, latencies and costs.

#[warn(missing_docs)]
mod parameters;
mod topology;

pub use parameters::{
    Bandwidth, Cache, Costs, EfficiencyCores, Interconnect, Parameters, Scheduling,
};
pub use topology::{Latencies, Place, Topology};

use crate::mesi::{Caches, Need};

/// All the figures that a run depends on.
#[derive(Clone, Debug, PartialEq)]
pub struct System {
    /// Where each CPU is.
    pub topology: Topology,
    /// How far apart they are.
    pub latencies: Latencies,
    /// The rest.
    pub parameters: Parameters,
}

/// The way that a miss or upgrade takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Route {
    /// The nearest other core that holds the line.
    pub supplier: Option<usize>,
    pub cross_socket: bool,
    pub latency_ns: f64,
}

impl System {
    /// The one-way latency between two CPUs, as a compare-and-swap bounced between them shows it.
    #[inline]
    pub fn latency_ns(&self, from: usize, to: usize) -> f64 {
        self.latencies.between(&self.topology, from, to)
    }

    /// Empty caches of its shape. Each CPU gets an equal part of its core's, of which so many are in use.
    pub fn caches(&self, threads_per_core: usize) -> Caches {
        let cache: &Cache = &self.parameters.cache;
        let migratory: bool = self.parameters.interconnect.migratory_reads;
        let ways: usize = (cache.ways as usize).div_ceil(threads_per_core);
        Caches::new(cache.sets(), ways, migratory)
    }

    /// Whether all CPUs are equally far apart.
    #[inline]
    fn is_uniform(&self) -> bool {
        let last: usize = self.topology.cpus() - 1;
        let place: Place = self.topology.place(last);
        matches!(self.latencies, Latencies::Levels(_)) && (place.cluster, place.core) == (0, last)
    }

    /// The way for `core` to get a line that `holders` have. `cpus` gives each core's CPU.
    ///
    /// A read waits for the nearest copy, and a write for the farthest to be invalidated.
    #[inline]
    pub fn route(&self, cpus: &[usize], core: usize, holders: &[usize], need: Need) -> Route {
        /// Keeps a read of a line with very many holders from costing time for each.
        const CANDIDATES: usize = 32;
        if self.is_uniform()
            && let Some(&other) = holders.iter().rfind(|&&other| other != core)
        {
            return Route {
                supplier: Some(other),
                cross_socket: false,
                latency_ns: self.latency_ns(0, 1),
            };
        }
        let looked_at: usize = match need {
            Need::Read => CANDIDATES,
            Need::Write => holders.len(),
        };
        let place = |core: usize| self.topology.place(cpus[core]);
        let mut nearest: (f64, Option<usize>) = (f64::INFINITY, None);
        let mut farthest: f64 = 0.0;
        let latest = holders.iter().rev().take(looked_at);
        for &other in latest.filter(|&&other| other != core) {
            let latency: f64 = self.latency_ns(cpus[core], cpus[other]);
            farthest = farthest.max(latency);
            if latency < nearest.0 {
                nearest = (latency, Some(other));
            }
            if need == Need::Read && place(other).cluster == place(core).cluster {
                break;
            }
        }
        Route {
            supplier: nearest.1,
            cross_socket: nearest
                .1
                .is_some_and(|other| place(other).socket != place(core).socket),
            latency_ns: match (nearest.1, need) {
                (Some(_), Need::Read) => nearest.0,
                (Some(_), Need::Write) => farthest,
                (None, _) => self.parameters.cost_ns.memory,
            },
        }
    }
}
