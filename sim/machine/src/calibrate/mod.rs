//! Measures the host, and describes it as a machine.
//!
//! On a virtual machine the core-to-core latency jumps between levels as the hypervisor moves the
//! CPUs. So every sample is tagged with the latency around it, and each level is its own machine.

mod memory;
mod microbenchmarks;
mod services;

use std::fs;
use std::path::PathBuf;

use clap::ValueEnum;
use lock_harness::progress::Progress;
use lock_harness::sampling::{self, Level, Sample};
use lock_harness::timing::median;
use sim_model::system::{Bandwidth, Cache, Costs, Interconnect, Parameters, Place, Topology};

use crate::Machine;
use crate::inference::infer;
use crate::limits::check_parameters;
use memory::Buffer;
use microbenchmarks::Figure;
use services::{LONG_MESSAGE, SHORT_MESSAGE};

/// A host on which no latency can be measured.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("measuring core-to-core latency needs two CPUs, and this process may use only {0}")]
pub struct TooFewCpus(usize);

/// Measures the host with microbenchmarks, as `sim-cache calibrate` does, a round at a time.
pub struct Calibration {
    cpus: Vec<usize>,
    samples: Vec<(Figure, Sample)>,
    matrix: Vec<Vec<f64>>,
    /// From the last-level cache, and from memory.
    fetch_ns: [f64; 2],
    cache: Option<Cache>,
    buffer: Buffer,
    /// The CPUs of the first cluster, and of the first socket.
    cluster: Vec<usize>,
    socket: Vec<usize>,
}

impl Calibration {
    /// Measures what does not depend on the level, and takes a first round of samples.
    pub fn start() -> Result<Self, TooFewCpus> {
        let cpus: Vec<usize> = lock_harness::team::host_cpus();
        if cpus.len() < 2 {
            return Err(TooFewCpus(cpus.len()));
        }
        raw_lock::handshake();
        let bar: Progress = Progress::new(cpus.len() as u64, "probing");
        let row = |row: usize| {
            bar.advance(1);
            let latency =
                |&other: &usize| sampling::sample(&[other, cpus[row]], 0, &|_| 0.0).latency_ns;
            cpus[..row].iter().map(latency).map(tidy).collect()
        };
        let matrix: Vec<Vec<f64>> = (0..cpus.len()).map(row).collect();
        let topology: Topology = infer(&matrix, None).expect("any number of sockets will do");
        let first = |part: fn(Place) -> usize| {
            let members = (0..cpus.len()).filter(|&it| part(topology.place(it)) == 0);
            members.map(|it| cpus[it]).collect()
        };
        let mut calibration: Self = Self {
            matrix,
            buffer: Buffer::new(cpus.len()),
            cluster: first(|place| place.cluster),
            socket: first(|place| place.socket),
            samples: Vec::new(),
            fetch_ns: [1 << 15, 1 << 21].map(microbenchmarks::fetch_ns),
            cache: private_cache(cpus[0]),
            cpus,
        };
        calibration.add_round();
        Ok(calibration)
    }

    /// The CPUs, in the order of the machine's.
    pub fn cpus(&self) -> &[usize] {
        &self.cpus
    }

    /// Samples every microbenchmark once more, which takes some tens of milliseconds.
    pub fn add_round(&mut self) {
        for &figure in Figure::value_variants() {
            let cpus: &[usize] = match figure {
                Figure::ClusterStream => &self.cluster,
                Figure::NodeStream => &self.socket,
                _ => &self.cpus[..2],
            };
            let sample: Option<Sample> =
                figure.sample(cpus, self.samples.len() as u64, &self.buffer);
            tracing::trace!(?figure, ?sample);
            self.samples.extend(sample.map(|sample| (figure, sample)));
        }
    }

    /// The levels seen, the commonest first. None if the latency never held still.
    pub fn levels(&self) -> Vec<Level> {
        Level::find(self.samples.iter().map(|sample| &sample.1))
    }

