//! The values that a machine may have.

use std::ops::RangeInclusive;

use sim_model::system::Parameters;

/// The most CPUs that a machine can have.
pub const MAX_CPUS: usize = 4096;

/// The longest latency or cost: 10 ms.
const LONGEST_NS: f64 = 1e7;

/// A machine that cannot be simulated, or a file that does not describe one.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{cause}", line.map_or_else(String::new, |line| format!("line {line}: ")))]
pub struct InvalidMachine {
    /// The line of the file, counted from 1.
    pub(crate) line: Option<usize>,
    pub(crate) cause: String,
}

impl InvalidMachine {
    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self {
            line: None,
            cause: cause.into(),
        }
    }
}

pub(crate) fn check_matrix(rows: &[Vec<f64>]) -> Result<(), InvalidMachine> {
    let fault = |cause: String| Err(InvalidMachine::new(cause));
    if !(1..=MAX_CPUS).contains(&rows.len()) {
        let count: usize = rows.len();
        return fault(format!(
            "the matrix has {count} rows, but must have 1 to {MAX_CPUS}"
        ));
    }
    for (cpu, row) in rows.iter().enumerate() {
        if row.len() != cpu {
            let count: usize = row.len();
            return fault(format!(
                "CPU {cpu}'s row has {count} latencies, but must have {cpu}"
            ));
        }
        for (other, &latency) in row.iter().enumerate() {
            if let Some(cause) = latency_fault(latency) {
                return fault(format!(
                    "the latency between CPUs {cpu} and {other} {cause}"
                ));
            }
        }
    }
    Ok(())
}

pub(crate) fn latency_fault(latency: f64) -> Option<String> {
    let allowed: bool = latency > 0.0 && latency <= LONGEST_NS;
    (!allowed).then(|| format!("is {latency}, but must be above 0 and at most {LONGEST_NS} ns"))
}

/// The first key whose value is not allowed, with the cause.
pub(crate) fn parameter_fault(parameters: &Parameters) -> Option<(String, String)> {
    let Parameters {
        cache,
        cost_ns: cost,
        bandwidth_gb_s: bandwidth,
        efficiency_cores,
        interconnect: link,
        scheduler,
        ..
    } = *parameters;
    const TIME: RangeInclusive<f64> = 0.0..=LONGEST_NS;
    // Simulated time must pass in every loop.
    const STEP: RangeInclusive<f64> = 0.01..=LONGEST_NS;
    const RATE: RangeInclusive<f64> = 0.01..=1e5;
    let limits: [(&str, f64, RangeInclusive<f64>); _] = [
        ("cache.line_bytes", cache.line_bytes.into(), 16.0..=1024.0),
        ("cache.size_kib", cache.size_kib.into(), 1.0..=1_048_576.0),
        ("cache.ways", cache.ways.into(), 1.0..=1024.0),
        (
            "cache.store_buffer",
            cache.store_buffer.into(),
            0.0..=1024.0,
        ),
        ("cost_ns.load", cost.load, STEP),
        ("cost_ns.store", cost.store, STEP),
        ("cost_ns.release", cost.release, TIME),
        ("cost_ns.atomic", cost.atomic, STEP),
        ("cost_ns.pause", cost.pause, TIME),
        ("cost_ns.spin_exit", cost.spin_exit, TIME),
        ("cost_ns.clock", cost.clock, STEP),
        ("cost_ns.memory", cost.memory, TIME),
        ("cost_ns.system_call", cost.system_call, STEP),
        ("cost_ns.wake", cost.wake, TIME),
        ("cost_ns.sleep", cost.sleep, TIME),
        ("cost_ns.handshake", cost.handshake, TIME),
        ("cost_ns.interrupt", cost.interrupt, TIME),
        ("cost_ns.switch", cost.switch, TIME),
        ("cost_ns.spawn", cost.spawn, TIME),
        ("cost_ns.cycle", cost.cycle, 0.01..=1000.0),
        ("cost_ns.instruction", cost.instruction, 0.01..=1000.0),
        ("cost_ns.shared_cache", cost.shared_cache, TIME),
        ("cost_ns.quick_call", cost.quick_call, STEP),
        ("cost_ns.read_write", cost.read_write, TIME),
        ("cost_ns.packet", cost.packet, TIME),
        ("cost_ns.copy_kib", cost.copy_kib, TIME),
        ("cost_ns.page_fault", cost.page_fault, TIME),
        ("cost_ns.allocation", cost.allocation, TIME),
        ("cost_ns.arena", cost.arena, TIME),
        ("cost_ns.remote_memory", cost.remote_memory, TIME),
        ("cost_ns.file_write", cost.file_write, TIME),
        ("cost_ns.map", cost.map, TIME),
        ("cost_ns.unmap_page", cost.unmap_page, TIME),
        ("bandwidth_gb_s.shared_cache", bandwidth.shared_cache, RATE),
        ("bandwidth_gb_s.core", bandwidth.core, RATE),
        ("bandwidth_gb_s.cluster", bandwidth.cluster, RATE),
        ("bandwidth_gb_s.node", bandwidth.node, RATE),
        ("bandwidth_gb_s.cross_socket", bandwidth.cross_socket, RATE),
        ("efficiency_cores.speed", efficiency_cores.speed, 0.01..=1.0),
        (
            "scheduler.base_slice_ns",
            scheduler.base_slice_ns,
            1000.0..=LONGEST_NS,
        ),
        ("scheduler.tick_ns", scheduler.tick_ns, 1000.0..=LONGEST_NS),
        ("scheduler.timer_slack_ns", scheduler.timer_slack_ns, TIME),
        ("interconnect.approach", link.approach, 0.0..=10.0),
        ("interconnect.hold", link.hold, 0.0..=1.0),
        ("interconnect.shared_read", link.shared_read, 0.0..=1.0),
        ("interconnect.miss_gap_ns", link.miss_gap_ns, TIME),
        ("interconnect.map_transfers", link.map_transfers, 0.0..=1e4),
        (
            "interconnect.file_transfers",
            link.file_transfers,
            0.0..=1e4,
        ),
    ];
    let fault = |key: &str, cause: String| Some((key.to_owned(), cause));
    if let Some((key, value, range)) = limits.iter().find(|limit| !limit.2.contains(&limit.1)) {
        let (least, most): (f64, f64) = range.clone().into_inner();
        fault(
            key,
            format!("is {value}, but must be from {least} to {most}"),
        )
    } else if !cache.line_bytes.is_power_of_two() {
        let bytes: u32 = cache.line_bytes;
        fault(
            "cache.line_bytes",
            format!("is {bytes}, but must be a power of two"),
        )
    } else if !(cache.size_kib * 1024).is_multiple_of(cache.line_bytes * cache.ways) {
        let (size, set): (u32, u32) = (cache.size_kib, cache.line_bytes * cache.ways);
        fault(
            "cache.size_kib",
            format!("is {size}, but must hold whole sets of {set} bytes"),
        )
    } else {
        None
    }
}
