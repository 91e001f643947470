//! What lies beyond the private caches: a last-level cache for each cluster, and memory for each socket.
//!
//! ```text
//! CPU ── last-level cache ── cluster's link ──┬── socket's memory
//!                                             └── link between sockets ── another socket's memory
//! ```
//!
//! A thread takes as long as its instructions or its lines, whichever is longer, as in the roofline
//! model (Williams and others, 2009). Threads run ahead of each other, so the lines are not queued one by
//! one: the two times are compared after each *batch* of lines.

mod channel;
mod last_level;
#[cfg(test)]
mod tests;

use channel::Channel;
use last_level::{LastLevel, Presence};

use crate::bottleneck::{Bottleneck, Losses};
use crate::system::{Bandwidth, Cache, Costs, Place, System};
use crate::time::{Time, time_of_ns};

/// More than the prefetchers of a few streams ask for at once.
const LINES_PER_BATCH: u32 = 256;

/// Where a line comes from that no other CPU has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Supply {
    /// The CPU's own level 2 cache.
    Private,
    Shared,
    Memory,
}

/// How a line has come from beyond the private caches.
#[derive(Clone, Copy)]
pub(crate) struct Fetch {
    pub(crate) supply: Supply,
    /// The socket whose memory it is in.
    node: usize,
    /// Whether the last-level cache would have kept it for a thread that had that to itself.
    was_crowded_out: bool,
}

/// The time that is spent on a CPU's latest lines.
#[derive(Clone, Copy, Default)]
struct Batch {
    lines: u32,
    /// What the core needs for them, and how much of that is lost to the shared cache and to remote memory.
    core_time: Time,
    crowding: Time,
    distance: Time,
    /// When the channels will have carried them, and whether the last of those leads to another socket.
    carried_at: Time,
    is_held_by_socket_link: bool,
}

struct Port {
    place: Place,
    batch: Batch,
    previous: Batch,
    batch_start: Time,
}

/// What one line takes a core, from each place.
struct LineTimes {
    shared_cache: Time,
    memory: Time,
    remote_memory: Time,
}

pub(crate) struct MemorySystem {
    ports: Vec<Port>,
    last_level: LastLevel,
    /// For each cluster. In a socket of one cluster it takes no time.
    cluster_links: Vec<Channel>,
    /// For each socket: its memory, and the way there from the others.
    nodes: Vec<Channel>,
    socket_links: Vec<Channel>,
    line_times: LineTimes,
    /// An idle machine's latencies.
    shared_latency: Time,
    latency: Time,
    remote_extra: Time,
    is_all_local: bool,
}

impl MemorySystem {
    /// `cpus` are the run's.
    pub(crate) fn new(system: &System, cpus: &[usize], removed: Option<Bottleneck>) -> Self {
        let (cache, cost_ns): (Cache, Costs) = (system.parameters.cache, system.parameters.cost_ns);
        let limit: Bandwidth = system.parameters.bandwidth_gb_s;
        let line_time = |gb_s: f64| time_of_ns(f64::from(cache.line_bytes) / gb_s);
        let channel = |gb_s: f64| match removed {
            Some(Bottleneck::Bandwidth) => Channel::new(0),
            _ => Channel::new(line_time(gb_s)),
        };
        let port = |&cpu: &usize| Port {
            place: system.topology.place(cpu),
            batch: Batch::default(),
            previous: Batch::default(),
            batch_start: 0,
        };
        let ports: Vec<Port> = cpus.iter().map(port).collect();
        let [sockets, clusters, _]: [usize; 3] = system.topology.counts();
        let mut capacities: Vec<u64> = vec![0; clusters];
        for Port { place, .. } in &ports {
            let lines: u64 = u64::from(cache.shared_kib) * 1024 / u64::from(cache.line_bytes);
            capacities[place.cluster] = match removed {
                Some(Bottleneck::SharedCache) => capacities[place.cluster] + lines,
                _ => lines,
            };
        }
        let cluster: f64 = if clusters > sockets {
            limit.cluster
        } else {
            f64::INFINITY
        };
        // A core has only so many misses under way, so its rate falls as their latency grows.
        let remote_core: f64 = limit.core / (1.0 + cost_ns.remote_memory / cost_ns.memory.max(1.0));
        Self {
            ports,
            last_level: LastLevel::new(capacities),
            cluster_links: vec![channel(cluster); clusters],
            nodes: vec![channel(limit.node); sockets],
            socket_links: vec![Channel::new(line_time(limit.cross_socket)); sockets],
            line_times: LineTimes {
                shared_cache: line_time(limit.shared_cache),
                memory: line_time(limit.core),
                remote_memory: line_time(remote_core),
            },
            shared_latency: time_of_ns(cost_ns.shared_cache),
            latency: time_of_ns(cost_ns.memory),
            remote_extra: time_of_ns(cost_ns.remote_memory),
            is_all_local: removed == Some(Bottleneck::RemoteMemory),
        }
    }

    /// Lines that agree above so many bits share a page. No page has been placed yet.
    pub(crate) fn set_page_bits(&mut self, bits: u32) {
        self.last_level.page_bits = bits;
    }

    /// Puts the page of `line` in the memory of the socket that `cpu` is in.
    pub(crate) fn place_page(&mut self, cpu: usize, line: usize) {
        (self.last_level).set_node(line, self.ports[cpu].place.socket);
    }