    /// The host at `level`. A figure with no sample at that level comes from all of its samples.
    pub fn machine(&self, level: Option<Level>) -> Machine {
        let all = self.samples.iter().map(|sample| sample.1.latency_ns);
        let latency: f64 = level
            .map(|level| level.latency_ns)
            .or_else(|| median(all))
            .unwrap_or(1.0);
        let figure = |figure: Figure| {
            let samples = || {
                self.samples
                    .iter()
                    .filter(|sample| sample.0 == figure)
                    .map(|sample| sample.1)
            };
            let at_level = samples().filter(|sample| level.is_some_and(|level| level.has(sample)));
            let value: Option<f64> = median(at_level.map(|sample| sample.value))
                .or_else(|| median(samples().map(|sample| sample.value)));
            tracing::info!(latency, ?figure, value, "calibrated");
            value.unwrap_or(0.0)
        };
        let mut matrix: Vec<Vec<f64>> = self.matrix.clone();
        matrix[1][0] = tidy(latency);
        let mut machine: Machine =
            Machine::from_matrix("host", matrix).expect("tidy values are allowed");
        machine.description = format!("{} CPUs, measured by sim-cache calibrate", self.cpus.len());
        machine.system.parameters = derive(latency, self.fetch_ns, &figure);
        let cache: &str = if self.cache.is_some() {
            "cache.store_buffer"
        } else {
            "cache"
        };
        machine.system.parameters.cache = self.cache.unwrap_or_default();
        let mut assumed: Vec<&str> = vec![
            cache,
            "cost_ns.remote_memory",
            "bandwidth_gb_s.cross_socket",
            "efficiency_cores",
            "interconnect.shared_read",
            "scheduler",
        ];
        for (needed, keys) in [
            (
                Figure::ShortPacket,
                &["cost_ns.copy_kib", "cost_ns.packet"][..],
            ),
            (
                Figure::FileWrite,
                &["cost_ns.file_write", "interconnect.file_transfers"],
            ),
            (Figure::ClusterStream, &["bandwidth_gb_s.cluster"]),
            (Figure::NodeStream, &["bandwidth_gb_s.node"]),
        ] {
            assumed.extend(keys.iter().filter(|_| figure(needed) == 0.0));
        }
        machine.assumed = assumed.into_iter().map(str::to_owned).collect();
        machine
    }
}

/// Rounded to hundredths, and within what a machine file allows even if the host was busy.
fn tidy(ns: f64) -> f64 {
    (ns.clamp(0.01, 1e6) * 100.0).round() / 100.0
}

/// The same to thousandths, for costs under a nanosecond.
fn tidy_small(ns: f64) -> f64 {
    (ns.clamp(0.01, 1000.0) * 1000.0).round() / 1000.0
}

