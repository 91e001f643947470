//! A machine's figures other than its topology and latencies. The defaults are round figures for
//! a recent server.

use serde::{Deserialize, Serialize};

/// A machine's figures other than its topology and latencies. Each field has the name of its key in a
/// machine file.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Parameters {
    /// The `cache` table.
    pub cache: Cache,
    /// The `cost_ns` table.
    pub cost_ns: Costs,
    /// The `bandwidth_gb_s` table.
    pub bandwidth_gb_s: Bandwidth,
    /// The `efficiency_cores` table.
    pub efficiency_cores: EfficiencyCores,
    /// The `interconnect` table.
    pub interconnect: Interconnect,
    /// The `scheduler` table.
    pub scheduler: Scheduling,
}

/// Each core's private cache, and each cluster's shared one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Cache {
    /// The size of a line.
    pub line_bytes: u32,
    /// The capacity.
    pub size_kib: u32,
    /// The lines in a set.
    pub ways: u32,
    /// The stores that can wait for their lines. With 0, a store waits like an atomic.
    pub store_buffer: u32,
    /// The last-level cache of one cluster.
    pub shared_kib: u32,
}

/// What operations cost when their line is at hand.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Costs {
    /// A load.
    pub load: f64,
    /// A store.
    pub store: f64,
    /// What a store with release ordering costs besides.
    pub release: f64,
    /// An atomic read-modify-write, or a full fence.
    pub atomic: f64,
    /// One spin-loop hint.
    pub pause: f64,
    /// Leaving a spin loop, whose branch is mispredicted.
    pub spin_exit: f64,
    /// Reading the clock.
    pub clock: f64,
    /// Fetching a line that no cache holds.
    pub memory: f64,
    /// What that costs besides, if the line is in another socket's memory.
    pub remote_memory: f64,
    /// A yield that returns at once.
    pub system_call: f64,
    /// Waking a sleeper, to the waker.
    pub wake: f64,
    /// From the call that wakes a sleeper until it runs.
    pub sleep: f64,
    /// A handshake, to its caller, while another thread runs.
    pub handshake: f64,
    /// A handshake, to each other running thread.
    pub interrupt: f64,
    /// A switch from one thread to another on a CPU.
    pub switch: f64,
    /// Starting a thread, to its parent.
    pub spawn: f64,
    /// An instruction that needs the last one's result, such as an add.
    pub cycle: f64,
    /// An instruction that waits for no other.
    pub instruction: f64,
    /// Fetching a line from the last-level cache.
    pub shared_cache: f64,
    /// A system call that has nothing to do, such as waking a futex with no sleeper.
    pub quick_call: f64,
    /// Reading or writing a few bytes of a pipe, socket or file.
    pub read_write: f64,
    /// What a write to a file costs besides.
    pub file_write: f64,
    /// What a write to a network socket costs besides.
    pub packet: f64,
    /// What each KiB adds to a read or write.
    pub copy_kib: f64,
    /// The first use of a page of memory.
    pub page_fault: f64,
    /// What `mmap`, `munmap` or `mprotect` adds to a quick call.
    pub map: f64,
    /// What each page that has been used adds to giving memory back.
    pub unmap_page: f64,
    /// A `malloc` or `free` that the thread's own cache serves.
    pub allocation: f64,
    /// One that goes to the allocator's arena, with its lines at hand.
    pub arena: f64,
}

/// How fast lines can come from beyond the private caches, in GB/s. Writes to memory count too, except for a core.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Bandwidth {
    /// To one core, from the last-level cache.
    pub shared_cache: f64,
    /// To one core, from memory.
    pub core: f64,
    /// Between one cluster and memory, if its socket has several.
    pub cluster: f64,
    /// Of one socket's memory.
    pub node: f64,
    /// Of one socket's memory, for all the other sockets.
    pub cross_socket: f64,
}

impl Default for Bandwidth {
    fn default() -> Self {
        Self {
            shared_cache: 35.0,
            core: 20.0,
            cluster: 50.0,
            node: 150.0,
            cross_socket: 35.0,
        }
    }
}

/// The CPUs that are slower than the others. By default there are none.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct EfficiencyCores {
    /// The number of the first.
    pub first_cpu: u32,
    /// How many there are.
    pub cpus: u32,
    /// Their speed, as a share of the others'.
    pub speed: f64,
}

