//! The values that a machine may have.

use std::ops::RangeInclusive;

use sim_model::system::{Cache, Parameters};
use toml::{Table, Value};

/// The most CPUs that a machine can have.
pub const MAX_CPUS: usize = 4096;

/// The longest latency or cost: 10 ms.
const LONGEST_NS: f64 = 1e7;

/// The tables of a machine file that make up [`Parameters`]. Each may be left out.
pub(crate) const PARAMETER_TABLES: [&str; 6] = [
    "cache",
    "cost_ns",
    "bandwidth_gb_s",
    "efficiency_cores",
    "interconnect",
    "scheduler",
];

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

    /// On the line of `text` that has byte `offset`.
    pub(crate) fn at(text: &str, offset: usize, cause: impl Into<String>) -> Self {
        let ends = text.bytes().take(offset).filter(|&byte| byte == b'\n');
        Self {
            line: Some(ends.count() + 1),
            cause: cause.into(),
        }
    }
}

/// A machine file's key, and what is wrong with it.
pub(crate) type KeyFault = (String, String);

pub(crate) fn fault<T>(key: &str, cause: impl Into<String>) -> Result<T, KeyFault> {
    Err((key.to_owned(), cause.into()))
}

/// What is wrong with a CPU's row of a matrix.
pub(crate) fn row_fault(cpu: usize, row: &[f64]) -> Option<String> {
    let count: usize = row.len();
    if cpu >= MAX_CPUS {
        return Some(format!("the matrix is over the limit of {MAX_CPUS} CPUs"));
    } else if count != cpu {
        return Some(format!(
            "CPU {cpu}'s row has {count} latencies, but must have {cpu}"
        ));
    }
    let (other, cause): (usize, String) =
        (0..count).find_map(|other| Some((other, latency_fault(row[other])?)))?;
    Some(format!(
        "the latency between CPUs {cpu} and {other} {cause}"
    ))
}

pub(crate) fn latency_fault(latency: f64) -> Option<String> {
    let allowed: bool = latency > 0.0 && latency <= LONGEST_NS;
    (!allowed).then(|| format!("is {latency}, but must be above 0 and at most {LONGEST_NS} ns"))
}

/// Each of [`PARAMETER_TABLES`], with its keys and values.
pub(crate) fn tables(parameters: &Parameters) -> impl Iterator<Item = (&'static str, Table)> {
    let tables: [Result<Table, toml::ser::Error>; _] = [
        Table::try_from(parameters.cache),
        Table::try_from(parameters.cost_ns),
        Table::try_from(parameters.bandwidth_gb_s),
        Table::try_from(parameters.efficiency_cores),
        Table::try_from(parameters.interconnect),
        Table::try_from(parameters.scheduler),
    ];
    let tables: [Table; _] = tables.map(|table| table.expect("every field has a TOML form"));
    PARAMETER_TABLES.into_iter().zip(tables)
}

fn allowed(table: &str, key: &str) -> RangeInclusive<f64> {
    match (table, key) {
        ("cache", "line_bytes") => 16.0..=1024.0,
        ("cache", "size_kib") => 1.0..=1_048_576.0,
        ("cache", "ways") => 1.0..=1024.0,
        ("cache", "store_buffer") => 0.0..=1024.0,
        ("efficiency_cores", "speed") => 0.01..=1.0,
        ("cache" | "efficiency_cores", _) => 0.0..=u32::MAX.into(),
        // Simulated time must pass in every loop.
        ("cost_ns", "load" | "store" | "atomic" | "clock") => 0.01..=LONGEST_NS,
        ("cost_ns", "system_call" | "quick_call") => 0.01..=LONGEST_NS,
        ("cost_ns", "cycle" | "instruction") => 0.01..=1000.0,
        ("bandwidth_gb_s", _) => 0.01..=1e5,
        ("scheduler", "base_slice_ns" | "tick_ns") => 1000.0..=LONGEST_NS,
        ("interconnect", "approach") => 0.0..=10.0,
        ("interconnect", "hold" | "shared_read") => 0.0..=1.0,
        ("interconnect", "map_transfers" | "file_transfers") => 0.0..=1e4,
        _ => 0.0..=LONGEST_NS,
    }
}

pub(crate) fn check_parameters(parameters: &Parameters) -> Result<(), KeyFault> {
    for (name, table) in tables(parameters) {
        for (key, value) in table {
            let value: f64 = match value {
                Value::Integer(whole) => whole as f64,
                Value::Float(value) => value,
                _ => continue,
            };
            let (least, most): (f64, f64) = allowed(name, &key).into_inner();
            if !(least..=most).contains(&value) {
                let cause: String = format!("is {value}, but must be from {least} to {most}");
                return fault(&format!("{name}.{key}"), cause);
            }
        }
    }
    let cache: Cache = parameters.cache;
    let (line, set): (u32, u32) = (cache.line_bytes, cache.line_bytes * cache.ways);
    if !line.is_power_of_two() {
        let cause: String = format!("is {line}, but must be a power of two");
        fault("cache.line_bytes", cause)
    } else if !(cache.size_kib * 1024).is_multiple_of(set) {
        let size: u32 = cache.size_kib;
        let cause: String = format!("is {size}, but must hold whole sets of {set} bytes");
        fault("cache.size_kib", cause)
    } else {
        Ok(())
    }
}
