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
    /// The `interconnect` table.
    pub interconnect: Interconnect,
    /// The `scheduler` table.
    pub scheduler: Scheduling,
}

/// Each CPU's private cache.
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
    /// The last-level cache that a CPU can use. Only whole programs reach it.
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
    /// What a write to a network socket costs besides.
    pub packet: f64,
    /// What each KiB adds to a read or write.
    pub copy_kib: f64,
    /// The first use of a page of memory.
    pub page_fault: f64,
    /// A `malloc` or `free` that the thread's own cache serves.
    pub allocation: f64,
    /// One that goes to the allocator's arena, with its lines at hand.
    pub arena: f64,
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
    /// Whether a read takes a Modified line away from its writer, as on AMD's Zen.
    pub migratory_reads: bool,
    /// Whether a core that expects to get the lock asks for the protected data meanwhile.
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
            packet: 4000.0,
            copy_kib: 100.0,
            page_fault: 1000.0,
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
            migratory_reads: false,
            speculative_reads: false,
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