impl Default for EfficiencyCores {
    fn default() -> Self {
        Self {
            first_cpu: 0,
            cpus: 0,
            speed: 0.4,
        }
    }
}

impl EfficiencyCores {
    pub(crate) fn speed_of(&self, cpu: usize) -> f64 {
        match cpu.checked_sub(self.first_cpu as usize) {
            Some(index) if index < self.cpus as usize => self.speed,
            _ => 1.0,
        }
    }
}

/// The operating system's settings. The defaults are Linux's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Scheduling {
    /// A thread's turn on a machine of one CPU. Each doubling, up to eight, adds as much again.
    pub base_slice_ns: f64,
    /// How often a CPU looks whether a turn is over.
    pub tick_ns: f64,
    /// How late a timer fires.
    pub timer_slack_ns: f64,
}

impl Default for Scheduling {
    fn default() -> Self {
        Self {
            base_slice_ns: 700_000.0,
            tick_ns: 4_000_000.0,
            timer_slack_ns: 50_000.0,
        }
    }
}

/// How requests for a line are served.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Interconnect {
    /// The time that a request takes to reach the line's queue, as a share of the latency.
    pub approach: f64,
    /// The share of the latency for which the old holder can still use the line, on average.
    pub hold: f64,
    /// The share of the latency for which a read of a Shared line occupies the queue.
    pub shared_read: f64,
    /// The least time between two of one CPU's misses, which otherwise overlap.
    pub miss_gap_ns: f64,
    /// The latencies that a change to the memory map takes besides, if another CPU has made the last.
    pub map_transfers: f64,
    /// The same for a read or write under the lock of a file.
    pub file_transfers: f64,
    /// Whether a read takes a Modified line away from its writer, as on AMD's Zen.
    pub migratory_reads: bool,
    /// Whether a core that waits for a lock or a flag asks meanwhile for the data that it expects to use.
    pub speculative_reads: bool,
    /// Whether the loads and stores just after an atomic are done before its line can be taken.
    pub atomics_shield_stores: bool,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            line_bytes: 64,
            size_kib: 1024,
            ways: 8,
            store_buffer: 56,
            shared_kib: 32 * 1024,
        }
    }
}

impl Default for Costs {
    fn default() -> Self {
        Self {
            load: 0.3,
            store: 0.3,
            release: 0.0,
            atomic: 5.0,
            pause: 15.0,
            spin_exit: 5.0,
            clock: 25.0,
            memory: 90.0,
            remote_memory: 60.0,
            system_call: 250.0,
            wake: 1500.0,
            sleep: 5000.0,
            handshake: 4000.0,
            interrupt: 1500.0,
            switch: 1000.0,
            spawn: 20_000.0,
            cycle: 0.3,
            instruction: 0.08,
            shared_cache: 20.0,
            quick_call: 150.0,
            read_write: 500.0,
            file_write: 300.0,
            packet: 4000.0,
            copy_kib: 100.0,
            page_fault: 1000.0,
            map: 1000.0,
            unmap_page: 120.0,
            allocation: 6.0,
            arena: 20.0,
        }
    }
}

impl Default for Interconnect {
    fn default() -> Self {
        Self {
            approach: 0.25,
            hold: 0.4,
            // A transfer is two round trips through the directory. This read needs only one.
            shared_read: 0.5,
            miss_gap_ns: 3.0,
            map_transfers: 20.0,
            file_transfers: 8.0,
            migratory_reads: false,
            speculative_reads: true,
            atomics_shield_stores: false,
        }
    }
}

impl Interconnect {
    /// The `hold` at which cores that all add to one word take `contended_ns` for each add: the
    /// line moves once for each latency, and its holder starts adds for as long as it keeps it.
    pub fn hold_from(latency_ns: f64, atomic_ns: f64, contended_ns: f64) -> f64 {
        let adds_per_visit: f64 = latency_ns / contended_ns;
        ((adds_per_visit - 0.5) * atomic_ns / latency_ns).clamp(0.0, 1.0)
    }
}

impl Cache {
    pub(crate) fn sets(&self) -> u64 {
        u64::from(self.size_kib) * 1024 / u64::from(self.line_bytes * self.ways)
    }
}