fn derive(
    latency: f64,
    [shared_cache_ns, memory_ns]: [f64; 2],
    figure: &dyn Fn(Figure) -> f64,
) -> Parameters {
    let [atomic, store, miss]: [f64; 3] = [Figure::Atomic, Figure::Store, Figure::Miss].map(figure);
    let cost = |name: Figure| tidy(figure(name));
    let gap: f64 = cost(Figure::MissGap);
    let mut parameters: Parameters = Parameters::default();
    let (costs, link): (&mut Costs, &mut Interconnect) =
        (&mut parameters.cost_ns, &mut parameters.interconnect);
    costs.load = cost(Figure::Load);
    costs.store = tidy(store);
    costs.release = tidy(figure(Figure::AtomicAndRelease) - atomic - store);
    costs.atomic = tidy(atomic);
    costs.pause = cost(Figure::Pause);
    costs.spin_exit = cost(Figure::Mispredict);
    costs.clock = cost(Figure::Clock);
    costs.memory = tidy(memory_ns);
    costs.system_call = cost(Figure::Yield);
    // The way into the kernel is paid for by itself.
    costs.wake = tidy(figure(Figure::Wake) - figure(Figure::QuickCall) / 2.0);
    costs.sleep = tidy(figure(Figure::Sleep) - figure(Figure::QuickCall) / 2.0);
    costs.handshake = cost(Figure::Handshake);
    costs.interrupt = cost(Figure::Interrupt);
    costs.switch = tidy(figure(Figure::SharedYield) - figure(Figure::Yield));
    costs.spawn = cost(Figure::Spawn);
    costs.cycle = tidy_small(figure(Figure::Cycle));
    costs.instruction = tidy_small(figure(Figure::Instruction));
    costs.shared_cache = tidy(shared_cache_ns);
    costs.quick_call = cost(Figure::QuickCall);
    costs.read_write = tidy(figure(Figure::Pipe) / 2.0);
    if let [short @ (1.0..), long] = [Figure::ShortPacket, Figure::LongPacket].map(figure) {
        costs.packet = tidy(short - figure(Figure::Pipe));
        costs.copy_kib =
            tidy((long - short) / 2.0 * 1024.0 / (LONG_MESSAGE - SHORT_MESSAGE) as f64);
    }
    costs.page_fault = cost(Figure::PageFault);
    costs.allocation = tidy(figure(Figure::Allocation) / 2.0);
    costs.arena = tidy(figure(Figure::Allocations) / 2.0);
    costs.map = tidy(figure(Figure::Map) / 2.0 - costs.quick_call);
    costs.unmap_page = cost(Figure::UnmapPage);
    // Under contention the lock is never free, so each call takes as long as it holds that.
    let transfers = |call: f64, work: f64| tidy((call - work) / latency).min(1e4);
    let freeing: f64 = costs.unmap_page + costs.handshake - costs.quick_call;
    link.map_transfers = transfers((figure(Figure::ContendedMap) - freeing) / 2.0, costs.map);
    if let write @ 1.0.. = figure(Figure::FileWrite) {
        costs.file_write = tidy(write - costs.read_write);
        link.file_transfers =
            transfers(figure(Figure::ContendedFileWrite), write - costs.quick_call);
    }
    let bandwidth: &mut Bandwidth = &mut parameters.bandwidth_gb_s;
    for (rate, name) in [
        (&mut bandwidth.shared_cache, Figure::CacheStream),
        (&mut bandwidth.core, Figure::Stream),
        (&mut bandwidth.cluster, Figure::ClusterStream),
        (&mut bandwidth.node, Figure::NodeStream),
    ] {
        if figure(name) != 0.0 {
            *rate = cost(name).min(1e5);
        }
    }
    link.approach = tidy(miss / latency - 1.0).min(10.0);
    link.hold = tidy(Interconnect::hold_from(
        latency,
        atomic,
        figure(Figure::ContendedAtomic),
    ));
    link.miss_gap_ns = gap;
    link.migratory_reads = figure(Figure::Reread) > miss / 2.0;
    // Nearer to two misses that overlap than to two in a row.
    link.speculative_reads =
        figure(Figure::MissBehindBranch) < f64::midpoint(miss + gap, 2.0 * miss);
    link.atomics_shield_stores = figure(Figure::Glimpse) < 0.1;
    parameters
}

/// The level 2 and 3 caches, as Linux reports them.
fn private_cache(cpu: usize) -> Option<Cache> {
    let folder: PathBuf = format!("/sys/devices/system/cpu/cpu{cpu}/cache").into();
    let number = |name: &str| {
        let text: String = fs::read_to_string(folder.join(name)).ok()?;
        text.trim().trim_end_matches('K').parse::<u32>().ok()
    };
    let mut parameters: Parameters = Parameters::default();
    let cache: &mut Cache = &mut parameters.cache;
    cache.line_bytes = number("index2/coherency_line_size")?;
    cache.size_kib = number("index2/size")?;
    cache.ways = number("index2/ways_of_associativity")?;
    cache.shared_kib = number("index3/size").unwrap_or(0);
    check_parameters(&parameters)
        .is_ok()
        .then_some(parameters.cache)
}