    /// The kernel clears the page on `cpu`, which leaves it in that CPU's last-level cache.
    pub(crate) fn clear_page(&mut self, cpu: usize, line: usize, now: Time) {
        let bits: u32 = self.last_level.page_bits;
        let first: usize = line >> bits << bits;
        (first..first + (1 << bits)).for_each(|line| self.evict(cpu, line, true, now));
    }

    /// The line leaves the private cache of `cpu`, for the last level.
    #[inline]
    pub(crate) fn evict(&mut self, cpu: usize, line: usize, is_modified: bool, now: Time) {
        let cluster: usize = self.ports[cpu].place.cluster;
        // It will be written to memory in its turn, which no core waits for.
        if self.last_level.insert(cluster, line, is_modified) && is_modified {
            self.carry(cpu, self.node_of(cpu, line), now);
        }
    }

    /// `sharers` is how many threads run in the CPU's cluster.
    #[inline]
    pub(crate) fn fetch(&mut self, cpu: usize, line: usize, sharers: u32, now: Time) -> Fetch {
        let place: Place = self.ports[cpu].place;
        let presence: Presence = self.last_level.look_up(place.cluster, line, sharers);
        let mut fetch: Fetch = Fetch {
            supply: Supply::Shared,
            node: self.node_of(cpu, line),
            was_crowded_out: presence == Presence::CrowdedOut,
        };
        let mut time: Time = self.line_times.shared_cache;
        if presence != Presence::Present {
            fetch.supply = Supply::Memory;
            self.carry(cpu, fetch.node, now);
            let batch: &mut Batch = &mut self.ports[cpu].batch;
            if fetch.was_crowded_out {
                batch.crowding += self.line_times.memory.saturating_sub(time);
            }
            time = self.line_times.memory;
            if fetch.node != place.socket {
                batch.distance += self.line_times.remote_memory - time;
                time = self.line_times.remote_memory;
            }
        }
        let batch: &mut Batch = &mut self.ports[cpu].batch;
        batch.lines += 1;
        batch.core_time += time;
        fetch
    }

    #[inline]
    fn node_of(&self, cpu: usize, line: usize) -> usize {
        match self.is_all_local {
            true => self.ports[cpu].place.socket,
            false => self.last_level.node_of(line),
        }
    }

    /// Moves a line between a CPU's cluster and a socket's memory.
    #[inline]
    fn carry(&mut self, cpu: usize, node: usize, now: Time) {
        let Port { place, batch, .. } = &mut self.ports[cpu];
        let local: Time = self.cluster_links[place.cluster]
            .carry(now)
            .max(self.nodes[node].carry(now));
        let remote: Time = match node == place.socket {
            true => 0,
            false => self.socket_links[node].carry(now),
        };
        if local.max(remote) > batch.carried_at {
            batch.carried_at = local.max(remote);
            batch.is_held_by_socket_link = remote > local;
        }
    }

    /// How much longer than in an idle machine's own memory the fetch takes. That is added to `losses`,
    /// and so is what the miss in the last level has cost. A thread feels only `part` of each.
    pub(crate) fn extra_latency(
        &mut self,
        cpu: usize,
        fetch: Fetch,
        now: Time,
        part: f32,
        losses: &mut Losses,
    ) -> Time {
        if fetch.supply != Supply::Memory {
            return 0;
        }
        let place: Place = self.ports[cpu].place;
        let mut load: f32 = self.cluster_links[place.cluster]
            .load(now)
            .max(self.nodes[fetch.node].load(now));
        let mut distance: Time = 0;
        if fetch.node != place.socket {
            load = load.max(self.socket_links[fetch.node].load(now));
            distance = (part * self.remote_extra as f32) as Time;
        }
        let queueing: Time = (part * channel::queueing(load) * self.latency as f32) as Time;
        losses[Bottleneck::Bandwidth as usize] += queueing;
        losses[Bottleneck::RemoteMemory as usize] += distance;
        if fetch.was_crowded_out {
            let miss: Time = self.latency.saturating_sub(self.shared_latency);
            losses[Bottleneck::SharedCache as usize] += (part * miss as f32) as Time;
        }
        queueing + distance
    }

    /// How long the thread on `cpu`, whose instructions are done at `time`, has to wait for its lines.
    #[inline]
    pub(crate) fn wait_for_lines(&mut self, cpu: usize, time: Time, losses: &mut Losses) -> Time {
        match self.ports[cpu].batch.lines < LINES_PER_BATCH {
            true => 0,
            false => self.ports[cpu].end_batch(time, losses) - time,
        }
    }
}

impl Port {
    /// Returns when the thread can go on. The channels may be one batch behind it.
    fn end_batch(&mut self, time: Time, losses: &mut Losses) -> Time {
        let batch: Batch = std::mem::take(&mut self.batch);
        let previous: Batch = std::mem::replace(&mut self.previous, batch);
        let end_without = |saved: Time| time.max(self.batch_start + batch.core_time - saved);
        let (uncrowded, local, alone): (Time, Time, Time) = (
            end_without(batch.distance + batch.crowding),
            end_without(batch.distance),
            end_without(0),
        );
        let end: Time = alone.max(previous.carried_at);
        let channel: Bottleneck = match previous.is_held_by_socket_link {
            true => Bottleneck::RemoteMemory,
            false => Bottleneck::Bandwidth,
        };
        losses[Bottleneck::SharedCache as usize] += local - uncrowded;
        losses[Bottleneck::RemoteMemory as usize] += alone - local;
        losses[channel as usize] += end - alone;
        self.batch_start = end;
        end
    }
}
